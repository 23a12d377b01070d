"""A channel at its carrier, and one with delays, which is kept as its paths."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..matrices import Complex, Real, energy
from .paths import Paths
from .scaling import unit_power_scale

Samples = NDArray[np.complexfloating[Any, Any]]

MAX_RESPONSE_BYTES = 8e9
# An expansion has about four terms for each cycle that squint turns a path by over the band.
_MOST_SQUINT_CYCLES = 50


class Expansion(NamedTuple):
    """One draw within a band, as H_k(f) = Σ_l basis(f)[k, :, l] · terms[k, l].

    Attributes:
        terms: ``(users, terms, outputs, inputs)``.
        delays: Each term's delay in seconds, ``(users, terms)``, to within the arrays' size.
        basis: From offsets in Hz to ``(users, frequencies, terms)``.
    """

    terms: Samples
    delays: Real
    basis: Callable[[Real], Samples]

    def at(self, offsets_hz: Real) -> Samples:
        """The response ``(frequencies, users, outputs, inputs)``, which may not be contiguous."""
        users, count, *sides = self.terms.shape
        basis = self.basis(offsets_hz)
        if not basis.strides[0] and len(offsets_hz) > count:
            # Users who share a basis share one wide product, which is the quickest kind.
            side_by_side = self.terms.swapaxes(0, 1).reshape(count, -1)
            return np.asarray(basis[0] @ side_by_side).reshape(-1, users, *sides)
        flat = basis @ self.terms.reshape(users, count, -1)
        response: Samples = flat.reshape(users, -1, *sides).swapaxes(0, 1)
        return response


@dataclass(frozen=True, eq=False)
class Channel:
    """The paper's H, large-scale fading included, and its paths if the model has any."""

    matrix: Complex
    paths: Paths | None = None

    def response(self, offsets_hz: ArrayLike) -> Complex:
        """H at offsets from the carrier: ``(..., frequencies, users, ms, bs)``."""
        return self.multipath().response(offsets_hz)

    def multipath(self) -> "Multipath":
        """The same channel with its delays. One that has none is a single tap."""
        matrix = np.asarray(self.matrix)
        return TapChannel(matrix[..., None, :, :], np.zeros((*matrix.shape[:-2], 1)))


