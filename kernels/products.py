"""Products of many small matrices, such as one for each subcarrier, in vector registers.

They are too small for BLAS to earn back the cost of a call for each.
"""

from typing import Any

import numpy as np
from numba import boolean, complex64
from numpy.typing import NDArray

from .compiler import kernel, reads, routine, writes
from .lanes import PAIRS, floats, fma, load_at, peek, store_at, times_i

# So many matrices stay in the cache while their rows take turns. A frame holds the same row of
# each side by side, and is then read in long runs.
_RUN = 32
_READ, _WRITTEN = (each(complex64, 3).copy(layout="A") for each in (reads, writes))


@routine
def _steps(array: Any) -> tuple[int, int, int]:
    return array.strides[0] >> 3, array.strides[1] >> 3, array.strides[2] >> 3


@routine
def _are_zero(array: Any, at: int, step: int) -> Any:
    return peek(array, at) == 0 and peek(array, at + step) == 0


@routine
def _finish(out: Any, at: int, by_real: Any, by_imaginary: Any, add: bool) -> None:
    product = by_real + times_i(by_imaginary)
    store_at(out, at, product + load_at(out, at) if add else product)


@kernel(_READ, _READ, _WRITTEN, boolean)
def multiply(left: Any, right: Any, out: Any, add: bool) -> None:
    """The rows of ``right`` and ``out`` must be contiguous, and fill whole lanes."""
    count, rows, columns = out.shape
    (left_matrix, left_row, left_entry), inner = _steps(left), left.shape[2]
    (right_matrix, right_row, _), (out_matrix, out_row, _) = _steps(right), _steps(out)
    for run in range(0, count, _RUN):
        # Two rows at once share each load. An odd last one is its own partner.
        for first in range(0, rows, 2):
            second = min(first + 1, rows - 1)
            for matrix in range(run, min(run + _RUN, count)):
                one, other = (matrix * left_matrix + first * left_row, (second - first) * left_row)
                # The zeros beside a diagonal of blocks, as in the users' noise, need no work.
                start, stop = 0, inner
                while start < stop and _are_zero(left, one + start * left_entry, other):
                    start += 1
                while start < stop and _are_zero(left, one + (stop - 1) * left_entry, other):
                    stop -= 1
                for column in range(0, columns, PAIRS):
                    entry, at = (
                        one + start * left_entry,
                        matrix * right_matrix + start * right_row + column,
                    )
                    a = b = c = d = floats(0)
                    for _ in range(start, stop):
                        row, x, y = load_at(right, at), peek(left, entry), peek(left, entry + other)
                        a, b = fma(row, x.real, a), fma(row, x.imag, b)
                        c, d = fma(row, y.real, c), fma(row, y.imag, d)
                        at, entry = at + right_row, entry + left_entry
                    _finish(out, matrix * out_matrix + first * out_row + column, a, b, add)
                    if second > first:
                        _finish(out, matrix * out_matrix + second * out_row + column, c, d, add)


def fills_lanes(matrices: NDArray[Any]) -> bool:
    """Whether their rows can be loaded as they are."""
    return matrices.shape[-1] % PAIRS == 0 and matrices.strides[-1] == matrices.itemsize


def products(
    left: NDArray[Any], right: NDArray[Any], out: NDArray[Any] | None = None, add: bool = False
) -> NDArray[np.complex64]:
    """``left @ right`` in single precision, for a batch along the first axis of either or both.

    The products are written to ``out`` if it is given, or with ``add`` are added to it.

    Where the rows of ``out`` fill whole lanes, zeros at either end of a row of ``left`` may be
    skipped. So 0·NaN and 0·∞ give either 0 or NaN, depending on the width and the processor.
    """
    if add and out is None:
        raise ValueError("add=True needs an array out, to which the products are added")
    (count,) = np.broadcast_shapes(left.shape[:-2], right.shape[:-2])
    shape = count, left.shape[-2], right.shape[-1]
    if left.shape[-1] != right.shape[-2] or (out is not None and out.shape != shape):
        into = "" if out is None else f" into {out.shape}"
        raise ValueError(f"matrices {left.shape} and {right.shape} cannot be multiplied{into}")
    left, right = (_batch(each, count) for each in (left, right))
    out = np.empty(shape, np.complex64) if out is None else out
    if fills_lanes(out) and out.dtype == np.complex64 and out.flags.behaved:
        multiply(left, right if fills_lanes(right) else np.ascontiguousarray(right), out, add)
    elif add:
        out += left @ right
    else:
        np.matmul(left, right, out=out)
    return out


def _batch(matrices: NDArray[Any], count: int) -> NDArray[np.complex64]:
    matrices = matrices.astype(np.complex64, copy=False)
    if not matrices.flags.aligned or any(stride % 8 for stride in matrices.strides):
        matrices = matrices.copy()
    shape = count, *matrices.shape[-2:]
    return matrices if matrices.shape == shape else np.broadcast_to(matrices, shape)
