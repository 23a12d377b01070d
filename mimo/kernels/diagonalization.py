"""The kernels of block diagonalization."""

import math
from typing import Any

from numba import boolean, complex128, float64

from ...kernels.compiler import plain_kernel, reads, writes
from .factorizations import cholesky, inner, orthogonalize, solve_adjoint, solve_lower


@plain_kernel(float64, float64, writes(complex128, 4), writes(float64, 3))
def normalize_rows(floor: float, resolution: float, rows: Any, norms: Any) -> None:
    """Scale the ``rows`` ``(draws, K, outputs, inputs)`` to unit norm, or to zero if they are weak.

    A row is weak below ``floor`` times its draw's strongest, or ``resolution`` times its user's
    first.
    """
    draws, users, outputs, inputs = rows.shape
    for draw in range(draws):
        largest = 0.0
        for user in range(users):
            for row in range(outputs):
                norms[draw, user, row] = math.sqrt(inner(rows[draw, user], row, row, inputs).real)
                largest = max(largest, norms[draw, user, row])
        for user in range(users):
            least = max(floor * largest, resolution * norms[draw, user, 0])
            for row in range(outputs):
                norm = norms[draw, user, row]
                norms[draw, user, row], scale = (norm, 1.0 / norm) if norm > least else (0.0, 0.0)
                for at in range(inputs):
                    rows[draw, user, row, at] *= scale


@plain_kernel(
    *(reads(complex128, 3), reads(float64, 3), float64, float64),
    *(writes(complex128, 2), writes(complex128, 2), writes(float64, 1)),
    *(writes(complex128, 3), writes(complex128, 4), writes(float64, 3), writes(boolean, 1)),
)
def modes_from_inverse(
    inverse: Any,
    norms: Any,
    largest: float,
    weakest: float,
    root: Any,
    rows: Any,
    powers: Any,
    mixture: Any,
    vectors: Any,
    gains: Any,
    trusted: Any,
) -> None:
    """The part of `diagonalization._from_gram` that follows the inverse. Outputs come as zeros.

    With L·L^H for a user's own block of the inverse, its modes are the SVD of L⁻¹·diag(norms).
    """
    draws, users, outputs, streams = vectors.shape
    for draw in range(draws):
        whole = inverse[draw]
        trusted[draw] = True
        for user in range(users):
            first = user * outputs
            for row in range(outputs):
                for column in range(row + 1):
                    # The mean of the two triangles has errors that cancel in what follows.
                    value = whole[first + column, first + row].conjugate()
                    root[row, column] = 0.5 * (value + whole[first + row, first + column])
                if not abs(whole[first + row, first + row]) < largest:
                    trusted[draw] = False
            if not (trusted[draw] and cholesky(root)):
                trusted[draw] = False
                break
            for column in range(outputs):
                for row in range(outputs):
                    rows[column, row] = norms[draw, user, row] if row == column else 0.0
                solve_lower(root, rows, column, column)
            orthogonalize(rows, outputs, powers)
            for mode in range(streams):
                for at in range(outputs):
                    vectors[draw, user, at, mode] = rows[mode, outputs + at]
                if not powers[mode] > weakest * powers[0]:
                    continue
                gains[draw, user, mode] = gain = math.sqrt(powers[mode])
                solve_adjoint(root, rows, mode, 1.0 / gain)
                for row in range(outputs - 1, -1, -1):
                    value = rows[mode, row]
                    for at in range(len(whole)):
                        mixture[draw, at, user * streams + mode] += whole[at, first + row] * value
