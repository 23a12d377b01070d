"""CP-OFDM: between resource elements and time samples.

Both are frames ``(vectors, width)``. Elements go frequency first, from the lowest subcarrier. The
samples have the mean power of the elements.
"""

import math

import numpy as np
from numpy.typing import NDArray

from .grid import ResourceGrid

Frame = NDArray[np.complex64]


def to_samples(grid: ResourceGrid, elements: Frame, first: int | None = None) -> Frame:
    """The samples of whole symbols, each after its prefix.

    ``first`` is the number of the first symbol in its stream of slots, which tells where the
    longer prefixes fall. Without it there are none.
    """
    return _with_prefixes(grid, _bodies(grid, elements), first)


def windowed(
    grid: ResourceGrid, elements: Frame, first: int | None, tail: Frame | None
) -> tuple[Frame, Frame]:
    """`to_samples`, in which each symbol runs on and fades out while the next one fades in.

    ``tail`` is what the call before returned beside its samples: how its last symbol runs on.
    """
    bodies, length = _bodies(grid, elements), grid.window_samples
    samples = _with_prefixes(grid, bodies, first)
    lengths = grid.lengths_from(first, len(bodies))
    joins = (np.cumsum(lengths) - lengths)[:, None] + np.arange(length)
    rising = np.sin(0.5 * np.pi * (np.arange(length, dtype=np.float32) + 0.5) / length) ** 2
    tails = bodies[:, :length]
    before = np.concatenate([(0 * tails[0] if tail is None else tail)[None], tails[:-1]])
    samples[joins] = before + rising[:, None] * (samples[joins] - before)
    return samples, tails[-1].copy()


def to_elements(grid: ResourceGrid, samples: Frame, first: int | None = None) -> Frame:
    """The elements of whole symbols, from the samples that follow each prefix."""
    from scipy import fft

    lengths = grid.lengths_from(first, len(samples) // grid.symbol_samples)
    ends = np.cumsum(lengths)
    if len(samples) == len(lengths) * grid.symbol_samples == ends[-1]:
        bodies = samples.reshape(len(lengths), -1, samples.shape[1])[:, grid.prefix_samples :]
    else:
        bodies = np.stack([samples[end - grid.size : end] for end in ends[ends <= len(samples)]])
    bins = fft.fft(bodies, axis=1, norm="forward")
    half = grid.subcarriers // 2
    elements: Frame = np.concatenate([bins[:, -half:], bins[:, :half]], axis=1)
    elements *= np.float32(math.sqrt(grid.subcarriers))
    return elements.reshape(-1, samples.shape[1])


def _bodies(grid: ResourceGrid, elements: Frame) -> Frame:
    """``(symbols, size, width)``: each symbol's samples without its prefix."""
    from scipy import fft

    symbols = elements.reshape(-1, grid.subcarriers, elements.shape[1])
    half, scale = grid.subcarriers // 2, np.float32(1 / math.sqrt(grid.subcarriers))
    bins = np.zeros((len(symbols), grid.size, elements.shape[1]), np.complex64)
    np.multiply(symbols[:, half:], scale, out=bins[:, :half])
    np.multiply(symbols[:, :half], scale, out=bins[:, -half:])
    bodies: Frame = fft.ifft(bins, axis=1, norm="forward", overwrite_x=True)
    return bodies


def _with_prefixes(grid: ResourceGrid, bodies: Frame, first: int | None) -> Frame:
    parts = []
    for body, length in zip(bodies, grid.lengths_from(first, len(bodies)), strict=True):
        # A prefix may be longer than its symbol.
        parts += [body[grid.size - length % grid.size :], *[body] * (length // grid.size)]
    return np.concatenate(parts)


def per_subcarrier(
    matrices: Frame, elements: Frame, out: Frame | None = None, add: bool = False
) -> Frame:
    """Each element times its subcarrier's matrix, of ``(subcarriers, inputs, outputs)``.

    The products are written to ``out`` if it is given, or with ``add`` are added to it.
    """
    from ...kernels.products import products

    count, inputs, outputs = matrices.shape
    symbols = elements.reshape(-1, count, inputs)
    out = np.empty((len(elements), outputs), np.complex64) if out is None else out
    by_symbol = out.reshape(len(symbols), count, outputs)
    products(symbols.swapaxes(0, 1), matrices, by_symbol.swapaxes(0, 1), add)
    return out
