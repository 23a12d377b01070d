"""From transport blocks' bytes to their symbols' labels, in one kernel.

A hard bit is a byte of all ones or all zeros. Each of the first columns is also kept twice in a
row, as a *ring*, from which any cyclic shift is one plain read.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from numba import int64, uint8
from numpy.typing import NDArray

from ...kernels.compiler import kernel, reads, routine, writes
from ...kernels.octets import OCTETS, new_octets, octets, read, read_bits, write, xor
from . import crc
from .code_blocks import CORE, INFORMATION, Code, Indices, lifted_edges
from .rate_matching import select, share
from .sendings import Sending, plan_of, unpack

#: The bytes between one ring and the next.
RING = 2 * 384 + 64
_RINGS = 22 + CORE
# The room that follows each payload for its CRC.
_CRC_BYTES = 3


@routine
def fill_ring(source: Any, at: int, lifting: int, rings: Any, column: int) -> None:
    """Copy a column twice. It goes backwards, so that the second copy mends the first's overrun."""
    for lane in range((lifting - 1) // OCTETS * OCTETS, -1, -OCTETS):
        value = read(source, at + lane)
        write(rings, column * RING + lane, value)
        write(rings, column * RING + lane + lifting, value)


@cache
def _recipe(graph: int, lifting: int) -> tuple[Indices, Indices]:
    """For each parity column in turn, the reads of rings whose sum it is; and where each list ends.

    The core's rows add up to one shift of the first parity column. Every other parity column is
    the last of a row, unshifted, and follows from the columns before it.
    """
    (row, column, shift), information = lifted_edges(graph, lifting).T, INFORMATION[graph]
    _, odd_one, _ = shift[(row < CORE) & (column == information)]
    core = (row < CORE) & (column < information)
    lists = [column[core] * RING + (shift[core] - odd_one) % lifting]
    rows = (each for each in range(row[-1] + 1) if each != CORE - 1)
    lists += [(column * RING + shift)[row == each][:-1] for each in rows]
    return np.concatenate(lists), np.cumsum([len(each) for each in lists])


@routine
def _add_parity(code: Any, terms: Any, ends: Any, codeword: Any, rings: Any) -> None:
    z, first = code.lifting, 0
    for column in range(code.information):
        fill_ring(codeword, column * z, z, rings, column)
    for step in range(code.columns - code.information):
        column, own = code.information + step, terms[first : ends[step]]
        for lane in range(0, z, OCTETS):
            total = octets(0)
            for n in range(len(own)):
                total = xor(total, read(rings, own[n] + lane))
            write(codeword, column * z + lane, total)
        if step < CORE:
            fill_ring(codeword, column * z, z, rings, column)
        first = ends[step]


@routine
def _encode_one(
    code: Any,
    terms: Any,
    ends: Any,
    start: int,
    bits: int,
    layers: int,
    data: Any,
    labels: Any,
    scratch: Any,
) -> None:
    rings, block_bytes, codeword = scratch, scratch[_RINGS * RING :], scratch[(_RINGS + 2) * RING :]
    crc.append(crc.of_transport_block(code.size), data, code.size // 8)
    count = code.filled // 8 - 3 * (code.blocks > 1)
    # The filler bits are zeros, whatever a longer block has left there.
    for n in range(count, code.information * code.lifting // 8 + 1):
        block_bytes[n] = 0
    for block in range(code.blocks):
        own = data[block * count : (block + 1) * count]
        for n in range(count):
            block_bytes[n] = own[n]
        if code.blocks > 1:
            crc.append(crc.CRC24B, block_bytes, count)
        for at in range(0, code.information * code.lifting, OCTETS):
            write(codeword, at, read_bits(block_bytes, at // 8))
        _add_parity(code, terms, ends, codeword, rings)
        first, stop = share(code, block, len(labels), layers)
        select(code, codeword, start, bits, labels[first:stop])


@kernel(
    *(reads(int64, 2), reads(int64, 3), reads(uint8, 1)),
    *(writes(uint8, 1), writes(uint8, 1), writes(uint8, 1)),
)
def _encode(plan: Any, recipes: Any, scrambling: Any, data: Any, labels: Any, scratch: Any) -> None:
    for n in range(len(labels)):
        labels[n] = scrambling[n]
    byte = symbol = 0
    for number in range(len(plan)):
        code, start, bits, layers, symbols, table = unpack(plan[number])
        terms, ends, own = recipes[table, 0], recipes[table, 1], labels[symbol : symbol + symbols]
        _encode_one(code, terms, ends, start, bits, layers, data[byte:], own, scratch)
        byte, symbol = byte + code.size // 8 + _CRC_BYTES, symbol + symbols


def encode_all(
    sendings: Sequence[Sending],
    payloads: Sequence[NDArray[np.uint8]],
    scrambling: NDArray[np.uint8],
) -> NDArray[np.uint8]:
    """The labels of each payload's bytes in turn. ``scrambling`` has a label for each of them."""
    sizes = [len(each) for each in payloads], len(scrambling)
    wanted = [each.code.size // 8 for each in sendings], sum(each.symbols for each in sendings)
    if sizes != wanted:
        raise ValueError(f"the bytes and the symbols should number {wanted}, but number {sizes}")
    labels = np.empty_like(scrambling)
    if sendings:
        parts = (np.ascontiguousarray(each, np.uint8).data for each in payloads)
        data = np.frombuffer(bytearray(_CRC_BYTES).join([*parts, b""]), np.uint8)
        longest = max(each.code.columns * each.code.lifting for each in sendings)
        scratch = new_octets((_RINGS + 2) * RING + longest, np.uint8)
        _encode(*plan_of(sendings, _recipe), scrambling, data, labels, scratch)
    return labels


def encode(
    code: Code,
    payload: NDArray[np.uint8],
    rv: int,
    bits: int,
    layers: int,
    scrambling: NDArray[np.uint8],
) -> NDArray[np.uint8]:
    """The labels of ``payload``'s bytes: as many as ``scrambling`` has, of ``bits`` bits each."""
    return encode_all([Sending(code, rv, bits, layers, len(scrambling))], [payload], scrambling)
