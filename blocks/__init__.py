"""Streaming blocks, in folders by role. ``hybd blocks`` lists their ports and parameters."""

from . import gnuradio as gnuradio
from . import sigmf as sigmf
from .basic.agc import Agc
from .basic.arithmetic import Add, Gain, Matrix, Multiply
from .basic.arrays import ArraySink, ArraySource
from .basic.columns import Select, Split
from .basic.fft import Fft
from .basic.filters import FirFilter, Resampler, RrcMatchedFilter, RrcShaper
from .basic.flow import Head, NullSink, Throttle
from .basic.merge import Merge
from .basic.shifts import Delay, FrequencyShift
from .basic.sources import NoiseSource, ToneSource
from .channel.emulator import ChannelEmulator
from .channel.source import ChannelSource
from .control.controller import Controller
from .control.scheduling import SchedulingController, WidebandSchedulingController
from .io import GNURadioSink, GNURadioSource, MessageSink, SigMFSink, SigMFSource
from .io.raw_files import FileSink, FileSource
from .linear.block import LinearBlock, LinearMap
from .linear.fusing import fuse
from .measure.assessor import Assessor
from .measure.bler_sink import BlerSink
from .measure.probe import Probe
from .measure.rate_sink import RateSink
from .radio.decoder import BeaconDecoder
from .radio.source import RadioSource
from .radio.tracker import BeaconTracker
from .receive.analog_combiner import AnalogCombiner
from .receive.baseband_combiner import BasebandCombiner
from .receive.combiner import Combiner
from .receive.soft_demapper import SoftDemapper
from .receive.transport_decoder import TransportDecoder
from .sync import (
    BurstDemodulator,
    BurstEqualizer,
    BurstModulator,
    BurstPrecoder,
    SyncFramer,
    Synchronizer,
    TimingOffsets,
)
from .training import (
    PilotCombiner,
    PilotEqualizer,
    PilotPrecoder,
    TrainingCombiner,
    TrainingController,
    TrainingEncoder,
    TrainingSource,
)
from .transmit.precoder import BasebandPrecoder
from .transmit.rf_stage import RFStage
from .transmit.symbol_source import SymbolSource
from .transmit.transport_encoder import TransportEncoder
from .wideband.assessor import WidebandAssessor
from .wideband.channel_source import MultipathSource
from .wideband.controller import WidebandController
from .wideband.equalizer import GridEqualizer
from .wideband.medium import MultipathEmulator
from .wideband.precoder import SubbandPrecoder
from .wideband.sink import GridSink
from .wideband.source import GridSource
from .wideband.training import (
    GridTrainingSource,
    OfdmTrainingCombiner,
    SubbandTrainingPrecoder,
    WidebandTrainingController,
)
from .wideband.waveform import OfdmDemodulator, OfdmModulator

__all__ = [
    "Add",
    "Agc",
    "AnalogCombiner",
    "ArraySink",
    "ArraySource",
    "Assessor",
    "BasebandCombiner",
    "BasebandPrecoder",
    "BeaconDecoder",
    "BeaconTracker",
    "BlerSink",
    "BurstDemodulator",
    "BurstEqualizer",
    "BurstModulator",
    "BurstPrecoder",
    "ChannelEmulator",
    "ChannelSource",
    "Combiner",
    "Controller",
    "Delay",
    "Fft",
    "FileSink",
    "FileSource",
    "FirFilter",
    "FrequencyShift",
    "GNURadioSink",
    "GNURadioSource",
    "Gain",
    "GridEqualizer",
    "GridSink",
    "GridSource",
    "GridTrainingSource",
    "Head",
    "LinearBlock",
    "LinearMap",
    "Matrix",
    "Merge",
    "MessageSink",
    "MultipathEmulator",
    "MultipathSource",
    "Multiply",
    "NoiseSource",
    "NullSink",
    "OfdmDemodulator",
    "OfdmModulator",
    "OfdmTrainingCombiner",
    "PilotCombiner",
    "PilotEqualizer",
    "PilotPrecoder",
    "Probe",
    "RFStage",
    "RadioSource",
    "RateSink",
    "Resampler",
    "RrcMatchedFilter",
    "RrcShaper",
    "SchedulingController",
    "Select",
    "SigMFSink",
    "SigMFSource",
    "SoftDemapper",
    "Split",
    "SubbandPrecoder",
    "SubbandTrainingPrecoder",
    "SymbolSource",
    "SyncFramer",
    "Synchronizer",
    "Throttle",
    "TimingOffsets",
    "ToneSource",
    "TrainingCombiner",
    "TrainingController",
    "TrainingEncoder",
    "TrainingSource",
    "TransportDecoder",
    "TransportEncoder",
    "WidebandAssessor",
    "WidebandController",
    "WidebandSchedulingController",
    "WidebandTrainingController",
    "fuse",
]
