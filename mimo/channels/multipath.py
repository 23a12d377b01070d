"""Channels with delays, which are kept as their paths and evaluated where they are needed."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..matrices import Complex, Real
from .narrowband import Channel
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
        """The response ``(frequencies, users, outputs, inputs)``, a view that is users first."""
        users, count, *sides = self.terms.shape
        flat = self.basis(offsets_hz) @ self.terms.reshape(users, count, -1)
        response: Samples = flat.reshape(users, -1, *sides).swapaxes(0, 1)
        return response


class Multipath(Channel):
    """A channel with delays. As a `Channel`, its ``matrix`` is the response at the carrier.

    Attributes:
        delays: In seconds, ``(..., users, taps)``.
        shape: That of ``matrix``.
        aperture: The most that squint delays or advances a path at any pair of antennas, in s.
    """

    delays: Real
    shape: tuple[int, ...]
    aperture: float = 0.0

    def __init__(self) -> None:
        """There is no matrix to keep until it is asked for."""

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.shape} with {self.delays.shape[-1]} delays>"

    @cached_property
    def matrix(self) -> Complex:
        return self.response(0.0)[..., 0, :, :, :]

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


def phasors(radians: NDArray[Any], dtype: Any) -> Samples:
    """exp(j·radians). In single precision this is ten times as fast as ``np.exp``."""
    result: Samples = np.empty(radians.shape, dtype)
    angles = radians.astype(result.real.dtype, copy=False)
    result.real, result.imag = np.cos(angles), np.sin(angles)
    return result


def delay_phases(delays: Real, offsets_hz: Real, dtype: Any) -> Samples:
    """exp(−2πj·f·τ), ``(users, frequencies, taps)``."""
    return phasors((-2 * np.pi * offsets_hz)[:, None] * delays[:, None, :], dtype)
