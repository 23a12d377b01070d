"""The filters' inner loops. They trust their callers to keep every index inside its array."""

import math
from typing import Any

import numpy as np
from numba import complex64, float32, float64, int64, uint64
from numba.types import Tuple, UniTuple

from ...kernels.compiler import kernel, reads, routine, writes
from ...kernels.lanes import LANES, PAIRS, floats, fma, load_at, peek, store_at

_ONE = np.uint64(1)


@routine
def _padded(x: Any, first: int, window: Any) -> None:
    """Fill ``window`` with the rows of ``x`` from ``first`` on, and zeros where there are none."""
    for row in range(len(window)):
        inside = 0 <= first + row < len(x)
        for column in range(x.shape[1]):
            window[row, column] = x[first + row, column] if inside else np.complex64(0)


@routine
def filter_at(x: Any, time: float, origin: int, pulse: Any, out: Any, row: int) -> None:
    """Write the output at ``time`` to ``out[row]``, and spoil up to `PAIRS` samples after it.

    ``x[0]`` is at the time ``origin``, and ``pulse`` is from `Interpolator.for_kernel`.
    """
    table, reach, weights, window = pulse
    width, stride, whole = x.shape[1], table.shape[1], np.floor(time)
    place = (time - whole) * (len(table) - 1)
    phase = max(min(int(place), len(table) - 2), 0)
    between = floats(place - phase)
    for tap in range(0, 2 * reach, LANES):
        before = load_at(table, phase * stride + tap)
        after = load_at(table, (phase + 1) * stride + tap)
        store_at(weights, tap, fma(after - before, between, before))
    source, first = x, int(whole) - origin - reach + 1
    if not 0 <= first <= len(x) - len(window):
        _padded(x, first, window)
        source, first = window, 0
    for column in range(0, width, PAIRS):
        a = b = c = d = floats(0)
        for tap in range(0, 2 * reach, 4):
            at = (first + tap) * width + column
            a = fma(load_at(source, at), peek(weights, tap), a)
            b = fma(load_at(source, at + width), peek(weights, tap + 1), b)
            c = fma(load_at(source, at + 2 * width), peek(weights, tap + 2), c)
            d = fma(load_at(source, at + 3 * width), peek(weights, tap + 3), d)
        store_at(out, row * width + column, (a + b) + (c + d))


#: The type of what `Interpolator.for_kernel` gives.
PULSE = Tuple((reads(float32, 2), int64, writes(float32, 1), writes(complex64, 2)))


@kernel(reads(complex64, 2), reads(float64, 1), int64, PULSE, writes(complex64, 2))
def interpolate(x: Any, times: Any, origin: int, pulse: Any, out: Any) -> None:
    """`filter_at` each of ``times``, into the rows of ``out``."""
    for row in range(len(times)):
        filter_at(x, times[row], origin, pulse, out, row)


@routine
def _copy(source: Any, first: int, step: int, target: Any, at: int, gap: int, shape: Any) -> None:
    """Copy ``(rows, floats)``, with rows ``step`` apart in the source, and ``gap`` in target."""
    rows, count = shape
    if count == LANES:
        for row in range(rows):
            store_at(target, at + row * gap, load_at(source, first + row * step))
    elif count == step == gap:
        for index in range(rows * count):
            target[uint64(at + index)] = source[uint64(first + index)]
    else:
        for part in range(0, count, 2):
            for row in range(rows):
                here, there = uint64(first + row * step + part), uint64(at + row * gap + part)
                target[there], target[there + _ONE] = source[here], source[here + _ONE]


@routine
def _weigh(planes: Any, taps: Any, rows: Any, strip: int, count: int, sums: Any) -> None:
    """``sums[i] = Σ_j taps[j] · planes[rows[j] × strip + i]``, for ``count`` floats or more."""
    for first in range(0, count, 4 * LANES):
        a = b = c = d = floats(0)
        for tap in range(len(taps)):
            weight, at = peek(taps, tap), first + peek(rows, tap) * strip
            a = fma(load_at(planes, at), weight, a)
            b = fma(load_at(planes, at + LANES), weight, b)
            c = fma(load_at(planes, at + 2 * LANES), weight, c)
            d = fma(load_at(planes, at + 3 * LANES), weight, d)
        store_at(sums, first, a)
        store_at(sums, first + LANES, b)
        store_at(sums, first + 2 * LANES, c)
        store_at(sums, first + 3 * LANES, d)


@kernel(
    *(reads(float32, 1), reads(float32, 1), reads(float32, 1), reads(int64, 1), reads(int64, 1)),
    *(UniTuple(int64, 4), writes(float32, 1), writes(float32, 1), writes(float32, 1)),
)
def polyphase(
    held: Any, x: Any, taps: Any, rows: Any, ends: Any, sizes: Any, planes: Any, sums: Any, out: Any
) -> None:
    """Filter ``held`` followed by ``x``, which are flat, into ``out``.

    A period has ``takes`` input vectors, and an output for each run of taps between ``ends``.
    A ``batch`` of periods, with ``history`` more before it, is dealt over ``takes`` planes, a strip
    of columns at a time. Each tap then scales one run of floats, whatever the width and the rate.
    """
    width, takes, history, batch = sizes
    gives, old = len(ends) - 1, len(held) // width
    periods = len(out) // (width * gives)
    for period in range(0, periods, batch):
        count = min(batch, periods - period)
        for column in range(0, width, LANES):
            strip, step = min(LANES, width - column), takes * width
            for plane in range(takes):
                first, at = period * takes + plane, plane * (batch + history) * strip
                early = min(max(-((first - old) // takes), 0), count + history)
                _copy(held, first * width + column, step, planes, at, strip, (early, strip))
                start = (first + early * takes - old) * width + column
                rest = count + history - early
                _copy(x, start, step, planes, at + early * strip, strip, (rest, strip))
            for phase in range(gives):
                own = slice(ends[phase], ends[phase + 1])
                _weigh(planes, taps[own], rows[own], strip, count * strip, sums)
                at = (period * gives + phase) * width + column
                _copy(sums, 0, strip, out, at, gives * width, (count, strip))


@kernel(reads(complex64, 2), reads(complex64, 1), float64, float64, int64, writes(complex64, 2))
def mix(x: Any, table: Any, cycles: float, turns: float, first: int, out: Any) -> None:
    """``out[n] = x[n] · exp(j2π(turns + cycles · (first + n)))``. ``table`` is its start."""
    width, done = x.shape[1], 0
    source, target = x.reshape(-1), out.reshape(-1)
    while done < len(x):
        skipped = (first + done) % len(table)
        count = min(len(table) - skipped, len(x) - done)
        angle = 2 * math.pi * ((turns + cycles * (first + done - skipped)) % 1)
        coarse = np.complex64(complex(math.cos(angle), math.sin(angle)))
        if width == 1:
            for row in range(count):
                at = uint64(done + row)
                target[at] = source[at] * (coarse * table[uint64(skipped + row)])
        else:
            for row in range(count):
                factor = coarse * table[uint64(skipped + row)]
                for at in range(uint64((done + row) * width), uint64((done + row + 1) * width)):
                    target[at] = source[at] * factor
        done += count
