"""The filters' inner loops. They trust their callers to keep every index inside its array."""

import math
from typing import Any

import numpy as np
from numba import complex64, float32, float64, int64, uint64
from numba.types import UniTuple

from ...kernels.compiler import kernel, reads, routine, writes
from ...kernels.lanes import LANES, floats, fma, load_at, peek, store_at

_ONE = np.uint64(1)


@kernel(
    *(reads(float32, 1), int64, reads(float32, 2), reads(int64, 1), reads(float64, 1)),
    *(writes(float32, 1), writes(float32, 1)),
)
def interpolate(
    x: Any, width: int, table: Any, starts: Any, phases: Any, weights: Any, out: Any
) -> None:
    """Row k of ``out`` is the rows of ``x`` from ``starts[k]`` on, times the taps at ``phases[k]``.

    Both are flat, with rows of ``width`` floats, and need `LANES` floats to spare at their ends.
    """
    taps = table.shape[1]
    for k in range(len(starts)):
        phase = min(int(phases[k]), len(table) - 2)
        between = floats(phases[k] - phase)
        for tap in range(0, taps, LANES):
            before = load_at(table, phase * taps + tap)
            after = load_at(table, (phase + 1) * taps + tap)
            store_at(weights, tap, fma(after - before, between, before))
        for column in range(0, width, LANES):
            even = odd = floats(0)
            at = starts[k] * width + column
            for tap in range(0, taps, 2):
                even = fma(load_at(x, at + tap * width), peek(weights, tap), even)
                odd = fma(load_at(x, at + (tap + 1) * width), peek(weights, tap + 1), odd)
            store_at(out, k * width + column, even + odd)  # The next row overwrites any excess.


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
