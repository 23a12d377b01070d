"""A matrix product as one stage of a kernel. `Product` is built on it, so their results agree."""

from typing import Any

import numpy as np
from numba import float32, uint32, uint64

from ...kernels.compiler import routine, writes
from ...kernels.lanes import LANES, floats, fma, load, peek, store
from ...kernels.tiles import read_tile, workspace

# Outputs whose sums stay in registers together.
BAND = 4
# With twice the registers, two bands' do.
_TWO_BANDS = LANES > 16
# A column takes two rows in each of the input, spare and result tiles, and three in the planes.
_ROWS_PER_COLUMN = 9

#: The types of the arrays that `packing` gives.
PACKING = writes(float32, 3), writes(uint32, 2), writes(uint64, 2)


def packing(count: int, outputs: int, inputs: int) -> tuple[Any, Any, Any]:
    """Room for ``count`` matrices of zeros, which `pack` replaces."""
    bands = -(-outputs // BAND)
    return (
        np.empty((count, 3, bands * inputs * BAND), np.float32),
        np.empty((count, bands * inputs), np.uint32),
        np.zeros((count, bands), np.uint64),
    )


def scratch_for(outputs: int, inputs: int) -> Any:
    """This thread's space for the tiles of such a product."""
    return workspace(_ROWS_PER_COLUMN * (max(outputs, inputs) + BAND))


@routine
def scratch_offsets(scratch: Any) -> tuple[int, int, int]:
    """The rows of ``scratch`` at which the spare, the planes and the result begin."""
    size = len(scratch) // _ROWS_PER_COLUMN
    return 2 * size, 4 * size, 7 * size


@routine
def pack(matrix: Any, packed: Any, number: int) -> None:
    """Store a complex64 ``matrix`` ``(outputs, inputs)`` as entry ``number`` of ``packed``.

    That lists each band's non-zero columns and their weights, in the order `multiply` reads them.
    """
    weights, columns, ends = packed[0][number], packed[1][number], packed[2][number]
    count = 0
    for band in range(len(ends)):
        rows = matrix[band * BAND : (band + 1) * BAND]
        for column in range(matrix.shape[1]):
            used = False
            for row in range(BAND):
                entry = rows[row, np.uint64(column)] if row < len(rows) else np.complex64(0)
                at = np.uint64(count * BAND + row)
                weights[0, at] = entry.real
                weights[1, at] = -(entry.real + entry.imag)
                weights[2, at] = entry.imag - entry.real
                used |= (entry.real != 0) | (entry.imag != 0)
            columns[count] = column
            count += used
        ends[band] = count


@routine
def _start(out: Any, band: int, product: int) -> Any:
    """A band's sums. The shared term waits in the imaginary rows, the last to be written."""
    if product == 0:
        return floats(0), floats(0), floats(0), floats(0)
    row = 2 * BAND * band + 1
    return load(out, row), load(out, row + 2), load(out, row + 4), load(out, row + 6)


@routine
def _add(sums: Any, x: Any, w: Any, at: int) -> Any:
    s0, s1 = fma(x, peek(w, at), sums[0]), fma(x, peek(w, at + 1), sums[1])
    return s0, s1, fma(x, peek(w, at + 2), sums[2]), fma(x, peek(w, at + 3), sums[3])


@routine
def _finish(out: Any, band: int, product: int, sums: Any) -> None:
    row = 2 * BAND * band + (product != 1)
    store(out, row, sums[0])
    store(out, row + 2, sums[1])
    store(out, row + 4, sums[2])
    store(out, row + 6, sums[3])


@routine
def multiply(matrix: Any, inputs: int, tile: Any, planes: Any, out: Any) -> None:
    """``out = matrix · tile`` by three real products, not four.

    (c + jd)(a + jb) has real part c(a + b) − (c + d)b and imaginary part c(a + b) + (d − c)a.
    """
    weights, columns, ends = matrix
    for column in range(inputs):
        real, imaginary = load(tile, 2 * column), load(tile, 2 * column + 1)
        store(planes, column, real + imaginary)
        store(planes, inputs + column, imaginary)
        store(planes, 2 * inputs + column, real)
    # One product at a time, so that its plane stays in the first-level cache.
    for product in range(3):
        plane, w, band = planes[product * inputs :], weights[product], 0
        while band < len(ends):
            begin = np.int64(ends[band - 1]) if band else 0
            if _TWO_BANDS and band + 1 < len(ends) and ends[band + 1] - begin == 2 * inputs:
                # Two bands that use every input share its loads.
                upper, lower = _start(out, band, product), _start(out, band + 1, product)
                for k in range(inputs):
                    x = load(plane, k)
                    upper = _add(upper, x, w, BAND * (begin + k))
                    lower = _add(lower, x, w, BAND * (begin + inputs + k))
                _finish(out, band, product, upper)
                _finish(out, band + 1, product, lower)
                band += 2
                continue
            sums = _start(out, band, product)
            for k in range(begin, np.int64(ends[band])):
                sums = _add(sums, load(plane, peek(columns, k)), w, BAND * k)
            _finish(out, band, product, sums)
            band += 1


@routine
def multiply_tile(packed: Any, number: int, x: Any, start: int, stop: int, scratch: Any) -> None:
    """Read a tile of ``x[start:stop]`` into the first rows of ``scratch``, and fill the result."""
    spare, planes, result = scratch_offsets(scratch)
    read_tile(x, start, stop, scratch, scratch[spare:])
    matrix = packed[0][number], packed[1][number], packed[2][number]
    multiply(matrix, x.shape[1], scratch, scratch[planes:], scratch[result:])
