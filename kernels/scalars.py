"""Arithmetic on single complex numbers, for use inside a kernel."""

import math

from .compiler import routine


@routine
def phasor(angle: float) -> complex:
    """exp(j·angle)."""
    return complex(math.cos(angle), math.sin(angle))


@routine
def squared(value: complex) -> float:
    """|value|²."""
    return value.real * value.real + value.imag * value.imag
