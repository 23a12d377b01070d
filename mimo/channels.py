"""Random channels, ``(..., users, ms_antennas, bs_antennas)``, and their scaling."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .arrays import ArraySize, antenna_count, phase_steps, plane_waves, superpose
from .matrices import Complex, Real, energy, reciprocal

MODELS = ("rayleigh", "mmwave", "single-path")
NORMALIZATIONS = ("none", "mean", "per-user")

# Half-widths of the clusters' mean angles: the BS serves a sector, and an MS hears all around.
_SECTORS = np.radians([60.0, 180.0])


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


class _DrawnPaths(Paths):
    """Paths kept as directions: the responses outweigh the channel, and few schemes read them."""

    def __init__(self, bs: ArraySize, departures: Real, ms: ArraySize, arrivals: Real) -> None:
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
        return _DrawnPaths(bs, departures[index], ms, arrivals[index])


@dataclass(frozen=True, eq=False)
class Channel:
    """The paper's H, large-scale fading included, and its paths if the model has any."""

    matrix: Complex
    paths: Paths | None = None


def draw_channel(
    model: str,
    rng: np.random.Generator,
    *,
    users: int,
    bs_antennas: ArraySize,
    ms_antennas: ArraySize,
    draws: int | None = None,
    clusters: int = 8,
    paths: int = 10,
    spread_deg: float = 7.5,
    large_scale: tuple[float, float] = (0.5, 1.5),
    elevation_from: str = "horizon",
) -> Channel:
    """Draw a channel whose entries have mean power β, uniform in ``large_scale`` for each user.

    Args:
        model: ``"rayleigh"``, ``"mmwave"`` (``clusters`` of ``paths`` each) or ``"single-path"``.
        draws: The length of a leading batch axis. The batch equals that many successive calls.
        spread_deg: The standard deviation of a path's angles about its cluster's.
        elevation_from: Where a UPA's elevations are centred: ``"horizon"`` (broadside), or
            ``"zenith"`` (along its columns), from which the paper's authors measure them.
    """
    if model not in MODELS:
        raise ValueError(f"the channel model is one of {', '.join(MODELS)}, but it is {model!r}")
    if elevation_from not in ("horizon", "zenith"):
        raise ValueError(f"elevation_from is horizon or zenith, but it is {elevation_from!r}")
    count = 1 if draws is None else draws
    for name, value in {
        "users": users,
        "draws": count,
        "clusters": clusters,
        "paths": paths,
    }.items():
        if value < 1:
            raise ValueError(f"{name} must be at least 1, but it is {value}")
    if not 0.0 <= spread_deg < math.inf:
        raise ValueError(f"spread_deg must be finite and 0 or more, but it is {spread_deg}")
    if not 0.0 <= large_scale[0] <= large_scale[1] < math.inf:
        raise ValueError(f"large_scale needs 0 <= low <= high, but it is {large_scale}")
    if model == "single-path":
        clusters = paths = 1

    shape = (users, antenna_count(ms_antennas), antenna_count(bs_antennas))
    matrix = np.empty((count, *shape), np.complex128)
    departures, arrivals = np.empty((2, count, users, clusters * paths, 2))
    for draw in range(count):
        fading = np.sqrt(rng.uniform(*large_scale, (users, 1, 1)))
        if model == "rayleigh":
            np.multiply(_gaussian(rng, shape), fading, out=matrix[draw])
            continue
        azimuth, elevation = _path_angles(rng, users, clusters, paths, math.radians(spread_deg))
        if elevation_from == "zenith":
            elevation = np.pi / 2 - elevation
        departures[draw] = phase_steps(bs_antennas, azimuth[0], elevation[0])
        arrivals[draw] = phase_steps(ms_antennas, azimuth[1], elevation[1])
        gains = _gaussian(rng, (users, clusters * paths, 1))
        gains *= fading * math.sqrt(shape[1] * shape[2] / (clusters * paths))
        arriving = gains * plane_waves(ms_antennas, arrivals[draw])
        superpose(bs_antennas, -departures[draw], arriving, out=matrix[draw])

    kept = 0 if draws is None else slice(None)
    if model == "rayleigh":
        return Channel(matrix[kept])
    return Channel(matrix[kept], _DrawnPaths(bs_antennas, departures, ms_antennas, arrivals)[kept])


def _path_angles(
    rng: np.random.Generator, users: int, clusters: int, paths: int, spread: float
) -> Real:
    """Angles ``(azimuth | elevation, BS | MS, users, clusters × paths)``."""
    means = rng.uniform(-1.0, 1.0, (2, 2, users, clusters, 1)) * _SECTORS[:, None, None, None]
    # The inverse distribution function of a Laplacian that is truncated to ±π.
    scale = spread / math.sqrt(2.0)
    mass = -math.expm1(-math.pi / scale) if scale else 0.0
    uniform = rng.uniform(-mass, mass, (2, 2, users, clusters, paths))
    angles: Real = means + np.copysign(scale * np.log1p(-np.abs(uniform)), uniform)
    return angles.reshape(2, 2, users, -1)


def _gaussian(rng: np.random.Generator, shape: tuple[int, ...]) -> Complex:
    return rng.normal(0.0, math.sqrt(0.5), (*shape, 2)).view(np.complex128)[..., 0]


def normalize(channel: ArrayLike, mode: str) -> Complex:
    """Take the path loss out of each snapshot ``(K, N_MS, N_BS)`` of a channel.

    ``"mean"`` scales a snapshot's entries to unit mean power, so that its users keep their
    differences; ``"per-user"`` scales each user's. An all-zero channel stays zero.
    """
    if mode not in NORMALIZATIONS:
        raise ValueError(f"normalize is one of {', '.join(NORMALIZATIONS)}, but it is {mode!r}")
    matrix = np.asarray(channel, np.complex128)
    if mode == "none":
        return matrix
    power = _entry_power(matrix)
    if mode == "mean":
        power = power.mean(axis=-3, keepdims=True)
    return matrix * reciprocal(np.sqrt(power))


def with_estimation_error(channel: ArrayLike, error_db: float, rng: np.random.Generator) -> Complex:
    """An estimate of ``channel``, with white Gaussian errors ``error_db`` above each user's power.

    So −20 is a normalized mean squared error of 1%, whatever the path loss.
    """
    if not error_db <= 300.0:
        raise ValueError(f"the estimation error must be at most 300 dB, but it is {error_db}")
    matrix = np.asarray(channel, np.complex128)
    deviation: Real = np.sqrt(_entry_power(matrix) * 10.0 ** (error_db / 10.0))
    return matrix + deviation * _gaussian(rng, matrix.shape)


def _entry_power(matrix: Complex) -> Real:
    return energy(matrix) / math.prod(matrix.shape[-2:])
