"""Routines that follow the carrier's phase through a burst, from the known symbols in it.

They run inside a kernel, and Python cannot call them. Their argument ``line`` holds each known
symbol as it was heard, divided by what was sent, with the channels combined. ``at`` holds the
places of those symbols in the burst. Pilots are ``spacing`` symbols apart.
"""

import math
from typing import Any

import numpy as np
from numba import complex128, int64, uint64
from numba.types import Tuple

from ...kernels.compiler import reads, routine
from ...kernels.lanes import peek
from ...kernels.scalars import phasor, squared
from ..scipy_parts import scipy_part
from .fourier import roots_of_unity

_PADDING = 8
_REACHES = 32, 8, 3, 1

#: The type of what `zoom_tables` gives.
ZOOM = Tuple((int64, int64, *[reads(complex128, 1)] * 3))


def zoom_tables(at: Any, preamble: int, spacing: int) -> tuple[Any, ...]:
    """Bluestein's chirps, for the bins from −side to side of a much longer transform."""
    fft, symbols = scipy_part("fft"), int(at[-1]) + 1
    bins = fft.next_fast_len(_PADDING * symbols)
    # Pilots alone cannot tell frequencies apart that differ by a cycle between two of them.
    side = bins // (2 * max(spacing, preamble))
    size = fft.next_fast_len(symbols + 2 * side, real=True)
    lags = np.arange(size)
    lags[2 * side + 1 :] -= size
    chirp = np.exp(-1j * np.pi / bins * (at * (at - 2 * side) % (2 * bins)))
    spectrum = fft.fft(np.exp(1j * np.pi / bins * (lags**2 % (2 * bins)))) / size
    tables = chirp, spectrum, roots_of_unity(size)
    for table in tables:
        table.setflags(write=False)
    return bins, side, *tables


@routine
def spread(line: Any, at: Any, chirp: Any, out: Any) -> None:
    """Put each known symbol in its place among zeros, as the zoomed transform takes them."""
    for n in range(len(out)):
        out[uint64(n)] = 0j
    for n in range(len(at)):
        out[at[n]] = line[n] * chirp[n]


@routine
def gather(line: Any, at: Any, spacing: int, rate: float, sums: Any, centres: Any) -> int:
    """Sum each ``spacing`` of the burst without the steady ``rate``, and count those sums."""
    count, members, total, places = 0, 0, 0j, 0
    for n in range(len(at)):
        total += line[n] * phasor(-rate * at[n])
        members, places = members + 1, places + at[n]
        if n + 1 == len(at) or at[n + 1] // spacing != at[n] // spacing:
            sums[count], centres[count] = total, places / members
            count, members, total, places = count + 1, 0, 0j, 0
    return count


@routine
def _agreement(value: complex, predicted: complex) -> float:
    size = math.sqrt(squared(predicted))
    return (value * predicted.conjugate()).real / size if size else value.real


@routine
def smooth(sums: Any, best: Any, trial: Any) -> None:
    """Fill ``best`` with a moving average, whose window best predicts each sum from the rest.

    That is a long window in noise, and a short one where the oscillators themselves are noisy.
    """
    total, fit = 0j, 0.0
    for n in range(len(sums)):
        total += sums[n]
    for n in range(len(sums)):
        best[n] = total
        fit += _agreement(sums[n], total - sums[n])
    for reach in _REACHES:
        score = 0.0
        for n in range(len(sums)):
            rest = 0j
            for other in range(max(n - reach, 0), min(n + reach + 1, len(sums))):
                if other != n:
                    rest += (reach + 1.0 - abs(other - n)) * peek(sums, other)
            trial[n] = rest + (reach + 1.0) * sums[n]
            score += _agreement(sums[n], rest)
        # With only two sums all windows tie, and rounding must not choose among them.
        if score > fit + 1e-12 * abs(fit):
            fit = score
            for n in range(len(sums)):
                best[n] = trial[n]


@routine
def turn_back(averages: Any, centres: Any, rate: float, turns: Any) -> None:
    """exp(−j·phase) at every symbol: the steady ``rate``, and straight lines between averages."""
    first, centre, phase = 0, 0.0, math.atan2(averages[0].imag, averages[0].real)
    for n in range(len(centres) + 1):
        slope, stop = 0.0, len(turns) if n == len(centres) else math.ceil(centres[n])
        if 0 < n < len(centres):
            change = averages[n] * averages[n - 1].conjugate()
            slope = math.atan2(change.imag, change.real) / (centres[n] - centre)
        turn = phasor(-(phase + slope * (first - centre) + rate * first))
        step = phasor(-(slope + rate))
        for symbol in range(first, stop):
            turns[uint64(symbol)] = turn
            turn *= step
        if n < len(centres):
            first, centre, phase = stop, centres[n], phase + slope * (centres[n] - centre)
