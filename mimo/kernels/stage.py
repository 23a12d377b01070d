"""A matrix product as one stage of another kernel, with the very results that `Product` gives."""

from typing import Any

import numpy as np
from numba import float32, uint32, uint64

from ...kernels.compiler import routine, writes
from ...kernels.tiles import read_tile, workspace
from .linear import BAND, multiply, pack_matrix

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
    """This thread's space for the `tiles` of such a product."""
    return workspace(9 * (max(outputs, inputs) + BAND))


@routine
def pack(matrix: Any, packed: Any, number: int) -> None:
    """Make a complex64 ``matrix`` ``(outputs, inputs)`` that one of ``packed``."""
    pack_matrix(matrix, packed[0][number], packed[1][number], packed[2][number])


@routine
def tiles(scratch: Any) -> tuple[int, int, int]:
    """The rows of ``scratch`` at which the spare, the planes and the result begin."""
    size = len(scratch) // 9
    return 2 * size, 4 * size, 7 * size


@routine
def multiply_tile(packed: Any, number: int, x: Any, start: int, stop: int, scratch: Any) -> None:
    """Read a tile of ``x[start:stop]`` into the first rows of ``scratch``, and fill the result."""
    spare, planes, result = tiles(scratch)
    read_tile(x, start, stop, scratch, scratch[spare:])
    matrix = packed[0][number], packed[1][number], packed[2][number]
    multiply(matrix, x.shape[1], scratch, scratch[planes:], scratch[result:])
