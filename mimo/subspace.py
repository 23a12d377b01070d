"""The few directions in which the samples of many antennas lie, where few chains drive them.

Unless its hardware distorts them, a hybrid array's samples lie in the span of a few beams. A
channel can then be applied to what drives those beams, which gives the same outputs for less work.
"""

from collections.abc import Callable
from functools import cache
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

Frame = NDArray[np.complex64]
_Made = TypeVar("_Made")

# What lies outside a subspace is the samples' own rounding, up to this part of their power.
_ROUNDING = 1e-12
# The same for a single vector, which may be far quieter than the others.
_STRAY = 1e-10
# Below this energy, the squares of what lies outside could underflow and go unseen.
_FAINTEST = 1e-18
# Directions outside it that are watched, and vectors beyond its size from which it is found.
_PROBES, _SPARE = 4, 8
# So many vectors of a frame are tried first, and then twice as many each time.
_FIRST_LOOK = 32
# After a search in vain, so many channels go without one.
_REST = 16


class Subspace:
    """The span of some vectors, which are the columns of ``(antennas, directions)``.

    Attributes:
        beams: An orthonormal basis of it, in the same shape.
    """

    def __init__(self, vectors: NDArray[np.inexact]) -> None:
        from .kernels.linear import Products

        antennas, count = vectors.shape
        if antennas - count < _PROBES:
            raise ValueError(
                f"a subspace must leave {_PROBES} directions outside it, "
                f"but {count} beams on {antennas} antennas leave {antennas - count}"
            )
        basis = np.linalg.qr(np.hstack([vectors, _probes(antennas)]))[0]
        self.beams = basis[:, :count]
        # Random directions outside the span see their share of any power there, at little cost.
        basis[:, count:] *= np.sqrt((antennas - count) / _PROBES)
        self._analysis = Products(basis.conj().T)

    @classmethod
    def around(cls, frames: list[Frame], most: int) -> "Subspace | None":
        """That of some vectors of each frame, unless it has more directions than ``most``.

        There is none either if it would leave too few directions outside it to watch.
        """
        most = min(most, frames[0].shape[1] - _PROBES)
        for look in sorted({min(_FIRST_LOOK << n, most + _SPARE) for n in range(8)}):
            some = [each[:: max(1, len(each) // look)] for each in frames]
            rows = np.concatenate(some, dtype=np.complex128)
            gram = rows @ rows.conj().T
            if not 0 < gram.trace().real < np.inf:
                return None
            powers, mixtures = np.linalg.eigh(gram)
            strong = powers > _ROUNDING / most * powers.sum()
            if strong.sum() <= look - _SPARE:
                return cls(rows.T @ mixtures[:, strong].conj())
        return None

    def coordinates(self, frames: list[Frame]) -> list[Frame] | None:
        """What drives each beam in each frame, or None if the frames do not lie in the span."""
        found = [np.empty((len(each), self._analysis.outputs), np.complex64) for each in frames]
        for frame, own in zip(frames, found, strict=True):
            self._analysis.apply(frame, own)
        whole = np.concatenate([_powers(each) for each in found])
        outside = np.concatenate([_powers(each[:, -_PROBES:]) for each in found])
        total = float(whole.sum())
        if not outside.sum() <= _ROUNDING * total < np.inf or (outside > _STRAY * whole).any():
            return None
        if total < _FAINTEST and any(frame.any() for frame in frames):
            return None
        return [each[:, :-_PROBES] for each in found]


class AtBeams(Generic[_Made]):
    """Follows the span of a stream, and keeps something that is made for it, such as a filter.

    ``most`` is the largest number of beams that would save work.
    """

    def __init__(self, most: int) -> None:
        self._most, self._rest = most, 0
        self._found: tuple[Subspace, _Made] | None = None

    def renew(self, make: Callable[[NDArray[np.inexact]], _Made]) -> None:
        """Begin a new channel, for which ``make`` takes the beams."""
        self._make, self._found, self._rest = make, None, max(0, self._rest - 1)

    def narrow(self, frames: list[Frame], may_search: bool) -> tuple[_Made, list[Frame]] | None:
        """What is made for the span of these frames, and their coordinates in it, if any."""
        if self._found and (inputs := self._found[0].coordinates(frames)):
            return self._found[1], inputs
        self._found = None
        if self._rest or not (may_search and self._most):
            return None
        span = Subspace.around(frames, self._most)
        if span and (inputs := span.coordinates(frames)):
            self._found = span, self._make(span.beams)
            return self._found[1], inputs
        self._rest = _REST
        return None


def _powers(frame: Frame) -> NDArray[np.float32]:
    parts = frame.view(np.float32)
    return np.asarray(np.einsum("ij,ij->i", parts, parts))


@cache
def _probes(antennas: int) -> Frame:
    parts = np.random.default_rng(0).standard_normal((antennas, 2 * _PROBES), np.float32)
    return parts.view(np.complex64)
