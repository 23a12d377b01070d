"""The array responses of a channel's propagation paths, which some schemes design from."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import ArraySize, antenna_count, plane_waves
from ..matrices import Complex, Real


class Paths:
    """The unit-norm array responses of each user's propagation paths.

    ``bs`` is ``(..., users, bs_antennas, paths)``, and ``ms`` ``(..., users, ms_antennas, paths)``.
    """

    def __init__(self, bs: ArrayLike, ms: ArrayLike) -> None:
        self._responses = np.asarray(bs, np.complex128), np.asarray(ms, np.complex128)

    @property
    def bs(self) -> Complex:
        return self._responses[0]

    @property
    def ms(self) -> Complex:
        return self._responses[1]

    @property
    def shapes(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """The shapes of ``bs`` and ``ms``."""
        return self.bs.shape, self.ms.shape

    def __getitem__(self, index: Any) -> "Paths":
        """The paths of part of a batch."""
        return Paths(self.bs[index], self.ms[index])


class DrawnPaths(Paths):
    """Paths kept as directions: the responses outweigh the channel, and few schemes read them."""

    def __init__(self, bs: ArraySize, departures: Real, ms: ArraySize, arrivals: Real) -> None:
        self.departures, self.arrivals = departures, arrivals
        self._ends = (bs, departures), (ms, arrivals)

    @cached_property
    def _responses(self) -> tuple[Complex, Complex]:  # type: ignore[override]
        bs, ms = (plane_waves(size, steps).mT for size, steps in self._ends)
        return bs, ms

    @property
    def shapes(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        bs, ms = ((*at.shape[:-2], antenna_count(size), at.shape[-2]) for size, at in self._ends)
        return bs, ms

    def __getitem__(self, index: Any) -> Paths:
        (bs, departures), (ms, arrivals) = self._ends
        return DrawnPaths(bs, departures[index], ms, arrivals[index])
