"""The carrier's phase through a burst, from the known symbols in it."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..filters.pulses import Real
from ..scipy_parts import scipy_part
from .detection import summit

_PADDING = 8


def carrier(cycles: float, count: int) -> NDArray[np.complex64]:
    """exp(j2π · cycles · n) as a column, from two short tables, since exponentials are slow."""
    steps = 2j * np.pi * cycles * np.arange(math.isqrt(count) + 1)
    product = np.outer(np.exp(steps * len(steps)), np.exp(steps))
    return product.reshape(-1, 1)[:count].astype(np.complex64)


def carrier_phases(
    stripped: NDArray[np.complex128], at: NDArray[Any], preamble: int, spacing: int
) -> tuple[Real, float]:
    """The phase at every symbol, but for a constant, and its mean rise in cycles a symbol.

    Args:
        stripped: The known symbols as heard over what was sent, ``(known, channels)``.
        at: Their places in the burst, of which the first ``preamble`` follow one another.
        spacing: The distance between pilots, in symbols.
    """
    fft = scipy_part("fft")
    symbols = at[-1] + 1
    line = np.zeros(symbols, np.complex128)
    line[at] = stripped @ stripped[:preamble].mean(axis=0).conj()
    size = fft.next_fast_len(_PADDING * symbols)
    # Pilots alone cannot tell frequencies apart that differ by a cycle between two of them.
    side = size // (2 * max(spacing, preamble))
    power = abs(fft.fft(line, size).take(np.arange(-side, side + 1))) ** 2
    cycles = (summit(power) - side) / size
    steady = 2 * np.pi * cycles * np.arange(symbols)
    return steady + _wander(line * np.exp(-1j * steady), at, spacing), cycles


def _wander(line: NDArray[np.complex128], at: NDArray[Any], spacing: int) -> Real:
    """The phase of a moving average, over the window that best predicts each part from the rest.

    That is a long window in noise, and a short one where the oscillators themselves are noisy.
    """
    starts = np.arange(0, len(line), spacing)
    sums = np.add.reduceat(line, starts)
    cell = at // spacing
    counts = np.bincount(cell, minlength=len(starts))
    used = counts > 0
    sums, centres = sums[used], np.bincount(cell, at, len(starts))[used] / counts[used]
    best, fit = np.full(len(sums), sums.sum()), _fit(sums, sums.sum() - sums)
    for reach in (32, 8, 3, 1):
        window = reach + 1.0 - abs(np.arange(-reach, reach + 1))
        smooth = np.convolve(sums, window)[reach:-reach]
        if (score := _fit(sums, smooth - window[reach] * sums)) > fit:
            best, fit = smooth, score
    return np.asarray(np.interp(np.arange(len(line)), centres, np.unwrap(np.angle(best))))


def _fit(sums: NDArray[np.complex128], predicted: NDArray[np.complex128]) -> float:
    return float((sums * np.exp(-1j * np.angle(predicted))).real.sum())
