"""A matrix for each subcarrier, on arrays of floats, as release 0.2 offered it."""

from typing import Any

from ...kernels.products import products


def multiply(matrices: Any, symbols: Any, out: Any, add: bool) -> None:
    """Set ``out`` to the products, or add them to it. All are complex64, seen as floats.

    ``matrices`` is ``(subcarriers, inputs, outputs)``, and ``symbols`` and ``out`` are
    ``(symbols, subcarriers, inputs or outputs)``.
    """
    products(
        symbols.view("F").swapaxes(0, 1), matrices.view("F"), out.view("F").swapaxes(0, 1), add
    )
