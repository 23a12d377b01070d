"""One stream output of a block: turns what the block gives into frames."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..authoring.ports import Format
from ..stream.frames import Array, Cuts, Frame, Idle, Stamp, Tag
from ..stream.ownership import convert
from .ledger import Ledger, Marks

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
        self,
        port: str,
        carried: Format,
        ledger: Ledger | None,
        send: Callable[[str, Frame | Idle], None],
    ) -> None:
        self.offset = self._epoch = 0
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

    def tell_idle(self, epoch: int) -> None:
        """Say that nothing earlier will come, if whole epochs have passed in silence."""
        if epoch > self._epoch + 1 and self.ledger and self.ledger.is_idle:
            self._epoch = epoch - 1
            self._send(self._port, Idle(epoch))

    def _release(self, arrays: list[Array], vectors: int, current: Frame) -> None:
        self._unmarked += vectors
        marks = self.ledger and self.ledger.give(vectors)
        if marks and marks.stamps:
            self._cut(arrays, marks)
        elif cuts := current.cuts:  # A source gives the frames that it has claimed.
            self._cut(arrays, Marks(cuts.stamps, (), cuts.ends))
        else:
            for data in arrays:
                self._send_frame(data, current.epoch, current.step)

    def _cut(self, arrays: list[Array], marks: Marks) -> None:
        """Send each array as a frame, or as a batch where frames end or stamps change within it."""
        stamps, tags, ends = marks
        self._tags += (Tag(self.offset + at, key, value) for at, key, value in tags)
        start = 0
        for data in arrays:
            stop, cuts = start + len(data), None
            own = stamps
            if len(stamps) > 1 and (start or stamps[-1].at >= stop):
                earlier = [each for each in stamps if each.at <= start]
                later = (Stamp(at - start, *rest) for at, *rest in stamps if start < at < stop)
                own = [Stamp(0, *earlier[-1][1:]), *later]
            if ends or len(own) > 1:
                inner = {end - start for end in ends if start < end < stop}
                if inner := inner.union([each.at for each in own[1:]]):
                    cuts = Cuts([*sorted(inner), len(data)], own)
            self._send_frame(data, own[0].epoch, own[0].step, cuts)
            start = stop

    def _send_frame(self, data: Array, epoch: int, step: int, cuts: Cuts | None = None) -> None:
        offset, self.offset = self.offset, self.offset + len(data)
        self._epoch = cuts.stamps[-1].epoch if cuts else epoch
        tags: tuple[Tag, ...] = ()
        if self._tags:
            self._tags.sort(key=lambda tag: tag.offset)
            tags = tuple(tag for tag in self._tags if tag.offset < self.offset)
            del self._tags[: len(tags)]
        self._send(self._port, Frame(data, epoch, step, offset, tags, cuts=cuts))
