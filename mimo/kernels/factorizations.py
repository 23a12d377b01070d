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
