"""One stream output of a block: turns what the block gives into frames."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..authoring.ports import Format
from ..stream.frames import Array, Frame, Tag
from ..stream.ownership import convert
from .ledger import Ledger, Marks, Stamp

# How much of one call's output may wait for that call's end.
_MOST_HELD_BYTES = 64 * 2**20


class StreamOutput:
    """Checks each array, numbers its vectors, and gives them their epochs and tags.

    Args:
        port: Its name.
        carried: Its format.
        ledger: Where the input's epochs and tags wait; a source has none.
        send: Takes the port's name and each frame.
    """

    def __init__(
        self, port: str, carried: Format, ledger: Ledger | None, send: Callable[[str, Frame], None]
    ) -> None:
        self.offset = 0
        self.ledger = ledger
        self.newest: Array | None = None
        self._port, self._send = port, send
        self._width, self._dtype = carried.width, np.dtype(carried.dtype)
        self._tags: list[Tag] = []
        self._held: list[Array] = []
        self._held_vectors = self._unmarked = self._marked = 0

    def conform(self, given: Any) -> Array:
        """The array in this port's shape and type, or a ValueError."""
        data, width, dtype = np.asarray(given), self._width, self._dtype
        if data.ndim == 1 and (width == 1 or not data.size):
            data = data.reshape(-1, width)
        if data.ndim != 2 or data.shape[1] != width:
            raise ValueError(
                f"its output {self._port!r} is (vectors, {width}), but it gave {data.shape}"
            )
        if data.dtype == dtype and data.flags.c_contiguous:
            return data
        try:
            return convert(data, dtype) if data.size else np.empty(data.shape, dtype)
        except ValueError as what:
            raise ValueError(f"its output {self._port!r} is {dtype}, but it gave {what}") from None

    def tag(self, key: str, value: Any, at: int) -> None:
        """Tag the vector that is ``at`` after the next one that the block gives."""
        self._tags.append(Tag(self.offset + self._held_vectors + at, key, value))

    def put(self, data: Array, own: Marks | None, current: Frame) -> None:
        """Send an array that the runtime owns: with marks of its ``own``, or else the input's."""
        if not len(data):
            return
        self.newest = data
        if own:
            self.flush(current)
            if self.ledger:
                self.ledger.bypass()
            self._marked += len(data)
            self._cut([data], own)
            return
        if self.ledger and self.ledger.needs_whole_call:
            self._held.append(data)
            self._held_vectors += len(data)
            if self._held_vectors * self._width * data.itemsize > _MOST_HELD_BYTES:
                self.flush(current)
        else:
            self._release([data], len(data), current)

    def flush(self, current: Frame) -> None:
        """Send what waits for the end of the call."""
        if vectors := self._held_vectors:
            arrays, self._held, self._held_vectors = self._held, [], 0
            self._release(arrays, vectors, current)

    def end_call(self, current: Frame) -> None:
        if self._held:
            self.flush(current)
        if self.ledger:
            self.ledger.end_call(self._unmarked, self._marked)
        self._unmarked, self._marked, self.newest = 0, 0, None

    def _release(self, arrays: list[Array], vectors: int, current: Frame) -> None:
        self._unmarked += vectors
        marks = self.ledger and self.ledger.give(vectors)
        if marks and marks.stamps:
            self._cut(arrays, marks)
        else:
            for data in arrays:
                self._send_frame(data, current)

    def _cut(self, arrays: list[Array], marks: Marks) -> None:
        """Send each array as a frame, or as several where the epoch or step changes within it."""
        first, (stamps, tags) = self.offset, marks
        self._tags += (Tag(first + at, key, value) for at, key, value in tags)
        number = 0
        for data in arrays:
            while number + 1 < len(stamps):
                if (length := first + stamps[number + 1].at - self.offset) >= len(data):
                    break
                if length:
                    self._send_frame(data[:length], stamps[number])
                data, number = data[length:], number + 1
            self._send_frame(data, stamps[number])

    def _send_frame(self, data: Array, stamp: Stamp | Frame) -> None:
        offset, self.offset = self.offset, self.offset + len(data)
        tags: tuple[Tag, ...] = ()
        if self._tags:
            self._tags.sort(key=lambda tag: tag.offset)
            tags = tuple(tag for tag in self._tags if tag.offset < self.offset)
            del self._tags[: len(tags)]
        self._send(self._port, Frame(data, stamp.epoch, stamp.step, offset, tags))
