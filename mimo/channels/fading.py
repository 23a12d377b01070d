"""Channels that change with time, as they do when the users move."""

import math
from typing import Any

import numpy as np

from ..arrays import ArraySize
from ..matrices import adjoint
from . import MODELS, Channel, draw_channel, model_info
from .options import Options

#: A Rayleigh channel is the sum of this many independent ones, each with its own Doppler shift.
_RAYLEIGH_TERMS = 16


class FadingChannel:
    """Clarke's model: every path keeps its angles and turns at its own Doppler shift.

    The shifts are ``doppler``·cos θ cycles for each unit of time, with θ uniform. So the channel
    at any one time is distributed as `draw_channel`'s, which takes the other arguments, and its
    correlation over a time τ is J₀(2π·doppler·τ).
    """

    def __init__(
        self,
        model: str,
        rng: np.random.Generator,
        doppler: float,
        *,
        users: int,
        bs_antennas: ArraySize,
        ms_antennas: ArraySize,
        large_scale: tuple[float, float] = (0.5, 1.5),
        **geometry: Any,
    ) -> None:
        sizes: dict[str, Any] = {"bs_antennas": bs_antennas, "ms_antennas": ms_antennas}
        info, self._moving = model_info(model), None
        if not (info.built_in and info.name in MODELS):
            # At the speed whose largest shift is 1 Hz, time is in cycles of that shift.
            carrier = {"carrier_ghz": geometry.get("carrier_ghz", Options.carrier_ghz)}
            geometry["speed_kmh"] = 1 / Options(1, 1, 1, speed_kmh=1, **carrier).doppler_hz
            drawn = draw_channel(
                model, rng, users=users, large_scale=large_scale, **sizes, **geometry
            )
            self._moving, self._doppler = drawn.multipath(), doppler
            return
        draws = _RAYLEIGH_TERMS if info.name == "rayleigh" else None
        self._drawn = draw_channel(
            model, rng, users=users, draws=draws, large_scale=(1, 1), **sizes, **geometry
        )
        self._gains = np.sqrt(rng.uniform(*large_scale, (users, 1))).astype(np.complex128)
        if self._drawn.paths is None:
            terms = _RAYLEIGH_TERMS
        else:
            terms = self._drawn.paths.bs.shape[-1]
            entries = math.prod(self._drawn.matrix.shape[-2:])
            real, imaginary = rng.normal(0, math.sqrt(entries / 2), (2, users, terms))
            self._gains = self._gains * (real + 1j * imaginary)
        self._gains /= math.sqrt(terms)
        self._shifts = doppler * np.cos(rng.uniform(0, np.pi, (users, terms)))

    def at(self, time: float) -> Channel:
        """The channel at any time, earlier or later."""
        if self._moving is not None:
            return self._moving.at(self._doppler * time)
        gains = self._gains * np.exp(2j * np.pi * self._shifts * time)
        paths = self._drawn.paths
        if paths is None:
            return Channel(np.einsum("kt,tkab->kab", gains, self._drawn.matrix))
        return Channel((paths.ms * gains[:, None, :]) @ adjoint(paths.bs), paths)
