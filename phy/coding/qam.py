"""NR's QAM (TS 38.211, 5.1): its points, exact soft bits, and the information that they carry.

A label's even bits pick the in-phase level and its odd bits the quadrature level, first bit
lowest. This is not the labelling of the uncoded link, in `hybd.phy.modulation`.
"""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

ORDERS = (2, 4, 6, 8)
#: A soft bit is an int8: log P(0)/P(1) times this.
SOFT_UNIT = 4

Real = NDArray[np.float64]


def _axis_bits(bits: int) -> NDArray[np.int64]:
    return np.arange(1 << bits // 2)[:, None] >> np.arange(bits // 2) & 1


@cache
def levels(bits: int) -> Real:
    """The coordinate for each value of one axis's bits."""
    signs = 1 - 2 * _axis_bits(bits)
    level = np.zeros(len(signs))
    for place, sign in enumerate(signs.T[::-1]):
        level = sign * (2**place - level)
    scaled: Real = level / np.sqrt(2 * np.mean(level**2))
    return scaled


@cache
def points() -> NDArray[np.complex64]:
    """The symbols by ``[bits, label]``, of unit mean power; zero for 0 bits."""
    table = np.zeros((9, 256), np.complex64)
    for bits in ORDERS:
        spread = _axis_bits(bits) @ 4 ** np.arange(bits // 2)
        table[bits, spread[:, None] + 2 * spread] = levels(bits)[:, None] + 1j * levels(bits)
    return table


def axis_llrs(coordinates: ArrayLike, bits: int, sinr: ArrayLike) -> Real:
    """The exact LLRs ``(..., bits/2)`` of one axis's bits, in Gaussian noise of power 1/sinr."""
    given, ratio = np.broadcast_arrays(np.asarray(coordinates, np.float64), sinr)
    logs = -ratio.ravel() * (given.ravel() - levels(bits)[:, None]) ** 2
    # The floor keeps the sums from underflowing, and so limits an LLR to about 700.
    likely = np.exp(np.maximum(logs - logs.max(axis=0), -700))
    ones = _axis_bits(bits).T.astype(np.float64)
    llrs: Real = np.log(((1 - ones) @ likely) / (ones @ likely))
    return llrs.T.reshape(*given.shape, bits // 2)


def information(bits: int, sinr: ArrayLike) -> Real:
    """The bits a symbol that a code can carry over these soft bits: the BICM capacity."""
    nodes, weights = np.polynomial.hermite.hermgauss(24)
    ratio = np.asarray(sinr, np.float64)[..., None, None]
    llrs = axis_llrs(levels(bits)[:, None] + nodes / np.sqrt(ratio), bits, ratio)
    doubt = np.logaddexp(0, llrs * (2 * _axis_bits(bits)[:, None] - 1)).sum(axis=-1) @ weights
    carried: Real = bits - 2 * doubt.mean(axis=-1) / (np.sqrt(np.pi) * np.log(2))
    return carried
