"""A channel as clusters of plane waves, which is small and has beam squint exactly."""

import itertools
import math
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from numpy.polynomial import chebyshev

from ..arrays import grid
from ..matrices import Complex, Real
from .multipath import Expansion, Multipath, Samples, delay_phases, phasors
from .options import Options

#: How far the interpolation of squint over a band may be off, by the size of a sample.
_TOLERANCE = {8: 3e-3, 16: 1e-11}
_BATCHED = ("gains", "delays", "departures", "arrivals", "shifts")


class RayChannel(Multipath):
    """H(f) = Σ gain · exp(−2πj·f·delay) · a_MS(f) · a_BS(f)^H, over the rays of all clusters.

    The responses a have entries of modulus 1, and phases from the centre of the array. With squint
    they grow with the frequency, by the factor 1 + f/carrier.

    Args:
        gains: ``(..., users, clusters, rays, ms_polarizations, bs_polarizations)``.
        delays: In seconds, ``(..., users, clusters)``.
        departures: Each ray's `phase_steps` at the BS, ``(..., users, clusters, rays, 2)``.
        arrivals: The same at the MS.
        shifts: Doppler shifts in Hz, ``(..., users, clusters, rays)``.
        bs_places: The ``(rows, columns)`` of places, each with an antenna for each polarization.
        ms_places: The same at an MS.
        squint: 1/carrier in seconds, or 0 for no squint.
    """

    shifts: Real

    def __init__(
        self,
        gains: Complex,
        delays: Real,
        departures: Real,
        arrivals: Real,
        shifts: Real,
        bs_places: Sequence[int],
        ms_places: Sequence[int],
        squint: float,
    ) -> None:
        self.gains, self.delays, self.shifts = gains, delays, shifts
        self.departures, self.arrivals = departures, arrivals
        self.bs_places, self.ms_places, self.squint = list(bs_places), list(ms_places), squint
        sides = math.prod(ms_places) * gains.shape[-2], math.prod(bs_places) * gains.shape[-1]
        self.shape = (*delays.shape[:-1], *sides)

    @classmethod
    def from_first_antennas(
        cls,
        gains: Complex,
        delays: Real,
        departures: Real,
        arrivals: Real,
        shifts: Real,
        options: Options,
    ) -> Self:
        """The channel whose ``gains`` are those between the first antennas of the arrays."""
        ends = zip((options.ms_antennas, options.bs_antennas), gains.shape[-2:], strict=True)
        ms, bs = ((grid(size)[0], grid(size)[1] // each) for size, each in ends)
        turn = phasors(arrivals @ _centre(ms) - departures @ _centre(bs), np.complex128)
        squint = options.squint / (1e9 * options.carrier_ghz)
        centred = np.asarray(gains * turn[..., None, None], np.complex128)
        return cls(centred, delays, departures, arrivals, shifts, bs, ms, squint)

    @classmethod
    def stack(cls, channels: "list[RayChannel]") -> Self:
        """A batch of single draws of one model."""
        arrays = {key: np.stack([getattr(each, key) for each in channels]) for key in _BATCHED}
        return cls(**channels[0].plain() | arrays)

    @cached_property
    def aperture(self) -> float:  # type: ignore[override]
        radians = abs(self.departures) @ _centre(self.bs_places)
        radians += abs(self.arrivals) @ _centre(self.ms_places)
        return float(radians.max()) * self.squint / (2 * np.pi)

    def expand(
        self,
        band_hz: Real,
        combiners: Samples | None = None,
        precoder: Samples | None = None,
        dtype: Any = np.complex64,
    ) -> Expansion:
        """Each cluster's matrix at a few frequencies, between which squint is interpolated."""
        middle, half = (band_hz.max() + band_hz.min()) / 2, np.ptp(band_hz) / 2
        count = squint_nodes(self.aperture, 2 * half, _TOLERANCE[np.dtype(dtype).itemsize])
        nodes = middle + half * chebyshev.chebpts1(count)
        users, clusters, rays, _, polarizations = self.gains.shape
        outputs = self.shape[-2] if combiners is None else combiners.shape[-1]
        inputs = self.shape[-1] if precoder is None else precoder.shape[-1]
        terms = np.empty((users, len(nodes), clusters, outputs, inputs), dtype)
        stretches = 1 + self.squint * nodes
        # One user at a time stays in the cache. The BS's responses are never formed: the rays are
        # weighted by one factor of each, and summed by a product with the other.
        for user, out in enumerate(terms):
            arriving = self._arriving(user, stretches, combiners, dtype)
            down, along = _factors(self.bs_places, -self.departures[user], stretches, dtype)
            weighted = (arriving[:, :, None] * down[:, None]).reshape(
                len(nodes), -1, clusters, rays
            )
            along = along.reshape(len(nodes), -1, clusters, rays)
            left, right = weighted.swapaxes(1, 2), along.transpose(0, 2, 3, 1)
            if precoder is None and down.shape[1] * along.shape[1] == inputs and polarizations == 1:
                np.matmul(left, right, out=out.reshape(*left.shape[:3], -1))
                continue
            sums = left @ right
            sums = sums.reshape(*out.shape[:3], polarizations, -1)
            sums = sums[..., : self.shape[-1] // polarizations].mT.reshape(-1, self.shape[-1])
            if precoder is not None:
                sums = sums @ precoder.astype(dtype)
            out[...] = sums.reshape(out.shape)
        basis = partial(_basis, self.delays, middle, half or 1.0, count, dtype=dtype)
        delays = np.tile(self.delays, len(nodes))
        return Expansion(terms.reshape(users, -1, outputs, inputs), delays, basis)

    def matrices_at(self, seconds: Real) -> Complex:
        """The rays' responses are the same at all times, so they are formed only once."""
        users, clusters, rays, *polarizations = self.gains.shape

        def responses(places: Sequence[int], steps: Real) -> Samples:
            flat = _kronecker(*_factors(places, steps, np.ones(1), np.complex128), places)
            return flat.reshape(-1, users, clusters * rays).swapaxes(0, 1)

        gains = self.gains.reshape(users, 1, -1, *polarizations).transpose(0, 1, 3, 4, 2)
        heard = responses(self.ms_places, self.arrivals)[:, :, None, None] * gains
        turns = phasors(2 * np.pi * self.shifts.reshape(users, 1, -1) * seconds[:, None], "D")
        turned = heard.reshape(users, 1, -1, clusters * rays) * turns[:, :, None]
        sent = responses(self.bs_places, -self.departures).mT
        sums = turned.reshape(users, -1, clusters * rays) @ sent
        sums = sums.reshape(users, len(seconds), self.shape[-2], polarizations[1], -1)
        return np.asarray(sums.mT.swapaxes(0, 1)).reshape(len(seconds), *self.shape)

    def without_squint(self) -> Self:
        return self._with(squint=0.0)

    def powers(self) -> Real:
        power: Real = np.square(abs(self.gains)).mean(axis=(-2, -1)).sum(axis=-1)
        return power

    def at(self, seconds: float) -> Self:
        turn = phasors(2 * np.pi * seconds * self.shifts, np.complex128)
        return self._with(gains=self.gains * turn[..., None, None])

    def scaled(self, amplitudes: Real) -> Self:
        return self._with(gains=self.gains * amplitudes[..., None, None, None, None])

    def with_delays(self, delays: Real) -> Self:
        return self._with(delays=delays)

    def plain(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in (*_BATCHED, "bs_places", "ms_places", "squint")}

    def __getitem__(self, index: Any) -> Self:
        return self._with(**{key: getattr(self, key)[index] for key in _BATCHED})

    def _with(self, **changes: Any) -> Self:
        return type(self)(**self.plain() | changes)

    def _arriving(
        self, user: int, stretches: Real, combiners: Samples | None, dtype: Any
    ) -> Samples:
        """What each ray brings: ``(nodes, outputs × bs_polarizations, clusters × rays)``."""
        clusters, rays, *polarizations = self.gains.shape[1:]
        gains = self.gains[user].reshape(-1, *polarizations).transpose(1, 2, 0).astype(dtype)
        factors = _factors(self.ms_places, self.arrivals[user], stretches, dtype)
        heard = _kronecker(*factors, self.ms_places)[:, :, None, None] * gains
        heard = heard.reshape(len(stretches), self.shape[-2], -1)
        if combiners is not None:
            heard = combiners[user].astype(dtype).conj().T @ heard
        return np.asarray(heard).reshape(len(stretches), -1, clusters * rays)


def squint_nodes(aperture: float, band_hz: float, tolerance: float = _TOLERANCE[8]) -> int:
    """How many of Chebyshev's nodes interpolate delays of up to ±``aperture`` s over a band."""
    if not (half_turn := np.pi * band_hz * aperture / 2):
        return 1
    # The error is at most 2·half_turnⁿ/n!.
    enough = math.log(tolerance / 2)
    return next(
        n for n in itertools.count(1) if n * math.log(half_turn) - math.lgamma(n + 1) <= enough
    )


def _centre(places: Sequence[int]) -> Real:
    """An array's centre, in columns and rows from its first antenna."""
    return (np.array(places[::-1]) - 1) / 2


def _factors(
    places: Sequence[int], steps: Real, stretches: Real, dtype: Any
) -> tuple[Samples, Samples]:
    """Two short responses ``(stretches, entries, rays)`` whose Kronecker product is the array's."""
    rows, columns = places
    real = np.empty(0, dtype).real.dtype
    across, up = (stretches[:, None, None] * each for each in steps.reshape(-1, 2).T)
    run = columns if rows > 1 else math.isqrt(columns - 1) + 1
    if rows > 1:
        down = np.arange(rows) - (rows - 1) / 2
        along = np.arange(columns) - (columns - 1) / 2
    else:
        along = np.arange(run) - (run - 1) / 2
        down, up = np.arange(0, columns, run) + (run - columns) / 2, across
    return _wave(down.astype(real), up, dtype), _wave(along.astype(real), across, dtype)


def _wave(places: Real, steps: Real, dtype: Any) -> Samples:
    """exp(j·place·step), with the evenly spaced ``places`` as the middle axis."""
    if places[0] != -places[-1] or len(places) < 2:
        return phasors(places[:, None] * steps.astype(places.dtype), dtype)
    # A product costs far less than a sine, so the waves are built from the middle outwards.
    middle = len(places) // 2
    waves: Samples = np.empty((len(steps), len(places), steps.shape[-1]), dtype)
    waves[:, middle] = phasors(places[middle] * steps[:, 0], dtype)
    turn = phasors((places[1] - places[0]) * steps[:, 0], dtype)
    for place in range(middle + 1, len(places)):
        np.multiply(waves[:, place - 1], turn, out=waves[:, place])
    np.conjugate(waves[:, : -middle - 1 : -1], out=waves[:, :middle])
    return waves


def _kronecker(down: Samples, along: Samples, places: Sequence[int]) -> Samples:
    """The responses ``(..., places, rays)``."""
    product = down[..., :, None, :] * along[..., None, :, :]
    return product.reshape(*down.shape[:-2], -1, down.shape[-1])[..., : math.prod(places), :]


def _basis(
    delays: Real, middle: float, half: float, count: int, offsets_hz: Real, dtype: Any
) -> Samples:
    """Each cluster's delay times each node's Lagrange polynomial."""
    places = (offsets_hz - middle) / half, chebyshev.chebpts1(count)
    there, at_nodes = (chebyshev.chebvander(each, count - 1) for each in places)
    weights = np.linalg.solve(at_nodes.T, there.T).T.astype(dtype)
    product = delay_phases(delays, offsets_hz, dtype)[:, :, None, :] * weights[:, :, None]
    basis: Samples = product.reshape(len(delays), len(offsets_hz), -1)
    return basis
