"""The samples of a stream that a receiver still needs."""

from typing import Any

import numpy as np
from numba import complex64

from ...kernels.compiler import kernel, reads, routine, writes
from ...kernels.lanes import peek
from ..filters.interpolation import Frame

# A copy of more samples than this takes long enough to be worth releasing the GIL.
_FEW_SAMPLES = 1 << 16


class Backlog:
    """Keeps the pieces of a stream in one array, and refuses samples that are not finite."""

    def __init__(self) -> None:
        self._room: Frame = np.empty((0, 0), np.complex64)
        # Places in the stream: of the room's first row, and of the samples that are held.
        self._origin = self._first = self._stop = 0
        _join_few.load()
        _join_many.load()

    def append(self, piece: Frame) -> None:
        """Hold a copy of ``piece`` ``(samples, channels)``."""
        width = self._room.shape[1]
        if piece.ndim != 2 or not piece.shape[1] or width not in (0, piece.shape[1]):
            raise ValueError(
                f"samples should be (samples, channels), with as many channels each time, "
                f"but have shape {piece.shape}"
            )
        room, origin, moved = self._room, self._origin, self._room[:0]
        if not width or self._stop + len(piece) > origin + len(room):
            # Room to spare keeps many short pieces from moving the same samples again and again.
            moved, origin = self.since(self._first)
            room = np.empty((2 * len(moved) + len(piece), piece.shape[1]), np.complex64)
        free = room[self._stop - origin - len(moved) :]
        join = _join_few if moved.size + piece.size <= _FEW_SAMPLES else _join_many
        if not join(moved, np.ascontiguousarray(piece), free):
            at = self._stop + np.isfinite(piece).all(axis=1).argmin()
            raise ValueError(f"sample {at:,} is not a finite number")
        self._room, self._origin, self._stop = room, origin, self._stop + len(piece)

    def since(self, needed: int) -> tuple[Frame, int]:
        """Let go of what lies before ``needed``. Return the rest, and its place in the stream."""
        self._first = min(max(needed, self._first), self._stop)
        return self._room[self._first - self._origin : self._stop - self._origin], self._first


@routine
def _join(old: Any, new: Any, target: Any) -> bool:
    """Copy both to the start of ``target``, and say whether all of ``new`` is finite."""
    finite = True
    for at in range(old.size):
        target[np.uint64(at)] = peek(old, at)
    for at in range(new.size):
        value = peek(new, at)
        target[np.uint64(old.size + at)] = value
        finite &= (abs(value.real) < np.inf) & (abs(value.imag) < np.inf)
    return finite


@kernel(reads(complex64, 2), reads(complex64, 2), writes(complex64, 2), is_brief=True)
def _join_few(old: Any, new: Any, out: Any) -> Any:
    return _join(old, new, out.reshape(-1))


@kernel(reads(complex64, 2), reads(complex64, 2), writes(complex64, 2))
def _join_many(old: Any, new: Any, out: Any) -> Any:
    return _join(old, new, out.reshape(-1))
