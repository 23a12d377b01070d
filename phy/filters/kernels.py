"""The filters' inner loops. They trust their callers to keep every index inside its array."""

from typing import Any

from numba import float32, float64, int64

from ...kernels.compiler import kernel, reads, writes
from ...kernels.lanes import LANES, floats, fma, load_at, total


@kernel(
    reads(float32, 2), reads(float32, 2), reads(int64, 1), reads(float64, 1), writes(float32, 2)
)
def interpolate(rows: Any, table: Any, starts: Any, phases: Any, out: Any) -> None:
    """``out[k, r]`` is ``rows[r, starts[k]:]`` times the taps at row ``phases[k]`` of the table."""
    length, taps = rows.shape[1], table.shape[1]
    for k in range(len(starts)):
        phase = min(int(phases[k]), len(table) - 2)
        between = floats(phases[k] - phase)
        for row in range(len(rows)):
            sums, at = floats(0), row * length + starts[k]
            for tap in range(0, taps, LANES):
                before = load_at(table, phase * taps + tap)
                after = load_at(table, (phase + 1) * taps + tap)
                sums = fma(fma(after - before, between, before), load_at(rows, at + tap), sums)
            out[k, row] = total(sums)
