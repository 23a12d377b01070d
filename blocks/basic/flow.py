"""Blocks that end, limit or pace any stream."""

import math
import time

from ...runtime import Block, Frame, Stream, param
from ...runtime.stream.frames import Array
from ..lengths import Length

_ANY_IN = (Stream("in", dtype=None),)
_ANY_OUT = (Stream("out", dtype=None),)


class NullSink(Block, name="null_sink", batches=True):
    """Discards a stream."""

    inputs = _ANY_IN

    def work(self, x: Array) -> None:
        pass


class Head(Block, name="head", batches=True):
    """Passes the start of a stream. Sources that then feed nothing else stop."""

    vectors: int = param("How much of the stream to pass.", unit="vectors", ge=0)

    replayable = True
    inputs = _ANY_IN
    outputs = _ANY_OUT

    def expected_length(self, arriving: Length) -> Length:
        if self.vectors >= arriving.vectors:
            return arriving
        return Length(self.vectors, min(arriving.frames, math.ceil(self.vectors / 2048)))

    def work(self, x: Array) -> Frame:
        left = self.vectors - self.frame.offset
        if left <= len(x):
            self.end()
        return self.frame.split(left)[0]


class Throttle(Block, name="throttle"):
    """Holds a stream to a rate."""

    rate: float = param(
        "The highest rate at which the stream may flow.", unit="vectors/s", gt=0, live=True
    )

    replayable = True
    inputs = _ANY_IN
    outputs = _ANY_OUT

    def start(self) -> None:
        self._due: float | None = None

    def work(self, x: Array) -> Array:
        now = time.monotonic()
        period = len(x) / self.rate
        # After a hold-up it catches up by one frame at most, so that it never bursts.
        self._due = max(now if self._due is None else self._due, now - period) + period
        self.sleep(self._due - now)
        return x
