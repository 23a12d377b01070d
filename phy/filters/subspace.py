"""The few directions in which the samples of many antennas lie, where few chains drive them."""

from functools import cache

import numpy as np

from ..ofdm.waveform import Frame

# What lies outside a subspace is the samples' own rounding, up to this part of their power.
_ROUNDING = 1e-12
# Directions outside it that are watched, and vectors beyond its size from which it is found.
_PROBES, _SPARE = 4, 8


class Subspace:
    """The span of orthonormal ``beams``, which are ``(antennas, directions)``."""

    def __init__(self, beams: Frame) -> None:
        self.beams = beams
        antennas, count = beams.shape
        if antennas - count < _PROBES:
            raise ValueError(
                f"a subspace must leave {_PROBES} directions outside it, "
                f"but {count} beams on {antennas} antennas leave {antennas - count}"
            )
        outside = np.linalg.qr(np.hstack([beams, _probes(antennas)]))[0][:, count:]
        # Random directions outside the span see their share of any power there, at little cost.
        probes = outside * np.sqrt((antennas - count) / _PROBES)
        self._analysis = np.hstack([beams, probes]).conj().astype(np.complex64)

    @classmethod
    def around(cls, frames: list[Frame], most: int) -> "Subspace | None":
        """That of some vectors of each frame, unless it has more directions than ``most``.

        There is none either if it would leave too few directions outside it to watch.
        """
        some = [each[:: max(1, len(each) // (most + _SPARE))] for each in frames]
        rows = np.concatenate(some, dtype=np.complex128)
        if not (np.isfinite(rows).all() and rows.any()):
            return None
        powers, mixtures = np.linalg.eigh(rows @ rows.conj().T)
        strong = powers > _ROUNDING / most * powers.sum()
        if strong.sum() > min(most, rows.shape[1] - _PROBES):
            return None
        return cls(np.linalg.qr(rows.T @ mixtures[:, strong].conj())[0])

    def coordinates(self, frames: list[Frame]) -> list[Frame] | None:
        """What drives each beam in each frame, or None if the frames do not lie in the span."""
        found = [each @ self._analysis for each in frames]
        powers = sum(np.square(each.view(np.float32)).sum(axis=0) for each in found)
        inside, outside = np.split(np.asarray(powers), [-2 * _PROBES])
        if not outside.sum() <= _ROUNDING * inside.sum() < np.inf:
            return None
        return [each[:, :-_PROBES] for each in found]


@cache
def _probes(antennas: int) -> Frame:
    parts = np.random.default_rng(0).standard_normal((antennas, 2 * _PROBES), np.float32)
    return parts.view(np.complex64)
