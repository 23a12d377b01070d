"""Phase shifters: integer codes, phase-only weights, and how chains are wired to antennas."""

import math
from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .matrices import Complex, Mask

CONTINUOUS_BITS = 32
"""The width of the codes that stand for continuous phase (``bits = 0``)."""

CONNECTIVITIES = ("full", "subarray")

_LARGEST_TABLE_BITS = 12
_TINY = 1e-300


def phase_levels(bits: int, key: str = "phase_bits") -> int:
    """The number of states of a phase shifter."""
    if bits not in range(CONTINUOUS_BITS + 1):
        raise ValueError(
            f"{key} is 1 to {CONTINUOUS_BITS}, or 0 for continuous phase, but it is {bits}"
        )
    return 1 << int(bits or CONTINUOUS_BITS)


def phase_codes(matrix: ArrayLike, bits: int) -> NDArray[np.int64]:
    """The code, in [0, 2^bits), of the state nearest to each entry's phase. Zero has code 0."""
    from .kernels.phase_codes import nearest_states

    levels, numbers = phase_levels(bits), np.asarray(matrix, np.complex128)
    codes = np.empty(numbers.shape, np.int64)
    nearest_states(numbers.ravel().view(np.float64), levels, codes.ravel())
    return codes[()]


def phase_weights(codes: ArrayLike, bits: int) -> Complex:
    """exp(2πj·code/2^bits) for each code."""
    levels = phase_levels(bits)
    if 0 < bits <= _LARGEST_TABLE_BITS:
        return _states(levels).take(np.asarray(codes), mode="wrap")
    weights: Complex = np.exp(np.asarray(codes) * (2j * np.pi / levels))
    return weights


@cache
def _states(levels: int) -> Complex:
    states: Complex = np.exp(np.arange(levels) * (2j * np.pi / levels))
    return states


def wiring(antennas: int, chains: int, connectivity: str = "full") -> Mask:
    """Which antenna has a shifter to which chain, ``(antennas, chains)``.

    With ``"subarray"`` each chain has its own run of consecutive antennas.
    """
    if connectivity == "full":
        return np.ones((antennas, chains), bool)
    wired: Mask = (np.arange(antennas) * chains // antennas)[:, None] == np.arange(chains)
    return wired


def phase_only(matrix: ArrayLike, bits: int = 0, connectivity: str = "full") -> Complex:
    """The weights nearest to ``matrix`` ``(..., antennas, chains)`` that phase shifters can take.

    Each entry has modulus 1/√antennas, or is zero where there is no shifter.
    """
    matrix = np.asarray(matrix, np.complex128)
    antennas, chains = matrix.shape[-2:]
    scale = 1.0 / math.sqrt(antennas)
    if 0 < bits <= _LARGEST_TABLE_BITS and phase_levels(bits) < matrix.size:
        weights = (_states(phase_levels(bits)) * scale).take(phase_codes(matrix, bits))
    elif bits:
        weights = phase_weights(phase_codes(matrix, bits), bits) * scale
    else:
        modulus = np.abs(matrix)
        weights = matrix * (scale / np.maximum(modulus, _TINY))
        weights[modulus < _TINY] = scale
    if connectivity != "full":
        weights *= wiring(antennas, chains, connectivity)
    return weights
