"""A `Detector`'s search, as one kernel."""

import math
from typing import Any

import numpy as np
from numba import complex64, complex128, int64, uint64

from ...kernels.compiler import kernel, reads, routine
from ...kernels.lanes import peek
from ...kernels.scalars import phasor, squared
from .fourier import convolved_power, fft
from .peaks import greatest, refine

# How far a peak must stand above the mean of the spectrum around it. Noise gets there with a
# probability of e^-24 in each bin.
_THRESHOLD = 24.0
# Likewise for the products. This only saves work, so noise may often pass it.
_LIKELY = 5.0


@routine
def _products(x: Any, first: int, lag: int, products: Any, sums: Any) -> None:
    """Each sample times the conjugate of the one ``lag`` before, and their running energy."""
    width, energy = x.shape[1], 0.0
    sums[0] = 0.0
    for n in range(len(sums) - 1):
        product = 0j
        for at in range((first + n) * width, (first + n + 1) * width):
            product += np.complex128(peek(x, at + lag * width)) * peek(x, at).conjugate()
        energy += squared(product)
        products[uint64(n)], sums[uint64(n + 1)] = product, energy
    for n in range(len(sums) - 1, len(products)):
        products[uint64(n)] = 0j


@routine
def _normalize(metric: Any, sums: Any, count: int) -> None:
    """Divide each squared correlation of ``count`` products by its mean in noise."""
    # The floor keeps rounding errors in digital silence from passing for a signal.
    least = 1e-12 * sums[-1] + 1e-300
    for at in range(len(metric)):
        metric[uint64(at)] /= (peek(sums, at + count) - peek(sums, at) + least) / count


@routine
def _spectrum(x: Any, start: int, conjugate: Any, roots: Any, work: Any, power: Any) -> None:
    """The power at each carrier offset, of the samples from ``start`` on without the waveform."""
    width, (line, spare) = x.shape[1], work
    for at in range(len(power)):
        power[uint64(at)] = 0.0
    for channel in range(width):
        for at in range(len(conjugate)):
            line[uint64(at)] = peek(x, (start + at) * width + channel) * peek(conjugate, at)
        for at in range(len(conjugate), len(power)):
            line[uint64(at)] = 0j
        line, spare = fft(line, spare, roots)
        for at in range(len(power)):
            power[uint64(at)] += squared(peek(line, at))


@routine
def _carrier(power: Any, lag: int) -> tuple[float, float]:
    """The likeliest offset, and how far it stands above those within the waveform's band."""
    size = len(power)
    peak, side, around = greatest(power, 0, size), size // (2 * lag), 0.0
    for at in range(peak - side, peak + side):
        around += power[at - size if at >= size else at]
    offset = (peak + refine((power[peak - 1], power[peak], power[(peak + 1) % size]))) / size
    return (offset + 0.5) % 1 - 0.5, power[peak] / (around / (2 * side) + 1e-300)


@routine
def _best_start(x: Any, near: int, reach: int, conjugate: Any, offset: float, turned: Any) -> int:
    """The start within ``reach`` at which the waveform, at this carrier offset, fits best."""
    width, turn, step = x.shape[1], 1 + 0j, phasor(-2 * math.pi * offset)
    for at in range(len(conjugate)):
        turned[uint64(at)] = peek(conjugate, at) * turn
        turn *= step
    best, most = near, -1.0
    for start in range(near - reach, near + reach + 1):
        power = 0.0
        for channel in range(width):
            total = 0j
            for at in range(len(conjugate)):
                total += peek(x, (start + at) * width + channel) * peek(turned, at)
            power += squared(total)
        if power > most:
            best, most = start, power
    return best


@kernel(
    *(reads(complex64, 1), int64, reads(complex128, 1), reads(complex128, 1)),
    *(reads(complex128, 1), int64, reads(complex64, 2), int64),
)
def first_sighting(
    conjugate: Any,
    lag: int,
    correlator: Any,
    roots: Any,
    offset_roots: Any,
    cells: int,
    x: Any,
    first_cell: int,
) -> tuple[int, int, float]:
    """The first cell from ``first_cell`` on with a sighting, or ``cells``; its start and offset.

    ``x`` has ``cells + 1`` lengths of the waveform, and ``2 × lag`` samples more on each side.
    """
    length, reach, size = len(conjugate), 2 * lag, max(len(roots), len(offset_roots))
    line, spare = np.empty(size, np.complex128), np.empty(size, np.complex128)
    sums, metric = np.empty((cells + 1) * length - lag), np.empty(cells * length)
    power = np.empty(len(offset_roots))
    _products(x, reach, lag, line, sums)
    convolved_power(line, spare, correlator, roots, metric)
    _normalize(metric, sums, length - lag)
    for cell in range(first_cell, cells):
        start = reach + greatest(metric, cell * length, (cell + 1) * length)
        if not metric[start - reach] > _LIKELY:
            continue
        for is_refined in range(2):
            _spectrum(x, start, conjugate, offset_roots, (line, spare), power)
            offset, contrast = _carrier(power, lag)
            if is_refined:
                return cell, start, offset
            if contrast < _THRESHOLD:
                break
            start = _best_start(x, start, reach, conjugate, offset, line)
    return cells, 0, 0.0
