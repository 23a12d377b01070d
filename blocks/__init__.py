"""Streaming blocks, in folders by role. ``hybd blocks`` lists their ports and parameters."""

from ..system import moved
from . import gnuradio as gnuradio
from . import old_names
from . import sigmf as sigmf
from . import training as training
from .basic.agc import Agc
from .basic.arithmetic import Add, Gain, Matrix, Multiply
from .basic.arrays import ArraySink, ArraySource
from .basic.bursts import BurstDemodulator, BurstModulator
from .basic.columns import Select, Split
from .basic.fft import Fft
from .basic.filters import FirFilter, Resampler, RrcMatchedFilter, RrcShaper
from .basic.flow import Head, NullSink, Throttle
from .basic.merge import Merge
from .basic.shifts import Delay, FrequencyShift
from .basic.sources import NoiseSource, ToneSource
from .bits.soft_demapper import SoftDemapper
from .bits.symbol_source import SymbolSource
from .bits.transport_decoder import TransportDecoder
from .bits.transport_encoder import TransportEncoder
from .control.controller import Controller
from .fusion.fusing import fuse
from .io import GNURadioSink, GNURadioSource, MessageSink, SigMFSink, SigMFSource
from .io.raw_files import FileSink, FileSource
from .linear.block import LinearBlock
from .linear.response import Response
from .measure.assessor import Assessor
from .measure.bler_sink import BlerSink
from .measure.probe import Probe
from .measure.rate_sink import RateSink
from .medium.channel_source import ChannelSource
from .medium.emulator import ChannelEmulator
from .medium.timing_offsets import TimingOffsets
from .presets import (
    BurstEqualizer,
    BurstPrecoder,
    GridEqualizer,
    GridSink,
    GridSource,
    GridTrainingSource,
    MultipathEmulator,
    MultipathSource,
    OfdmTrainingCombiner,
    PilotCombiner,
    PilotEqualizer,
    PilotPrecoder,
    SchedulingController,
    SubbandPrecoder,
    SubbandTrainingPrecoder,
    TrainingCombiner,
    TrainingController,
    TrainingEncoder,
    TrainingSource,
    WidebandAssessor,
    WidebandController,
    WidebandSchedulingController,
    WidebandTrainingController,
)
from .radio.decoder import BeaconDecoder
from .radio.source import RadioSource
from .radio.tracker import BeaconTracker
from .station.combiners import AnalogCombiner, BasebandCombiner, Combiner
from .station.framer import SyncFramer
from .station.ofdm import OfdmDemodulator, OfdmModulator
from .station.precoder import BasebandPrecoder
from .station.rf_stage import RFStage
from .station.synchronizer import Synchronizer

moved.register(old_names.MOVED)

#: An earlier name for `Response`.
LinearMap = Response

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
    "Response",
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
