"""The frames that have come to one input, and have not yet been given to the block."""

from bisect import bisect_left
from collections import deque
from collections.abc import Callable
from time import perf_counter

from ..stream.frames import WORTH_JOINING_BYTES, Cuts, Frame, count_of, cuts_of, joined

# A monitor works on one batch for so long, and then skips what is left of it.
_MONITOR_SECONDS = 0.05


class Backlog:
    """A queue of one input's vectors, from which any number can be taken.

    ``get(wait)`` gives the input's next frame or batch, or None if there is none to be had.

    Attributes:
        vectors: How many it holds. Any thread may read this.
        skipped: The frames that it has dropped, which it does only if it ``is_lossy``.
    """

    def __init__(self, get: Callable[[bool], Frame | None], is_lossy: bool = False) -> None:
        self.vectors = self.skipped = 0
        self._get, self._is_lossy, self._came_at = get, is_lossy, 0.0
        self._pieces: deque[Frame] = deque()
        self._used = 0  # the vectors of the first piece that have been taken

    def fill(self, vectors: int) -> bool:
        """Wait until it has so many. False if the stream ends before."""
        pieces = self._pieces
        if self._is_lossy and self._used and perf_counter() - self._came_at > _MONITOR_SECONDS:
            self._skip_batch()
        while self.vectors < vectors:
            if not (frame := self._get(True)):
                return False
            if pieces and frame.offset > pieces[-1].offset + len(pieces[-1].data):
                self.vectors = self._used = 0  # A monitor missed frames, and no group spans a gap.
                pieces.clear()
            pieces.append(frame)
            self.vectors, self._came_at = self.vectors + len(frame.data), perf_counter()
        return True

    def top_up(self, frames: int) -> None:
        """Add the small frames that are already waiting, until it has so many."""
        pieces = self._pieces
        count = sum(map(count_of, pieces))
        while count < frames and pieces[-1].data.nbytes <= WORTH_JOINING_BYTES:
            if not (frame := self._get(False)):
                return
            pieces.append(frame)
            self.vectors, count = self.vectors + len(frame.data), count + count_of(frame)

    def frame_end(self, vectors: int) -> int:
        """Where the frame ends that has the last of its first so many vectors."""
        start = -self._used
        for piece in self._pieces:
            if vectors <= start + len(piece.data):
                ends = piece.cuts.ends if piece.cuts else (len(piece.data),)
                return start + ends[bisect_left(ends, vectors - start)]
            start += len(piece.data)
        raise AssertionError("it has fewer")

    def cuts(self, vectors: int) -> Cuts:
        """Where frames end and stamps change within its first so many vectors."""
        return cuts_of(self._first(vectors))

    def first(self) -> Frame:
        """Its first vector, which stays here."""
        return self._pieces[0].part(self._used, self._used + 1)

    def take(self, vectors: int) -> Frame:
        """Its first so many vectors, as a frame or a batch."""
        pieces = self._pieces
        self.vectors -= vectors
        if not self._used and len(pieces[0].data) == vectors:
            return pieces.popleft()
        taken = self._first(vectors)
        self._used += vectors
        while pieces and self._used >= len(pieces[0].data):
            self._used -= len(pieces.popleft().data)
        return joined(taken)

    def _skip_batch(self) -> None:
        if len(self._pieces) == 1 and (cuts := self._pieces[0].cuts):
            self.skipped += len(cuts.ends) - 1 - bisect_left(cuts.ends, self._used)
            self.vectors = self._used = 0
            self._pieces.clear()

    def _first(self, vectors: int) -> list[Frame]:
        parts, start = [], self._used
        for piece in self._pieces:
            stop = min(len(piece.data), start + vectors)
            parts.append(piece.part(start, stop))
            if not (vectors := vectors - (stop - start)):
                break
            start = 0
        return parts
