"""Rapp's model of a solid-state power amplifier."""

import math
from typing import Any

import numpy as np
from numba import float64, int64
from numba.types import Tuple, UniTuple

from ...kernels.compiler import routine
from ...kernels.draws import polynomial, squared_radius
from ...kernels.lanes import as_floats, clip, floor, fma, load, sqrt, store, truncate

# A polynomial with so many terms is as exact as single precision.
_TERMS = 10
_EXPONENTIAL = tuple(math.log(2) ** n / math.factorial(n) for n in reversed(range(8)))

#: The type of a `RappAmplifier`'s curve, and the curve that stands for no amplifier.
CURVE = Tuple((float64, float64, int64, float64, UniTuple(float64, _TERMS)))
NO_CURVE = 0.0, 0.0, 0, 0.0, (0.0,) * _TERMS


class RappAmplifier:
    """y = x / (1 + u^p)^(1/2p), where u = |x|²/saturation and p is the smoothness.

    Attributes:
        curve: What `compress` takes. It has the u of a sample of power 1, the least u that
            matters, p's whole and fractional parts, and the gain as a polynomial in u^p.
    """

    def __init__(self, saturation: float, smoothness: float) -> None:
        fit = np.polynomial.Chebyshev.interpolate(
            lambda v: (1 + v) ** (-0.5 / smoothness), _TERMS - 1, [0, 1]
        )
        terms = fit.convert(kind=np.polynomial.Polynomial).coef
        gain = tuple(np.pad(terms, (0, _TERMS - len(terms)))[::-1].tolist())
        least, whole = 1e-9 ** (1 / smoothness), int(smoothness)
        self.curve = 1 / saturation, least, whole, float(smoothness - whole), gain


@routine
def _fractional_power(u: Any, exponent: float) -> Any:
    """u^exponent, for both between 0 and 1."""
    word = truncate(clip(u, 0, 1 - 2.0**-24) * 2.0**31) << 1
    doublings = squared_radius(word) * (-exponent / math.log(2))
    whole = floor(doublings + 0.5)
    return as_floats((truncate(whole) + 127) << 23) * polynomial(_EXPONENTIAL, doublings - whole)


@routine
def compress(tile: Any, columns: int, curve: Any, spare: Any) -> None:
    """Pass each sample of a tile through an amplifier."""
    scale, least, whole, fraction, coefficients = curve
    # Two short loops overlap their iterations better than one long one.
    for row in range(0, 2 * columns, 2):
        real, imaginary = load(tile, row), load(tile, row + 1)
        drive = fma(real, real, imaginary * imaginary) * scale
        # gain(u) = gain(1/u)/√u, so the polynomial need only reach saturation.
        beyond = 1 / sqrt(clip(drive, 1, math.inf))
        store(spare, row, beyond)
        store(spare, row + 1, clip(drive, least, beyond * beyond))
    for row in range(0, 2 * columns, 2):
        drive = load(spare, row + 1)
        raised = drive * _fractional_power(drive, fraction) if fraction else drive
        for _ in range(1, whole):
            raised = raised * drive
        gain = polynomial(coefficients, raised) * load(spare, row)
        store(tile, row, load(tile, row) * gain)
        store(tile, row + 1, load(tile, row + 1) * gain)
