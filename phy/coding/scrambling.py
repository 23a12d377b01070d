"""The Gold sequence of TS 38.211, 5.2.1."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

_SKIPPED = 1600


def gold_sequence(seed: int, count: int) -> NDArray[np.uint8]:
    """c(0) to c(count − 1), for c_init = ``seed``."""
    first, second = _shift_register(1, (0, 3), count), _shift_register(seed, (0, 1, 2, 3), count)
    return first ^ second


def _shift_register(seed: int, taps: tuple[int, ...], count: int) -> NDArray[np.uint8]:
    bits = np.empty(_SKIPPED + count, np.uint8)
    bits[:31] = seed >> np.arange(31) & 1
    known = 31
    while known < len(bits):
        # Over GF(2), p(x)² = p(x²). So the recurrence also holds with its lags doubled, any number
        # of times, and gives that many more bits at once.
        spread = 1 << (known // 31).bit_length() - 1
        step = min(28 * spread, len(bits) - known)
        starts = [known + (tap - 31) * spread for tap in taps]
        bits[known : known + step] = np.bitwise_xor.reduce([bits[s : s + step] for s in starts])
        known += step
    return bits[_SKIPPED:]


@lru_cache(maxsize=512)
def scrambling_labels(seed: int, bits: int, symbols: int) -> NDArray[np.uint8]:
    """The sequence in groups of ``bits``, a byte for each symbol, with its first bit lowest."""
    sequence = gold_sequence(seed, bits * symbols).reshape(symbols, bits)
    labels = np.zeros(symbols, np.uint8)
    for bit in range(bits):
        labels |= sequence[:, bit] * np.uint8(1 << bit)
    labels.flags.writeable = False
    return labels


@lru_cache(maxsize=8)
def joined_labels(runs: tuple[tuple[int, int, int], ...]) -> NDArray[np.uint8]:
    """The `scrambling_labels` for each of these arguments in turn, as a slot's users have them."""
    return np.frombuffer(b"".join(scrambling_labels(*each).data for each in runs), np.uint8)
