"""Where a peak lies between the values that were tried."""

import numpy as np
from numpy.typing import NDArray


def vertex(before: float, middle: float, after: float) -> float:
    """Where the parabola through three evenly spaced values peaks, counted from the middle one."""
    bend = before - 2 * middle + after
    return min(max((before - after) / (2 * bend), -1.0), 1.0) if bend < 0 else 0.0


def summit(values: NDArray[np.float64]) -> float:
    """The index of the greatest value, refined between its neighbours."""
    peak = int(values[1:-1].argmax()) + 1
    return peak + float(vertex(*values[peak - 1 : peak + 2]))
