"""The paper's models: Rayleigh, clustered mmWave, and a single path.

Each is drawn at the carrier. Its delays and Doppler shifts are drawn only when they are asked for,
and so that the response at the carrier stays what it was.
"""

import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ..arrays import antenna_count
from ..matrices import Complex, Real
from .multipath import Channel, Multipath, TapChannel
from .options import SECTORS_DEG, Options
from .paths import DrawnPaths
from .rays import RayChannel
from .scaling import gaussian

_SECTORS = np.radians(SECTORS_DEG)


@dataclass(frozen=True, eq=False)
class _Drawn(Channel):
    _delayed: Callable[[], Multipath] | None = field(default=None, repr=False)

    def multipath(self) -> Multipath:
        return self._delayed() if self._delayed else super().multipath()


def rayleigh(rng: np.random.Generator, options: Options) -> Channel:
    """Independent entries. Over a band there are ``clusters`` taps of equal power."""
    matrix = np.empty((options.count, *options.shape), np.complex128)
    fading = np.empty((options.count, options.users, 1, 1))
    for draw in range(options.count):
        fading[draw] = np.sqrt(rng.uniform(*options.large_scale, fading.shape[1:]))
        np.multiply(gaussian(rng, options.shape), fading[draw], out=matrix[draw])
    return _Drawn(matrix[options.kept], None, partial(_taps, matrix, fading, options))


def mmwave(rng: np.random.Generator, options: Options) -> Channel:
    """``clusters`` of ``paths`` each. The paths of a cluster share a delay."""
    return _clustered(rng, options, options.clusters, options.paths)


def single_path(rng: np.random.Generator, options: Options) -> Channel:
    """One path for each user."""
    return _clustered(rng, options, 1, 1)


def _clustered(rng: np.random.Generator, options: Options, clusters: int, paths: int) -> Channel:
    from .superposition import superpose

    bs, ms, users = options.bs_antennas, options.ms_antennas, options.users
    entries = antenna_count(bs) * antenna_count(ms)
    matrix = np.empty((options.count, *options.shape), np.complex128)
    departures, arrivals = np.empty((2, options.count, users, clusters * paths, 2))
    gains = np.empty((options.count, users, clusters * paths, 1), np.complex128)
    for draw in range(options.count):
        fading = np.sqrt(rng.uniform(*options.large_scale, (users, 1, 1)))
        departures[draw], arrivals[draw] = _directions(rng, options, clusters, paths)
        amplitude = fading * math.sqrt(entries / (clusters * paths))
        np.multiply(gaussian(rng, gains.shape[1:]), amplitude, out=gains[draw])
        superpose(gains[draw, ..., 0], ms, arrivals[draw], bs, departures[draw], matrix[draw])
    responses = DrawnPaths(bs, departures, ms, arrivals)[options.kept]
    rays = partial(_rays, gains, departures, arrivals, clusters, options)
    return _Drawn(matrix[options.kept], responses, rays)


def _directions(rng: np.random.Generator, options: Options, clusters: int, paths: int) -> Real:
    """The paths' `phase_steps`, ``(BS | MS, users, clusters × paths, 2)``."""
    from .superposition import scatter

    shape = (2, 2, options.users * clusters)
    means = rng.uniform(-1.0, 1.0, shape) * _SECTORS[:, None]
    # The offsets come from the inverse distribution function of a Laplacian truncated to ±π.
    scale = math.radians(options.spread_deg) / math.sqrt(2.0)
    mass = -math.expm1(-math.pi / scale) if scale else 0.0
    shares = rng.uniform(-mass, mass, (*shape, paths))
    planar = np.array([np.ndim(n) > 0 for n in (options.bs_antennas, options.ms_antennas)])
    steps = np.empty((*shape[1:], paths, 2))
    scatter(means, shares, scale, options.elevation_from == "zenith", planar, steps)
    return steps.reshape(2, options.users, -1, 2)


def _rays(
    gains: Complex, departures: Real, arrivals: Real, clusters: int, options: Options
) -> Multipath:
    shape = (options.count, options.users, clusters, gains.shape[2] // clusters)
    delays, shifts = np.empty(shape[:3]), np.empty(shape)
    for draw, each in enumerate(gains):
        rng = _continued(each)
        delays[draw] = _delays(rng, options, clusters)
        shifts[draw] = options.doppler_hz * np.cos(rng.uniform(0, np.pi, shape[1:]))
    entries = math.prod(options.shape[1:])
    channel = RayChannel.from_first_antennas(
        gains.reshape(*shape, 1, 1) / math.sqrt(entries),
        delays,
        departures.reshape(*shape, 2),
        arrivals.reshape(*shape, 2),
        shifts,
        options,
    )
    return channel[options.kept]


def _taps(matrix: Complex, fading: Real, options: Options) -> Multipath:
    """Independent taps, given that they add up to ``matrix``."""
    users, taps = options.users, options.clusters
    shape = (users, taps, *options.shape[1:])
    gains = np.empty((len(matrix), *shape), np.complex128)
    delays = np.empty((len(matrix), users, taps))
    shifts = np.zeros(gains.shape if options.doppler_hz else (*delays.shape, 1, 1), np.float32)
    for draw, each in enumerate(matrix):
        rng = _continued(each[:, 0, :1])
        delays[draw] = _delays(rng, options, taps)
        free = gaussian(rng, shape) * (fading[draw, ..., None] / math.sqrt(taps))
        gains[draw] = free + (each / taps - free.mean(axis=1))[:, None]
        if options.doppler_hz:
            shifts[draw] = options.doppler_hz * np.cos(rng.uniform(0, np.pi, shape))
    return TapChannel(gains, delays, shifts)[options.kept]


def _delays(rng: np.random.Generator, options: Options, count: int) -> Real:
    """Exponential delays ``(users, count)`` that start at 0, and have exactly the rms asked for."""
    delays = np.sort(rng.exponential(size=(options.users, count)))
    delays -= delays[:, :1]
    if count > 1:
        delays *= 1e-9 * options.delay_spread_ns / delays.std(axis=1, keepdims=True)
    return delays


def longest_delay(options: Options) -> float:
    """The most that `_delays` can give, which is when all the delays between lie halfway."""
    count = options.clusters
    return 1e-9 * options.delay_spread_ns * math.sqrt(2 * count) if count > 1 else 0.0


def _continued(drawn: Complex) -> np.random.Generator:
    """A generator that is seeded by what was drawn, so that the caller's own is left alone."""
    return np.random.default_rng(zlib.crc32(drawn.astype(np.complex64).tobytes()))
