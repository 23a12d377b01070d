"""The sample-by-sample loops of an emulated RF chain. Both work in place and carry state."""

import math
from typing import Any

import numpy as np
from numba import boolean, complex64, complex128, float64, int64

from ..mimo.kernels.compiler import kernel, reads, routine, writes


@kernel(writes(complex64, 2), int64, float64, reads(complex64, 2), float64, writes(float64, 1))
def oscillate(x: Any, clock: int, turn: float, kicks: Any, pull: float, phases: Any) -> None:
    """Rotate by ``turn`` radians a vector, plus the noise of one oscillator or of one a chain."""
    rotation = np.complex64(1)
    for at in range(len(x)):
        carrier = (turn * (clock + at)) % (2 * math.pi)
        for chain in range(x.shape[1]):
            if chain < len(phases):
                phases[chain] = pull * phases[chain] + kicks[at, chain].real
                angle = np.float32(carrier + phases[chain])
                rotation = np.complex64(complex(math.cos(angle), math.sin(angle)))
            x[at, chain] *= rotation


@routine
def _quantize(value: float, limit: float, half: float) -> float:
    """A mid-rise converter with ``half`` levels on each side of zero; with none, a limiter."""
    if half == 0:
        return min(max(value, -limit), limit)
    step = limit / half
    return float(step * (min(max(np.floor(value / step), -half), half - 1) + 0.5))


@kernel(
    *(writes(complex64, 2), boolean, complex128, complex128, reads(complex128, 1)),
    *(float64, int64, float64, writes(float64, 1)),
)
def convert(
    x: Any,
    receiving: bool,
    direct: complex,
    image: complex,
    offsets: Any,
    full_scale: float,
    bits: int,
    agc_rate: float,
    powers: Any,
) -> None:
    """The converter and the mixer's faults. Offsets and full scale are relative to √powers."""
    half = float((1 << bits) // 2)
    for at in range(len(x)):
        for chain in range(x.shape[1]):
            value = np.complex128(x[at, chain])
            if agc_rate:
                power = value.real**2 + value.imag**2
                # An overload of 12 dB, as when a beam first points at a receiver, acts at once.
                rate = 1.0 if power > 16 * powers[chain] else agc_rate
                powers[chain] += rate * (power - powers[chain])
            level = math.sqrt(powers[chain])
            if receiving:
                value = direct * value + image * value.conjugate() + level * offsets[chain]
            if level > 0:
                limit = full_scale * level
                real = _quantize(value.real, limit, half)
                value = np.complex128(complex(real, _quantize(value.imag, limit, half)))
            if not receiving:
                value = direct * value + image * value.conjugate() + level * offsets[chain]
            x[at, chain] = value
