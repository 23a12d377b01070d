"""The sample-by-sample loop of an emulated bank of RF chains."""

import math
from typing import Any

import numpy as np
from numba import boolean, complex64, complex128, float64, int64

from ...kernels.compiler import kernel, reads, routine, writes


@routine
def _convert(value: float, limit: float, half: float) -> float:
    """A mid-rise converter with ``half`` levels on each side of zero; with none, a limiter."""
    if not limit > 0:
        return value
    if half == 0:
        return min(max(value, -limit), limit)
    step = limit / half
    return float(step * (min(max(np.floor(value / step), -half), half - 1) + 0.5))


@kernel(
    *(reads(complex64, 2), writes(complex64, 2), boolean, reads(complex64, 2), float64),
    *(int64, float64, float64, float64, writes(float64, 1)),
    *(complex128, complex128, reads(complex128, 1)),
    *(float64, int64, float64, writes(float64, 1)),
)
def impair(
    x: Any,
    out: Any,
    receiving: bool,
    noise: Any,
    noise_std: float,
    clock: int,
    turn: float,
    phase_std: float,
    pull: float,
    phases: Any,
    direct: complex,
    image: complex,
    offsets: Any,
    full_scale: float,
    bits: int,
    agc_rate: float,
    powers: Any,
) -> None:
    """Pass ``x`` through the chains. ``phases`` and ``powers`` carry state to the next call.

    ``noise`` has unit variance: first a column for each oscillator if ``phase_std``, then one for
    each chain if ``noise_std``. ``offsets`` and ``full_scale`` are relative to √powers.
    """
    chains, half = x.shape[1], float((1 << bits) // 2)
    rotation = 1.0 + 0j
    for at in range(len(x)):
        cycles = turn * (clock + at) / (2 * math.pi)
        carrier = 2 * math.pi * (cycles - np.floor(cycles))
        for chain in range(chains):
            if chain < len(phases) and (turn or phase_std):
                if phase_std:  # a real part has half of the variance
                    kick = math.sqrt(2) * phase_std * noise[at, chain].real
                    phases[chain] = pull * phases[chain] + kick
                angle = np.float32(carrier + phases[chain])
                rotation = complex(math.cos(angle), math.sin(angle))
            value = complex(x[at, chain])
            if noise_std:
                value += noise_std * noise[at, noise.shape[1] - chains + chain]
            if agc_rate:
                power = value.real**2 + value.imag**2
                # An overload of 12 dB, as when a beam first points at a receiver, acts at once.
                rate = 1.0 if power > 16 * powers[chain] else agc_rate
                powers[chain] += rate * (power - powers[chain])
            level = math.sqrt(powers[chain])
            if receiving:
                value *= rotation
                value = direct * value + image * value.conjugate() + level * offsets[chain]
            limit = full_scale * level
            value = complex(_convert(value.real, limit, half), _convert(value.imag, limit, half))
            if not receiving:
                value = direct * value + image * value.conjugate() + level * offsets[chain]
                value *= rotation
            out[at, chain] = value
