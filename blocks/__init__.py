"""Streaming blocks. ``hybd blocks`` lists their ports and parameters."""

from .channel_emulator import ChannelEmulator
from .channel_source import ChannelSource
from .combiner import Combiner
from .controller import Controller
from .everyday import ArraySink, ArraySource, Head, NullSink, Probe, Throttle
from .fusion import fuse
from .linear import LinearBlock, LinearMap, Merge
from .precoder import BasebandPrecoder
from .rate_sink import RateSink
from .rf_stage import RFStage
from .symbol_source import SymbolSource

__all__ = [
    "ArraySink",
    "ArraySource",
    "BasebandPrecoder",
    "ChannelEmulator",
    "ChannelSource",
    "Combiner",
    "Controller",
    "Head",
    "LinearBlock",
    "LinearMap",
    "Merge",
    "NullSink",
    "Probe",
    "RFStage",
    "RateSink",
    "SymbolSource",
    "Throttle",
    "fuse",
]
