"""Streaming blocks. ``hybd blocks`` lists their ports and parameters."""

from .everyday import ArraySink, ArraySource, Head, NullSink, Probe, Throttle

__all__ = ["ArraySink", "ArraySource", "Head", "NullSink", "Probe", "Throttle"]
