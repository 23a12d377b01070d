"""Flat channels that change with time, as they do when the users move."""

import math
from typing import Any

import numpy as np

from ..arrays import ArraySize
from . import MODELS
from .drawing import draw_channel
from .multipath import Channel, Multipath, TapChannel
from .options import Options
from .paths import DrawnPaths, Paths
from .rays import RayChannel
from .registry import model_info

#: A Rayleigh channel is the sum of this many independent ones, each with its own Doppler shift.
RAYLEIGH_TERMS = 16


class FadingChannel:
    """Clarke's model: every path keeps its angles and turns at its own Doppler shift.

    The shifts are ``doppler``·cos θ cycles for each unit of time, with θ uniform. So the channel
    at any one time is distributed as `draw_channel`'s, which takes the other arguments, and its
    correlation over a time τ is J₀(2π·doppler·τ).

    Attributes:
        moving: The channel at time 0, with its paths' shifts.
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
        info = model_info(model)
        self.moving: Multipath
        self.paths: Paths | None = None
        if not (info.built_in and info.name in MODELS):
            carrier = {"carrier_ghz": geometry.get("carrier_ghz", Options.carrier_ghz)}
            geometry["speed_kmh"] = doppler / Options(1, 1, 1, speed_kmh=1, **carrier).doppler_hz
            drawn = draw_channel(
                model, rng, users=users, large_scale=large_scale, **sizes, **geometry
            )
            self.moving = drawn.multipath()
            return
        draws = RAYLEIGH_TERMS if info.name == "rayleigh" else None
        drawn = draw_channel(
            model, rng, users=users, draws=draws, large_scale=(1, 1), **sizes, **geometry
        )
        amplitudes = np.sqrt(rng.uniform(*large_scale, (users, 1)))
        if isinstance(paths := drawn.paths, DrawnPaths):
            terms = paths.departures.shape[-2]
            real, imaginary = rng.normal(0, math.sqrt(0.5 / terms), (2, users, terms))
            gains = (amplitudes * (real + 1j * imaginary))[:, None, :, None, None]
            shifts = doppler * np.cos(rng.uniform(0, np.pi, (users, 1, terms)))
            directions = paths.departures[:, None], paths.arrivals[:, None]
            arrays = Options(users, bs_antennas, ms_antennas, squint=False)
            self.paths, self.moving = (
                paths,
                RayChannel.from_first_antennas(
                    gains, np.zeros((users, 1)), *directions, shifts, arrays
                ),
            )
        else:
            taps = drawn.matrix.swapaxes(0, 1) * amplitudes[..., None, None] / RAYLEIGH_TERMS**0.5
            shifts = doppler * np.cos(rng.uniform(0, np.pi, (users, RAYLEIGH_TERMS, 1, 1)))
            self.moving = TapChannel(taps, np.zeros(taps.shape[:2]), shifts)

    def at(self, time: float) -> Channel:
        """The channel at any time, earlier or later."""
        return Channel(self.moving.at(time).matrix, self.paths)
