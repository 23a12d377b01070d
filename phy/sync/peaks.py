"""Finds a peak, also between the values that were tried. Importing this loads numba."""

from typing import Any

from numba import float64

from ...kernels.compiler import kernel, reads, routine
from ...kernels.lanes import peek


def vertex(three: Any) -> float:
    """Where the parabola through three evenly spaced values peaks, counted from the middle one."""
    before, middle, after = three
    bend = before - 2 * middle + after
    return min(max((before - after) / (2 * bend), -1.0), 1.0) if bend < 0 else 0.0


#: `vertex`, for use inside a kernel.
refine = routine(vertex)


@routine
def greatest(values: Any, first: int, stop: int) -> int:
    """The index of the greatest of ``values[first:stop]``."""
    best, most = first, peek(values, first)
    for at in range(first + 1, stop):
        if peek(values, at) > most:
            best, most = at, peek(values, at)
    return best


@routine
def peak_of(values: Any) -> float:
    """The index of the greatest value, refined between its neighbours."""
    peak = greatest(values, 1, len(values) - 1)
    return peak + refine((values[peak - 1], values[peak], values[peak + 1]))  # type: ignore[no-any-return]


@kernel(reads(float64, 1), is_brief=True)
def summit(values: Any) -> float:
    """`peak_of`, for a caller in Python."""
    if len(values) < 3:
        raise ValueError("a peak needs at least three values")
    return peak_of(values)  # type: ignore[no-any-return]
