"""Streaming blocks. ``hybd blocks`` lists their ports and parameters."""

from .assessor import Assessor
from .channel_emulator import ChannelEmulator
from .channel_source import ChannelSource
from .combiner import Combiner
from .controller import Controller
from .everyday import ArraySink, ArraySource, Head, NullSink, Probe, Throttle
from .fusion import fuse
from .gnuradio import GNURadioSink, GNURadioSource
from .linear import LinearBlock, LinearMap, Merge
from .precoder import BasebandPrecoder
from .rate_sink import RateSink
from .rf_stage import RFStage
from .sigmf import MessageSink, SigMFSink, SigMFSource
from .symbol_source import SymbolSource
from .training import (
    PilotCombiner,
    PilotPrecoder,
    TrainingCombiner,
    TrainingController,
    TrainingSource,
)

__all__ = [
    "ArraySink",
    "ArraySource",
    "Assessor",
    "BasebandPrecoder",
    "ChannelEmulator",
    "ChannelSource",
    "Combiner",
    "Controller",
    "GNURadioSink",
    "GNURadioSource",
    "Head",
    "LinearBlock",
    "LinearMap",
    "Merge",
    "MessageSink",
    "NullSink",
    "PilotCombiner",
    "PilotPrecoder",
    "Probe",
    "RFStage",
    "RateSink",
    "SigMFSink",
    "SigMFSource",
    "SymbolSource",
    "Throttle",
    "TrainingCombiner",
    "TrainingController",
    "TrainingSource",
    "fuse",
]
