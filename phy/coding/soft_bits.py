"""LLRs as the decoder takes them: a word of eight int8 for each symbol, first bit lowest."""

from typing import Any

import numpy as np
from numba import float32, int8, int64, uint64
from numpy.typing import NDArray

from ...kernels.compiler import kernel, reads, writes
from ...kernels.octets import read_word
from .qam import SOFT_UNIT


@kernel(reads(float32, 1), int64, writes(int8, 1), writes(uint64, 1))
def _round(llrs: Any, bits: int, rounded: Any, words: Any) -> int:
    """Returns how many are NaN."""
    unknown, limit = np.int32(0), np.float32(127)
    for n in range(len(llrs)):
        value = llrs[n] * np.float32(SOFT_UNIT)
        unknown = np.int32(unknown + (value != value))
        value = value if value < limit else limit
        rounded[n] = np.int32(np.rint(value if value > -limit else -limit))
    for n in range(len(words)):
        words[n] = read_word(rounded, n * bits)
    return unknown  # type: ignore[return-value]


def soft_words(llrs: NDArray[Any], bits: int) -> NDArray[np.uint64]:
    """The words of a run of LLRs, ``bits`` to a symbol. A word's spare bytes mean nothing."""
    with np.errstate(over="ignore"):
        given = np.ascontiguousarray(llrs, np.float32)
    words = np.empty(len(given) // bits, np.uint64)
    if _round(given, bits, np.empty(len(given) + 8, np.int8), words):
        raise ValueError(
            f"llrs holds NaN, first at bit {np.isnan(given).argmax()} of a block; "
            "use 0 for a bit of which nothing is known"
        )
    return words
