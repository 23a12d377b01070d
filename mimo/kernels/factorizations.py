"""The SVD and the Cholesky factor of a small matrix, for use inside a kernel."""

import math
from typing import Any

from ...kernels.compiler import routine
from ...kernels.scalars import squared

# Two vectors count as orthogonal if the cosine between them is below this.
_ORTHOGONAL = 1e-15
_MOST_SWEEPS = 40
# Below this, products of two numbers begin to lose digits to underflow.
TINY = 1e-290


@routine
def inner(rows: Any, first: int, second: int, length: int) -> Any:
    """The inner product of the starts of two rows, of which the first is conjugated."""
    product = 0j
    for at in range(length):
        product += rows[first, at].conjugate() * rows[second, at]
    return product


@routine
def orthogonalize(rows: Any, length: int, powers: Any) -> None:
    """An SVD by Jacobi's one-sided method, which is accurate for small singular values too.

    The first ``length`` entries of row j come as column j of a matrix A. They leave as column j of
    A·V = U·Σ, and the rest of the row as column j of V. ``powers`` is Σ², falling.
    """
    count = len(rows)
    for row in range(count):
        for at in range(count):
            rows[row, length + at] = 1.0 if at == row else 0.0
        powers[row] = inner(rows, row, row, length).real
    for _ in range(_MOST_SWEEPS):
        settled = True
        for first in range(count):
            for second in range(first + 1, count):
                overlap = inner(rows, first, second, length)
                size, gap = abs(overlap), 0.5 * (powers[first] - powers[second])
                least = _ORTHOGONAL * math.sqrt(powers[first]) * math.sqrt(powers[second])
                if size > least + TINY:
                    tangent = overlap * (1.0 / (abs(gap) + math.hypot(gap, size)))
                    cosine = 1.0 / math.sqrt(1.0 + squared(tangent))
                    keep, turn = complex(cosine), tangent * cosine
                elif gap < 0.0:
                    keep, turn = 1 + 0j, 0j
                else:
                    continue
                if gap < 0.0:  # The stronger one goes first.
                    keep, turn = turn.conjugate(), keep
                settled = False
                powers[first] = powers[second] = 0.0
                for at in range(length + count):
                    a, b = rows[first, at], rows[second, at]
                    a, b = keep.conjugate() * a + turn.conjugate() * b, keep * b - turn * a
                    rows[first, at], rows[second, at] = a, b
                    if at < length:
                        powers[first] += squared(a)
                        powers[second] += squared(b)
        if settled:
            break


@routine
def cholesky(lower: Any) -> bool:
    """Replace a Hermitian matrix's lower triangle by its factor L, with the diagonal inverted.

    If the matrix is not positive definite, this returns False, and L has NaN in it.
    """
    is_definite = True
    for row in range(len(lower)):
        for column in range(row + 1):
            value = lower[row, column] - inner(lower, column, row, column)
            if column < row:
                lower[row, column] = value * lower[column, column].real
            elif value.real > 0.0:
                lower[row, row] = 1.0 / math.sqrt(value.real)
            else:
                lower[row, row], is_definite = math.nan, False
    return is_definite


@routine
def solve_lower(factor: Any, rows: Any, which: int, zeros: int) -> None:
    """Multiply the start of ``rows[which]`` by L⁻¹. Its first ``zeros`` entries must be zero."""
    for row in range(zeros, len(factor)):
        value = rows[which, row]
        for at in range(zeros, row):
            value -= factor[row, at] * rows[which, at]
        rows[which, row] = value * factor[row, row].real


@routine
def solve_adjoint(factor: Any, rows: Any, which: int, scale: float) -> None:
    """Multiply the start of ``rows[which]`` by ``scale`` times the inverse of L^H."""
    for row in range(len(factor) - 1, -1, -1):
        value = rows[which, row] * scale
        for at in range(row + 1, len(factor)):
            value -= factor[at, row].conjugate() * rows[which, at]
        rows[which, row] = value * factor[row, row].real
