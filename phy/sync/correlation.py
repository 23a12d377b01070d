"""The correlation of samples with known taps, in the time domain, for use inside a kernel."""

from typing import Any

import numpy as np

from ...kernels.compiler import routine
from ...kernels.lanes import PAIRS, floats, fma, load_at, peek, store_at, times_i
from ...kernels.scalars import squared


@routine
def correlate(x: Any, first: int, step: int, taps: Any, rows: int, out: Any) -> None:
    """``out[n] = Σ_k taps[k] · x[first + n + k × step]``, for ``n`` below ``rows``.

    Both frames need `PAIRS` samples to spare after those.
    """
    width = x.shape[1]
    for at in range(0, rows * width, PAIRS):
        by_real = by_imaginary = floats(0)
        for k in range(len(taps)):
            tap, samples = peek(taps, k), load_at(x, (first + k * step) * width + at)
            by_real = fma(samples, tap.real, by_real)
            by_imaginary = fma(samples, tap.imag, by_imaginary)
        store_at(out, at, by_real + times_i(by_imaginary))


@routine
def row_power(x: Any, row: int) -> float:
    """The power of one row of a frame, summed over its channels."""
    total = 0.0
    for at in range(row * x.shape[1], (row + 1) * x.shape[1]):
        total += squared(np.complex128(peek(x, at)))
    return total
