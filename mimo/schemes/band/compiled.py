"""The compiled step of the search over a band. Importing this loads numba."""

import math
from typing import Any

import numpy as np
from numba import complex128, float64

from ....kernels.compiler import plain_kernel, writes
from ....kernels.scalars import squared
from ...matrices import Complex, Real


def inverted(matrices: Complex) -> tuple[Complex, Real]:
    """The inverse and the log-determinant of each of these positive definite matrices."""
    *batch, size, _ = matrices.shape
    inverses, logarithms = np.array(matrices, np.complex128, order="C"), np.empty(batch)
    _invert(inverses.reshape(-1, size, size), np.empty(size, np.complex128), logarithms.reshape(-1))
    return inverses, logarithms


@plain_kernel(writes(complex128, 3), writes(complex128, 1), writes(float64, 1))
def _invert(matrices: Any, pivots: Any, logarithms: Any) -> None:
    """Gauss–Jordan elimination in place, which needs no exchange of rows on such matrices."""
    count, size, _ = matrices.shape
    for index in range(count):
        matrix, logarithms[index] = matrices[index], 0.0
        for step in range(size):
            pivot, matrix[step, step] = matrix[step, step], 1.0
            power = squared(pivot)
            logarithms[index] += 0.5 * math.log(power)
            scale = pivot.conjugate() * (1.0 / power)
            for at in range(size):
                pivots[at] = matrix[step, at] * scale
            for row in range(size):
                factor, matrix[row, step] = matrix[row, step], 0.0
                for at in range(size):
                    matrix[row, at] -= factor * pivots[at]
            for at in range(size):
                matrix[step, at] = pivots[at]
