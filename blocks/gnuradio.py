"""Streams to and from GNU Radio's ZMQ blocks. GNU Radio itself is not needed on this side."""

from .io import GNURadioSink, GNURadioSource

__all__ = ["GNURadioSink", "GNURadioSource"]
