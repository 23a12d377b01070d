"""A channel as clusters of plane waves, which is small and has beam squint exactly."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.polynomial import chebyshev

from ..arrays import grid
from ..matrices import Complex, Real
from .multipath import Expansion, Multipath, Samples, delay_phases, phasors
from .options import Options

#: How far the interpolation of squint over a band may be off, by the size of a sample.
_TOLERANCE = {8: 3e-3, 16: 1e-11}
# With more beams than this, it is cheaper to sum the rays first, anew for each time.
_MOST_BEAMS = 48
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
        basis = self._basis(band_hz, dtype)
        stretches, nodes = 1 + self.squint * basis.nodes, len(basis.nodes)
        users, clusters, rays, _, polarizations = self.gains.shape
        outputs = self.shape[-2] if combiners is None else combiners.shape[-1]
        inputs = self.shape[-1] if precoder is None else precoder.shape[-1]
        terms = np.empty((users, nodes, clusters, outputs, inputs), dtype)
        ends = self._arriving(stretches, combiners, dtype), *self._leaving(stretches, dtype)
        # One user at a time stays in the cache. The BS's responses are never formed: the rays are
        # weighted by one factor of each, and summed by a product with the other.
        for out, arriving, down, along in zip(terms, *ends, strict=True):
            weighted = np.multiply(arriving[:, :, None], down[:, None], order="C")
            left = weighted.reshape(nodes, -1, clusters, rays).swapaxes(1, 2)
            right = along.reshape(nodes, -1, clusters, rays).transpose(0, 2, 3, 1)
            if precoder is None and down.shape[1] * along.shape[1] == inputs and polarizations == 1:
                np.matmul(left, right, out=out.reshape(*left.shape[:3], -1))
                continue
            sums = left @ right
            sums = sums.reshape(*out.shape[:3], polarizations, -1)
            sums = sums[..., : self.shape[-1] // polarizations].mT.reshape(-1, self.shape[-1])
            if precoder is not None:
                sums = sums @ precoder.astype(dtype)
            out[...] = sums.reshape(out.shape)
        return basis.expansion(terms)

    def expand_in_time(
        self, band_hz: Real, combiners: Samples | None = None, precoder: Samples | None = None
    ) -> Callable[[float], Expansion]:
        """Each ray is projected on the beams once, since only its phase changes with time."""
        if precoder is None or precoder.shape[1] > _MOST_BEAMS:
            return super().expand_in_time(band_hz, combiners, precoder)
        basis = self._basis(band_hz, np.complex64)
        stretches, nodes = 1 + self.squint * basis.nodes, len(basis.nodes)
        users, clusters, rays, _, polarizations = self.gains.shape
        beams = precoder.reshape(math.prod(self.bs_places), -1)
        sent = _projections(*self._leaving(stretches, np.complex64), beams)
        by_cluster = sent.reshape(users, nodes, clusters, rays * polarizations, -1)
        heard = self._arriving(stretches, combiners, np.complex64)
        heard = heard.reshape(users, nodes, -1, polarizations, clusters, rays)
        heard = np.ascontiguousarray(heard.transpose(0, 1, 4, 2, 5, 3))

        def at(seconds: float) -> Expansion:
            turns = phasors(2 * np.pi * (self.shifts * seconds % 1), np.complex64)
            turned = heard * turns[:, None, :, None, :, None]
            return basis.expansion(turned.reshape(*heard.shape[:4], -1) @ by_cluster)

        return at

    def matrices_at(self, seconds: Real) -> Complex:
        """The rays' responses are the same at all times, so they are formed only once."""
        users, clusters, rays, *polarizations = self.gains.shape

        def responses(places: Sequence[int], steps: Real) -> Samples:
            return _kronecker(*_factors(places, steps, np.ones(1), np.complex128), places)[:, 0]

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

    def _basis(self, band_hz: Real, dtype: Any) -> "_Basis":
        count = squint_nodes(self.aperture, np.ptp(band_hz), _TOLERANCE[np.dtype(dtype).itemsize])
        return _Basis(self.delays, band_hz, count, dtype)

    def _leaving(self, stretches: Real, dtype: Any) -> tuple[Samples, Samples]:
        """The two factors of the BS's responses, ``(users, nodes, entries, clusters × rays)``."""
        return _factors(self.bs_places, -self.departures, stretches, dtype)

    def _arriving(self, stretches: Real, combiners: Samples | None, dtype: Any) -> Samples:
        """What each ray brings: ``(users, nodes, outputs × bs_polarizations, clusters × rays)``."""
        users, clusters, rays, *polarizations = self.gains.shape
        gains = self.gains.reshape(users, -1, *polarizations).transpose(0, 2, 3, 1)
        factors = _factors(self.ms_places, self.arrivals, stretches, dtype)
        responses = _kronecker(*factors, self.ms_places)[:, :, :, None, None]
        heard = responses * gains.astype(dtype, order="C")[:, None, None]
        heard = heard.reshape(users, len(stretches), self.shape[-2], -1)
        if combiners is not None:
            heard = combiners.astype(dtype).conj().mT[:, None] @ heard
        return np.asarray(heard).reshape(users, len(stretches), -1, clusters * rays)


