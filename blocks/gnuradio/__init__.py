"""Streams to and from GNU Radio's ZMQ blocks. GNU Radio itself is not needed on this side."""

from .sink import GNURadioSink
from .source import GNURadioSource

__all__ = ["GNURadioSink", "GNURadioSource"]
