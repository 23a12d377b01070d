"""A channel as a matrix for each delay: the form of ray tracers' and Sionna's impulse responses."""

import math
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..matrices import Real, energy
from .multipath import Expansion, Multipath, Samples, delay_phases, phasors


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
        return {"gains": self.gains.astype(np.complex64, copy=False), "delays": self.delays}

    def __getitem__(self, index: Any) -> Self:
        shifts = None if self.shifts is None else self.shifts[index]
        return type(self)(self.gains[index], self.delays[index], shifts)

    def __len__(self) -> int:
        if len(self.shape) == 3:
            raise TypeError("this is one draw, and has no batch axis")
        return self.shape[0]

    def __bool__(self) -> bool:
        return True
