"""One stream output of a block: turns what the block gives into frames."""

from typing import Any, NamedTuple

import numpy as np

from .frames import Array, Frame, Tag
from .ports import Format


class _Pending(NamedTuple):
    """A tag on vector ``at`` of an input frame of ``length``; a length of 0 marks our own."""

    at: int
    length: int
    key: str
    value: Any


class StreamOutput:
    """Checks each array, numbers its vectors, and gives it the tags that were waiting."""

    def __init__(self, port: str, carried: Format) -> None:
        self.offset = 0
        self._port = port
        self._width, self._dtype = carried.width, np.dtype(carried.dtype)
        self._pending: list[_Pending] = []

    def tag(self, key: str, value: Any, at: int, length: int) -> None:
        self._pending.append(_Pending(at, length, key, value))

    def frame(self, given: Array | Frame, current: Frame) -> Frame | None:
        """The frame to send, of the ``current`` epoch and step unless it has its own, if any."""
        stamp = given if isinstance(given, Frame) else current
        data = self._conform(given.data if isinstance(given, Frame) else given)
        if not (vectors := len(data)):
            return None
        offset, self.offset = self.offset, self.offset + vectors
        if not (self._pending or stamp.tags):
            return Frame(data, stamp.epoch, stamp.step, offset)
        pending, self._pending = self._pending, []
        if stamp is given:  # a whole frame brings its own tags in place of the input's
            pending = [each for each in pending if not each.length]
            pending += [_Pending(t.offset - stamp.offset, 0, t.key, t.value) for t in stamp.tags]
        tags = tuple(
            Tag(offset + min(at * vectors // length if length else at, vectors - 1), key, value)
            for at, length, key, value in pending
        )
        return Frame(data, stamp.epoch, stamp.step, offset, tags)

    def _conform(self, given: Any) -> Array:
        data, width, dtype = np.asarray(given), self._width, self._dtype
        if data.ndim == 1 and width == 1:
            data = data[:, None]
        if data.ndim != 2 or data.shape[1] != width:
            raise ValueError(
                f"its output {self._port!r} is (vectors, {width}), but it gave {data.shape}"
            )
        if data.dtype != dtype or not data.flags.c_contiguous:
            if data.dtype.kind in "fc" and not np.can_cast(data.dtype, dtype, "same_kind"):
                raise ValueError(f"its output {self._port!r} is {dtype}, but it gave {data.dtype}")
            data = np.ascontiguousarray(data, dtype)
        data.setflags(write=False)  # it is sent uncopied, so writing now would change the frame
        return data
