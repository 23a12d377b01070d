"""Compiled kernels for the per-sample work of a link: symbols, noise, products and error counts.

Every kernel releases the GIL and writes into the caller's array. Frames are C-contiguous complex64
``(vectors, width)``. Random draws are a pure function of ``(key, position, column)``, where a
frame's first vector has position ``offset``: how a stream is cut into frames changes nothing.

`Tally` and `draw_symbols` belong to `hybd.phy.symbols`, and were first released under this name.
"""

# The other modules here hold the steps of a design and of its rating. On matrices as small as a
# user's, NumPy and LAPACK spend far longer on each call than on its arithmetic. Each such kernel
# takes a whole stack, and treats its matrices one by one, so that no result depends on what else is
# in the stack. Its arguments are its inputs, room to work in, and its outputs, in that order.

from ...kernels.compiler import load_all
from ...phy.symbols import Tally, draw_symbols
from .linear import Affine, NoisyProduct, Product, add_noise, fill_noise

__all__ = [
    "Affine",
    "NoisyProduct",
    "Product",
    "Tally",
    "add_noise",
    "draw_symbols",
    "fill_noise",
    "warm_up",
]


def warm_up() -> None:
    """Load the kernels now, compiling them if this is their first use on the machine."""
    load_all()