class _Basis:
    """Each cluster's delay times the Lagrange polynomial of each of ``count`` nodes in a band."""

    def __init__(self, delays: Real, band_hz: Real, count: int, dtype: Any) -> None:
        self._middle, self._half = (band_hz.max() + band_hz.min()) / 2, np.ptp(band_hz) / 2
        self._delays, self._dtype = delays, dtype
        self.nodes = self._middle + self._half * chebyshev.chebpts1(count)
        self._latest: tuple[Real, Samples] | None = None

    def expansion(self, terms: Samples) -> Expansion:
        """``terms`` are ``(users, nodes, clusters, outputs, inputs)``."""
        delays = np.tile(self._delays, len(self.nodes))
        return Expansion(terms.reshape(*delays.shape, *terms.shape[-2:]), delays, self)

    def __call__(self, offsets_hz: Real) -> Samples:
        # Each step of a moving channel asks for the same subcarriers.
        if (latest := self._latest) is None or not np.array_equal(latest[0], offsets_hz):
            self._latest = latest = offsets_hz.copy(), self._at(offsets_hz)
        return latest[1]

    def _at(self, offsets_hz: Real) -> Samples:
        count, delays = len(self.nodes), self._delays
        places = (offsets_hz - self._middle) / (self._half or 1.0), chebyshev.chebpts1(count)
        there, at_nodes = (chebyshev.chebvander(each, count - 1) for each in places)
        weights = np.linalg.solve(at_nodes.T, there.T).T.astype(self._dtype)
        # The users of a CDL all have the same delays.
        distinct = delays[:1] if (delays == delays[0]).all() else delays
        product = delay_phases(distinct, offsets_hz, self._dtype)[:, :, None] * weights[:, :, None]
        flat = product.reshape(len(distinct), len(offsets_hz), -1)
        return np.broadcast_to(flat, (len(delays), *flat.shape[1:]))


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
    """Two responses ``(users, stretches, entries, rays)``, whose Kronecker product is the whole."""
    rows, columns = places
    real = np.empty(0, dtype).real.dtype
    by_user = np.moveaxis(steps.reshape(len(steps), 1, -1, 2), -1, 0)
    across, up = (stretches[:, None] * each for each in by_user)
    run = columns if rows > 1 else math.isqrt(columns - 1) + 1
    if rows > 1:
        down = np.arange(rows) - (rows - 1) / 2
        along = np.arange(columns) - (columns - 1) / 2
    else:
        along = np.arange(run) - (run - 1) / 2
        down, up = np.arange(0, columns, run) + (run - columns) / 2, across
    return _wave(down.astype(real), up, dtype), _wave(along.astype(real), across, dtype)


def _wave(places: Real, steps: Real, dtype: Any) -> Samples:
    """exp(j·place·step), with the evenly spaced ``places`` as the last axis but one."""
    if places[0] != -places[-1] or len(places) < 2:
        return phasors(places[:, None] * steps[..., None, :].astype(places.dtype), dtype)
    # A product costs far less than a sine, so the waves are built from the middle outwards.
    middle = len(places) // 2
    waves: Samples = np.empty((len(places), *steps.shape), dtype)
    waves[middle] = phasors(places[middle] * steps, dtype)
    turn = phasors((places[1] - places[0]) * steps, dtype)
    for place in range(middle + 1, len(places)):
        np.multiply(waves[place - 1], turn, out=waves[place])
    np.conjugate(waves[: -middle - 1 : -1], out=waves[:middle])
    return np.moveaxis(waves, 0, -2)


def _projections(down: Samples, along: Samples, beams: Samples) -> Samples:
    """The responses of these `_factors` times ``beams``: ``(users, stretches, rays, beams)``.

    Places that lie opposite each other about the centre have conjugate responses. So the real and
    imaginary parts of one half, times the sums and differences of the beams, take half the work.
    """
    half = (len(beams) + 1) // 2
    near, far = beams[:half], beams[::-1][:half].astype(np.complex128)
    far[len(beams) // 2 :] = 0  # A place at the centre has no opposite.
    folded = np.stack([near + far, 1j * (near - far)]).astype(np.complex64, "C").view(np.float32)
    out = np.empty((*down.shape[:2], down.shape[-1], beams.shape[1]), np.complex64)
    rows = -(-half // along.shape[-2])
    for index in np.ndindex(out.shape[:2]):
        responses = _kronecker(down[index][:rows], along[index], [half])
        planes = np.stack([responses.real, responses.imag]).reshape(2 * half, -1)
        np.matmul(planes.T, folded.reshape(2 * half, -1), out=out[index].view(np.float32))
    return out


def _kronecker(down: Samples, along: Samples, places: Sequence[int]) -> Samples:
    """The responses ``(..., places, rays)``."""
    product = np.multiply(down[..., :, None, :], along[..., None, :, :], order="C")
    return product.reshape(*down.shape[:-2], -1, down.shape[-1])[..., : math.prod(places), :]