class Multipath(Channel):
    """A channel with delays. As a `Channel`, its ``matrix`` is the response at the carrier.

    Attributes:
        delays: In seconds, ``(..., users, taps)``.
        shifts: The paths' Doppler shifts in Hz, or None if they have none.
        shape: That of ``matrix``.
        aperture: The most that squint delays or advances a path at any pair of antennas, in s.
    """

    delays: Real
    shifts: Real | None = None
    shape: tuple[int, ...]
    aperture: float = 0.0

    def __init__(self) -> None:
        """There is no matrix to keep until it is asked for."""

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.shape} with {self.delays.shape[-1]} delays>"

    @cached_property
    def matrix(self) -> Complex:
        return self.response(0.0)[..., 0, :, :, :]

    @property
    def doppler_hz(self) -> float:
        """The largest Doppler shift of any path."""
        return 0.0 if self.shifts is None else float(abs(self.shifts).max())

    def multipath(self) -> Self:
        return self

    def response(self, offsets_hz: ArrayLike) -> Complex:
        offsets = np.atleast_1d(np.asarray(offsets_hz, np.float64))
        if offsets.ndim != 1 or not offsets.size or not np.isfinite(offsets).all():
            raise ValueError(f"offsets_hz is a list of finite frequencies, but it is {offsets}")
        if np.ptp(offsets) * self.aperture > _MOST_SQUINT_CYCLES:
            raise ValueError(
                f"offsets_hz span {np.ptp(offsets):g} Hz, over which these arrays squint too much: "
                f"ask for at most {_MOST_SQUINT_CYCLES / self.aperture:.3g} Hz at a time"
            )
        batch = self.shape[:-3]
        shape = (*batch, len(offsets), *self.shape[-3:])
        if (size := 16 * math.prod(shape)) > MAX_RESPONSE_BYTES:
            raise ValueError(
                f"a response of shape {shape} takes {size / 1e9:,.1f} GB, but the limit is "
                f"{MAX_RESPONSE_BYTES / 1e9:g}; ask for fewer offsets_hz, or one draw at a time"
            )
        response = np.empty(shape, np.complex128)
        for index in np.ndindex(batch):
            response[index] = self[index].expand(offsets, dtype=np.complex128).at(offsets)
        return response

    def normalized(self, mode: str) -> Self:
        """Without path loss, as `normalize` has it, by the total power of each user's paths."""
        if mode == "none":
            return self
        return self.scaled(unit_power_scale(self.powers().sum(axis=-1), mode))

    def expand(
        self,
        band_hz: Real,
        combiners: Samples | None = None,
        precoder: Samples | None = None,
        dtype: Any = np.complex64,
    ) -> Expansion:
        """W^H·H·F of one draw, good from the lowest to the highest of the offsets ``band_hz``.

        ``combiners`` W is ``(users, ms_antennas, outputs)`` and ``precoder`` F is
        ``(bs_antennas, inputs)``. Either may be left out. The accuracy follows ``dtype``.
        """
        raise NotImplementedError

    def expand_in_time(
        self, band_hz: Real, combiners: Samples | None = None, precoder: Samples | None = None
    ) -> Callable[[float], Expansion]:
        """From seconds to what `expand` gives then. All have the same delays and basis."""
        return lambda seconds: (self.at(seconds) if seconds else self).expand(
            band_hz, combiners, precoder
        )

    def matrices_at(self, seconds: Real) -> Complex:
        """One draw's ``matrix`` at each of these times, along a leading axis."""
        return np.array([self.at(each).matrix for each in seconds])

    def without_squint(self) -> Self:
        """The channel if waves crossed the arrays at once, which has far fewer terms."""
        return self

    def powers(self) -> Real:
        """The mean power that each of ``delays`` brings to an entry."""
        raise NotImplementedError

    def at(self, seconds: float) -> Self:
        """The channel after this time, in which each path has turned by its Doppler shift."""
        raise NotImplementedError

    def scaled(self, amplitudes: Real) -> Self:
        """With each user's channel multiplied by its entry of ``amplitudes``, ``(..., users)``."""
        raise NotImplementedError

    def with_delays(self, delays: Real) -> Self:
        """With other ``delays`` of the same shape."""
        raise NotImplementedError

    def plain(self) -> dict[str, Any]:
        """The arguments that make this channel again, as a message can carry them."""
        raise NotImplementedError

    def __getitem__(self, index: Any) -> Self:
        """Part of a batch."""
        raise NotImplementedError


