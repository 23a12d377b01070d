"""Rate matching and bit interleaving (TS 38.212, 5.4.2), and their reversal.

A code block of S symbols is read from its codeword as from a ring, and the interleaver makes the
i-th run of S bits the i-th bit of each symbol. So both steps together copy whole runs. A symbol's
bits are a *label*, a byte with the first bit lowest; its soft bits are a word of eight int8.
"""

from typing import Any

import numpy as np

from ...kernels.compiler import routine


@routine
def share(code: Any, block: int, symbols: int, layers: int) -> tuple[int, int]:
    """The first of a code block's symbols, and the one after its last."""
    each, spare = divmod(symbols // layers, code.blocks)
    longer = block - (code.blocks - spare)
    first = block * each + max(longer, 0)
    return layers * first, layers * (first + each + (longer >= 0))


@routine
def _run(code: Any, at: int, wanted: int) -> tuple[int, int]:
    """The start and length of the next unbroken run of the ring, which skips the filler bits."""
    end = code.columns * code.lifting
    if at == end:
        at = 2 * code.lifting
    if code.filled <= at < code.information * code.lifting:
        at = code.information * code.lifting
    return at, min(wanted, (code.filled if at < code.filled else end) - at)


@routine
def select(code: Any, codeword: Any, at: int, bits: int, labels: Any) -> None:
    """Flip the bits of ``labels`` where the codeword, read from ``at`` on, has all ones."""
    for bit in range(bits):
        done, place = 0, np.uint8(1 << bit)
        while done < len(labels):
            at, count = _run(code, at, len(labels) - done)
            source, target = codeword[at : at + count], labels[done : done + count]
            for n in range(count):
                target[n] ^= source[n] & place
            at, done = at + count, done + count


@routine
def combine(code: Any, words: Any, scrambling: Any, at: int, bits: int, soft: Any) -> None:
    """Descramble the symbols' soft bits, and add them to a soft codeword from ``at`` on."""
    for bit in range(bits):
        done, place, shift = 0, np.uint8(1 << bit), np.uint64(8 * bit)
        while done < len(words):
            at, count = _run(code, at, len(words) - done)
            source, flips = words[done : done + count], scrambling[done : done + count]
            target = soft[at : at + count]
            for n in range(count):
                value = np.int8(source[n] >> shift)
                value = np.int8(-value) if flips[n] & place else value
                target[n] = min(max(np.int16(target[n] + value), -128), 127)
            at, done = at + count, done + count
