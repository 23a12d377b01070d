"""Soft bits for the decoder: a word of eight int8 for each symbol, with its first bit lowest."""

import threading
from functools import cache
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numba import complex64, float32, int64, uint64
from numpy.typing import NDArray

from ...kernels.compiler import kernel, reads, routine, writes
from ...kernels.frames import Frame, as_input, check_output
from ...kernels.lanes import peek
from .qam import ORDERS, SOFT_UNIT, axis_llrs, levels
from .slot import SlotLayout

# Exact LLRs are looked up, by SINR and by coordinate. A float's upper bits are its logarithm, in
# eight steps an octave: the rows run from -21 to 39 dB. The first is for an erasure, and is zero.
_LOWEST_ROW, _ROWS, _BINS = (127 - 7) * 8, 160, 512
_WORDS = np.zeros((len(ORDERS) + 1, _ROWS, _BINS), np.uint64)
_BINS_PER_UNIT = np.zeros((len(ORDERS) + 1, _ROWS), np.float32)
_filling = threading.Lock()
_RUN = 1024

#: An SINR that leaves it all to the pilots.
UNKNOWN_SINR = 1e6

Sinr = NDArray[np.float32]


class Distortion(NamedTuple):
    """What the pilots show of each stream, beyond the SINR that the equalizer claims.

    Attributes:
        correction: Restores a gain of 1.
        scale: Times 1/SINR is the noise of an element,
        floor: once this is added.
    """

    correction: NDArray[np.complex64]
    scale: Sinr
    floor: Sinr

    def applied_to(self, sinr: Sinr) -> Sinr:
        return np.asarray(sinr / (self.scale + self.floor * sinr), np.float32)


@kernel(
    *(reads(complex64, 2), reads(int64, 1), reads(complex64, 2), reads(float32, 2)),
    *(writes(complex64, 1), writes(float32, 1), writes(float32, 1)),
)
def _measure(
    symbols: Any, pilots: Any, sent: Any, sinr: Any, corrections: Any, scales: Any, floors: Any
) -> None:
    """Fit each stream's pilots, each of which is weighted by its own SINR."""
    y, claimed = np.empty(len(pilots), np.complex64), np.empty(len(pilots), np.float32)
    for stream in range(len(scales)):
        s = sent[:, stream]
        for n in range(len(pilots)):
            y[n], claimed[n] = symbols[pilots[n], stream], sinr[pilots[n] % len(sinr), stream]
        count, floor, excess, gain, weights = 0, 0.0, 1.0, 1.0 + 0j, 0.0
        for n in range(len(y)):
            count += claimed[n] > 0
        if count < 4:
            continue
        for step in range(4):
            gain, weights, excess, slope = 0j, 0.0, 0.0, 0.0
            for n in range(len(y)):
                weight = claimed[n] / (1 + floor * claimed[n])
                gain, weights = gain + weight * y[n] * s[n].conjugate(), weights + weight
            gain /= weights
            for n in range(len(y)):
                weight, error = claimed[n] / (1 + floor * claimed[n]), y[n] - gain * s[n]
                share = weight * (error.real**2 + error.imag**2) / (count - 1)
                excess, slope = excess + share, slope + weight * share
            if step < 3 and slope > 0:
                # Newton's step towards 1/excess = 1, which is exact where the SINR is flat.
                floor = max(floor + excess * (excess - 1) / slope, 0.0)
        # A gain that differs from 1 by no more than its own error is taken for 1.
        doubt, offset = excess / weights, abs(gain - 1) ** 2
        gain = 1 + (gain - 1) * (1 - doubt / offset) if offset > doubt else 1.0 + 0j
        power = abs(gain) ** 2
        corrections[stream] = 1 / gain if power > 1e-12 else 0j
        scales[stream] = max(excess / power, 1e-12) if power > 1e-12 else 1e12
        floors[stream] = floor * scales[stream]


def measure(layout: SlotLayout, symbols: Frame, sinr: Sinr) -> Distortion:
    """Compare a slot's pilots with those sent. ``sinr`` is as for `demap`."""
    width = layout.width
    found = Distortion(np.ones(width, np.complex64), np.ones(width, "f"), np.zeros(width, "f"))
    if len(layout.pilots):
        symbols, sinr = _checked(layout, symbols, sinr)
        _measure(symbols, layout.pilots, layout.pilot_symbols, sinr, *found)
    return found


def _checked(layout: SlotLayout, symbols: Frame, sinr: Sinr) -> tuple[Frame, Sinr]:
    if len(symbols) != layout.elements or not len(sinr):
        raise ValueError(
            f"a slot needs {layout.elements} vectors and at least one of SINRs, "
            f"but has {len(symbols)} and {len(sinr)}"
        )
    width = layout.width
    return as_input("symbols", symbols, np.complex64, width), as_input(
        "sinr", sinr, np.float32, width
    )


