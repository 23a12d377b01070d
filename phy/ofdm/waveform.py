"""CP-OFDM: between resource elements and time samples.

Both are frames ``(vectors, width)``. Elements go frequency first, from the lowest subcarrier. The
samples have the mean power of the elements.
"""

import math

import numpy as np
from numpy.typing import NDArray

from .grid import ResourceGrid

Frame = NDArray[np.complex64]


def to_samples(grid: ResourceGrid, elements: Frame) -> Frame:
    """The samples of whole symbols, each after its prefix."""
    from scipy import fft

    symbols = elements.reshape(-1, grid.subcarriers, elements.shape[1])
    half, scale = grid.subcarriers // 2, np.float32(1 / math.sqrt(grid.subcarriers))
    bins = np.zeros((len(symbols), grid.size, elements.shape[1]), np.complex64)
    np.multiply(symbols[:, half:], scale, out=bins[:, :half])
    np.multiply(symbols[:, :half], scale, out=bins[:, -half:])
    body = fft.ifft(bins, axis=1, norm="forward", overwrite_x=True)
    samples: Frame = np.concatenate([body[:, grid.size - grid.prefix_samples :], body], axis=1)
    return samples.reshape(-1, elements.shape[1])


def to_elements(grid: ResourceGrid, samples: Frame) -> Frame:
    """The elements of whole symbols, from the samples that follow each prefix."""
    from scipy import fft

    symbols = samples.reshape(-1, grid.symbol_samples, samples.shape[1])
    bins = fft.fft(symbols[:, grid.prefix_samples :], axis=1, norm="forward")
    half = grid.subcarriers // 2
    elements: Frame = np.concatenate([bins[:, -half:], bins[:, :half]], axis=1)
    elements *= np.float32(math.sqrt(grid.subcarriers))
    return elements.reshape(-1, samples.shape[1])


def per_subcarrier(matrices: Frame, elements: Frame, onto: Frame | None = None) -> Frame:
    """Each element times its subcarrier's matrix, of ``(subcarriers, inputs, outputs)``.

    With ``onto``, a frame of the result's shape, the products are added to it in place.
    """
    from ...kernels.lanes import LANES
    from .product import multiply

    count, inputs, outputs = matrices.shape
    symbols = elements.reshape(-1, count, inputs)
    out = np.empty((len(elements), outputs), np.complex64) if onto is None else onto
    by_symbol = out.reshape(len(symbols), count, outputs)
    if 2 * outputs % LANES == 0:
        given = (np.ascontiguousarray(each, np.complex64).view("f") for each in (matrices, symbols))
        multiply(*given, by_symbol.view("f"), onto is not None)
    elif onto is None:
        np.matmul(symbols.swapaxes(0, 1), matrices, out=by_symbol.swapaxes(0, 1))
    else:
        out += per_subcarrier(matrices, elements)
    return out
