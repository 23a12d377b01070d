"""A matrix for each subcarrier, applied in vector registers.

A slot has too few symbols for BLAS to earn back the cost of a call for each subcarrier.
"""

from typing import Any

from numba import boolean, float32

from ...kernels.compiler import kernel, reads, routine, writes
from ...kernels.lanes import LANES, floats, fma, load, peek, store, times_i


@routine
def _finish(out: Any, row: int, by_real: Any, by_imaginary: Any, add: bool) -> None:
    product = by_real + times_i(by_imaginary)
    store(out, row, product + load(out, row) if add else product)


@kernel(reads(float32, 3), reads(float32, 3), writes(float32, 3), boolean)
def multiply(matrices: Any, symbols: Any, out: Any, add: bool) -> None:
    """Set ``out`` to the products, or add them to it. All are complex64, seen as floats.

    ``matrices`` is ``(subcarriers, inputs, outputs)``, and a row of it must fill whole lanes.
    ``symbols`` and ``out`` are ``(symbols, subcarriers, inputs or outputs)``.
    """
    count, inputs, pieces = len(matrices), matrices.shape[1], matrices.shape[2] // LANES
    for subcarrier in range(count):
        matrix = matrices[subcarrier]
        # Two symbols at once share each load. An odd last one is its own partner.
        for first in range(0, len(symbols), 2):
            second = min(first + 1, len(symbols) - 1)
            x, y = symbols[first, subcarrier], symbols[second, subcarrier]
            for piece in range(pieces):
                a = b = c = d = floats(0)
                for n in range(inputs):
                    row = load(matrix, n * pieces + piece)
                    a, b = fma(row, peek(x, 2 * n), a), fma(row, peek(x, 2 * n + 1), b)
                    c, d = fma(row, peek(y, 2 * n), c), fma(row, peek(y, 2 * n + 1), d)
                _finish(out[first, subcarrier], piece, a, b, add)
                if second > first:
                    _finish(out[second, subcarrier], piece, c, d, add)