@cache
def fill_table(bits: int) -> None:
    with _filling:
        if bits and not _BINS_PER_UNIT[bits // 2].any():
            middles = (np.arange(_ROWS, dtype=np.int32) + _LOWEST_ROW << 20) + (1 << 19)
            sinr = middles.view(np.float32)[:, None]
            per_unit = _BINS / 2 / (levels(bits).max() + 4 * np.sqrt(0.5 / sinr))
            llrs = axis_llrs((np.arange(_BINS) + 0.5 - _BINS / 2) / per_unit, bits, sinr)
            soft = _WORDS[bits // 2].view(np.int8).reshape(_ROWS, _BINS, 8)
            soft[1:, :, :bits:2] = np.rint(SOFT_UNIT * llrs[1:]).clip(-127, 127)
            _BINS_PER_UNIT[bits // 2] = per_unit[:, 0]


@routine
def _look_ups(
    sinr: Any,
    first_rows: Any,
    corrections: Any,
    scales: Any,
    floors: Any,
    bins_per_unit: Any,
    factors: Any,
    starts: Any,
) -> None:
    """For each SINR, where its row of the table starts, and what takes a symbol to its bins."""
    for group in range(len(starts)):
        claimed, real, imaginary = sinr[group % len(sinr)], factors[0, group], factors[1, group]
        for c in range(len(claimed)):
            ratio = np.float32(claimed[c] / (scales[c] + floors[c] * claimed[c]))
            row = first_rows[c] + min(max((ratio.view(np.int32) >> 20) - _LOWEST_ROW, 0), _ROWS - 1)
            per_unit, starts[group, c] = peek(bins_per_unit, row), row * _BINS
            real[c], imaginary[c] = corrections[c].real * per_unit, corrections[c].imag * per_unit


@routine
def _bin(coordinate: float) -> Any:
    place = coordinate + np.float32(_BINS // 2)
    place = place if place > np.float32(0) else np.float32(0)
    return np.int32(place if place < np.float32(_BINS - 1) else np.float32(_BINS - 1))


@routine
def _look_up(parts: Any, factors: Any, starts: Any, words: Any, places: Any, out: Any) -> None:
    """A run at a time: the first loop is of vector instructions, and the second of plain loads."""
    done = phase = 0
    in_phase, quadrature = places[0], places[1]
    while done < len(out):
        count = min(len(in_phase), len(starts) - phase, len(out) - done)
        y, target, start = parts[2 * done :], out[done:], starts[phase:]
        real, imaginary = factors[0, phase:], factors[1, phase:]
        for n in range(count):
            i, q = peek(y, 2 * n), peek(y, 2 * n + 1)
            in_phase[n] = start[n] + _bin(i * real[n] - q * imaginary[n])
            quadrature[n] = start[n] + _bin(i * imaginary[n] + q * real[n])
        for n in range(count):
            target[n] = peek(words, in_phase[n]) | peek(words, quadrature[n]) << np.uint64(8)
        done, phase = done + count, (phase + count) % len(starts)


@kernel(
    *(reads(float32, 1), reads(float32, 2), reads(int64, 1), reads(int64, 1)),
    *(reads(complex64, 1), reads(float32, 1), reads(float32, 1)),
    *(reads(float32, 1), reads(uint64, 1), writes(uint64, 1)),
)
def _demap(
    parts: Any,
    sinr: Any,
    first_rows: Any,
    pilots: Any,
    corrections: Any,
    scales: Any,
    floors: Any,
    bins_per_unit: Any,
    words: Any,
    out: Any,
) -> None:
    # A few SINRs are repeated until they fill a run.
    rows, width = len(sinr) * max(1, _RUN // sinr.size), sinr.shape[1]
    factors, starts = np.empty((2, rows, width), np.float32), np.empty((rows, width), np.int32)
    _look_ups(sinr, first_rows, corrections, scales, floors, bins_per_unit, factors, starts)
    places = np.empty((2, _RUN), np.int32)
    _look_up(parts, factors.reshape(2, -1), starts.reshape(-1), words, places, out)
    for pilot in pilots:
        for column in range(width):
            out[pilot * width + column] = 0


def demap(
    layout: SlotLayout,
    symbols: Frame,
    sinr: Sinr,
    bits: list[int],
    distortion: Distortion,
    out: NDArray[np.uint64],
) -> None:
    """Write the word of each of a slot's symbols, ``(elements, width)``, to ``out``.

    ``sinr`` is ``(rows, width)``, and repeats along the slot: it may have one row, or one for each
    subcarrier or element. ``bits`` is each stream's bits per symbol, or 0 to give zeros.
    """
    symbols, sinr = _checked(layout, symbols, sinr)
    check_output("out", out, np.uint64, symbols.shape)
    for order in set(bits):
        fill_table(order)
    first_rows = np.array(bits, np.int64).reshape(layout.width) // 2 * _ROWS
    parts, tables = symbols.ravel().view(np.float32), (_BINS_PER_UNIT.ravel(), _WORDS.ravel())
    _demap(parts, sinr, first_rows, layout.pilots, *distortion, *tables, out.ravel())


@kernel(reads(uint64, 2), reads(int64, 1), reads(int64, 2), writes(uint64, 1))
def _gather(slot: Any, data: Any, plan: Any, out: Any) -> None:
    """``plan`` has each used column, the place of its first word, and the step to its next."""
    # A few rows at a time, which stay in the cache while each column is taken from them.
    for start in range(0, len(data), 64):
        rows = data[start : start + 64]
        for column, first, step in plan:
            target = out[first + start * step :]
            for n in range(len(rows)):
                target[np.uint64(n * step)] = peek(slot, rows[n] * slot.shape[1] + column)


def gather_all(
    layout: SlotLayout, slot: NDArray[np.uint64], codewords: list[list[int]]
) -> NDArray[np.uint64]:
    """The words of each codeword in turn, given its columns: the reverse of the layer mapping."""
    slot, length = as_input("slot", slot, np.uint64, layout.width), len(layout.data)
    ends = [0, *accumulate(length * len(columns) for columns in codewords)]
    plan = [
        (column, first + layer, len(columns))
        for first, columns in zip(ends, codewords, strict=False)
        for layer, column in enumerate(columns)
    ]
    if len(slot) != layout.elements or not all(0 <= each[0] < layout.width for each in plan):
        raise ValueError(f"a slot of shape {slot.shape} does not hold the streams {codewords}")
    out = np.empty(ends[-1], np.uint64)
    _gather(slot, layout.data, np.array(plan, np.int64).reshape(-1, 3), out)
    return out
