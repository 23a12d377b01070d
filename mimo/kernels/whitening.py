"""The kernel of `matrices.whitener`, which makes a few beams orthonormal."""

import math
from typing import Any

from numba import complex128, float64

from ...kernels.compiler import plain_kernel, reads, writes
from .factorizations import orthogonalize


@plain_kernel(
    reads(complex128, 3), float64, writes(complex128, 2), writes(float64, 1), writes(complex128, 3)
)
def whiten(beams: Any, least: float, rows: Any, powers: Any, out: Any) -> bool:
    """V·Σ⁻¹ of each matrix, with zeros for the singular values that do not exceed ``least``.

    It returns False at the first matrix whose Σ² is not finite.
    """
    count, length, columns = beams.shape
    for index in range(count):
        for column in range(columns):
            for at in range(length):
                rows[column, at] = beams[index, at, column]
        orthogonalize(rows, length, powers)
        for column in range(columns):
            if not math.isfinite(powers[column]):
                return False
            value = math.sqrt(powers[column])
            scale = 0.0 if value <= least else 1.0 / value
            for at in range(columns):
                out[index, at, column] = rows[column, length + at] * scale
    return True