class TapChannel(Multipath):
    """H(f) = Σ gains · exp(−2πj·f·delay), for f from the carrier.

    Args:
        gains: ``(..., users, taps, ms_antennas, bs_antennas)``.
        delays: In seconds, ``(..., users, taps)``. That of a tap with no gain is ignored.
        shifts: Doppler shifts in Hz, which broadcast to ``gains``. Without them it cannot move.
    """

    def __init__(self, gains: ArrayLike, delays: ArrayLike, shifts: ArrayLike | None = None):
        given, delays = np.asarray(gains), np.asarray(delays, np.float64)
        self.gains = given if given.dtype == np.complex64 else np.asarray(given, np.complex128)
        if self.gains.ndim < 4 or not self.gains.size or delays.shape != self.gains.shape[:-2]:
            raise ValueError(
                "gains are (..., users, taps, ms_antennas, bs_antennas) and delays "
                f"(..., users, taps), but their shapes are {self.gains.shape} and {delays.shape}"
            )
        used = self.gains.any(axis=(-2, -1))
        if not (np.isfinite(self.gains).all() and np.isfinite(delays[used]).all()):
            raise ValueError("a channel's gains and delays must be finite, but some are not")
        first = np.where(used, delays, np.inf).min(axis=-1, keepdims=True)
        self.delays = np.where(used, delays, np.where(np.isfinite(first), first, 0.0))
        self.shifts = None if shifts is None else np.asarray(shifts)
        if self.shifts is not None:
            sides = np.broadcast_shapes(self.shifts.shape[-2:], (1, 1))
            self.shifts = np.broadcast_to(self.shifts, (*delays.shape, *sides))
        self.shape = (*delays.shape[:-1], *self.gains.shape[-2:])

    @classmethod
    def from_cir(cls, a: ArrayLike, tau: ArrayLike) -> Self:
        """The channels of Sionna's ``a`` and ``tau``, with batch and time as one leading axis.

        ``a`` is ``(batch, rx, rx_antennas, 1, tx_antennas, paths, time)``, and ``tau`` is
        ``(batch, rx, 1, paths)``.
        """
        gains, delays = np.asarray(a), np.asarray(tau)
        if gains.ndim != 7 or delays.shape != (*gains.shape[:2], 1, gains.shape[5]):
            raise ValueError(
                "a is (batch, rx, rx_antennas, 1, tx_antennas, paths, time) and tau is "
                f"(batch, rx, 1, paths), but their shapes are {gains.shape} and {delays.shape}"
            )
        if gains.shape[3] != 1:
            raise ValueError(f"a has {gains.shape[3]} transmitters, but a link has one BS")
        ordered = gains[:, :, :, 0].transpose(0, 5, 1, 4, 2, 3)
        delays = np.repeat(delays[:, :, 0], gains.shape[6], axis=0)
        return cls(np.ascontiguousarray(ordered.reshape(-1, *ordered.shape[2:])), delays)

    @classmethod
    def stack(cls, channels: "list[TapChannel]") -> Self:
        """A batch of single draws, of which those with fewer taps get empty ones."""
        taps = max(each.delays.shape[-1] for each in channels)
        users, *sides = channels[0].shape
        dtype = np.result_type(*(each.gains for each in channels))
        gains = np.zeros((len(channels), users, taps, *sides), dtype)
        delays = np.zeros(gains.shape[:3])
        shifts = None if any(each.shifts is None for each in channels) else np.zeros(gains.shape)
        for draw, each in enumerate(channels):
            own = draw, slice(None), slice(each.delays.shape[-1])
            gains[own], delays[own] = each.gains, each.delays
            if shifts is not None:
                shifts[own] = each.shifts
        return cls(gains, delays, shifts)

    def expand(
        self,
        band_hz: Real,
        combiners: Samples | None = None,
        precoder: Samples | None = None,
        dtype: Any = np.complex64,
    ) -> Expansion:
        terms = self.gains.astype(dtype, copy=False)
        if combiners is not None:
            terms = combiners.astype(dtype).conj().mT[:, None] @ terms
        if precoder is not None:
            flat = terms.reshape(-1, terms.shape[-1]) @ precoder.astype(dtype)
            terms = flat.reshape(*terms.shape[:-1], -1)
        return Expansion(terms, self.delays, partial(delay_phases, self.delays, dtype=dtype))

    def powers(self) -> Real:
        total = energy(self.gains.astype(np.complex128, copy=False))[..., 0, 0]
        return total / math.prod(self.shape[-2:])

    def at(self, seconds: float) -> Self:
        if self.shifts is None:
            raise ValueError(
                "this channel has no Doppler shifts, so it cannot move with time; leave out "
                "speed_kmh and doppler, or give the TapChannel its shifts"
            )
        turns = self.shifts * np.float64(seconds) % 1.0
        gains = self.gains * phasors(2 * np.pi * turns, self.gains.dtype)
        return type(self)(gains, self.delays, self.shifts)

    def scaled(self, amplitudes: Real) -> Self:
        gains = self.gains * amplitudes[..., None, None, None]
        return type(self)(gains.astype(self.gains.dtype), self.delays, self.shifts)

    def with_delays(self, delays: Real) -> Self:
        return type(self)(self.gains, delays, self.shifts)

    def plain(self) -> dict[str, Any]:
        moves = {"shifts": self.shifts} if self.shifts is not None and self.shifts.any() else {}
        return {"gains": self.gains.astype(np.complex64, copy=False), "delays": self.delays} | moves

    def __getitem__(self, index: Any) -> Self:
        shifts = None if self.shifts is None else self.shifts[index]
        return type(self)(self.gains[index], self.delays[index], shifts)

    def __len__(self) -> int:
        if len(self.shape) == 3:
            raise TypeError("this is one draw, and has no batch axis")
        return self.shape[0]

    def __bool__(self) -> bool:
        return True


def phasors(radians: NDArray[Any], dtype: Any) -> Samples:
    """exp(j·radians). In single precision this is ten times as fast as ``np.exp``."""
    result: Samples = np.empty(radians.shape, dtype)
    angles = radians.astype(result.real.dtype, copy=False)
    result.real, result.imag = np.cos(angles), np.sin(angles)
    return result


def delay_phases(delays: Real, offsets_hz: Real, dtype: Any) -> Samples:
    """exp(−2πj·f·τ), ``(users, frequencies, taps)``."""
    return phasors((-2 * np.pi * offsets_hz)[:, None] * delays[:, None, :], dtype)
