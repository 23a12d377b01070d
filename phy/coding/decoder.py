"""From soft bits to a transport block's bytes: layered min-sum with an offset, on 8-bit lanes.

The lanes run along the Z checks of a row. A column's beliefs are a ring, as in the encoder, which
stays turned as the row that last wrote it had it: writes then need no shift, and reads only one.
A column of the extension is in one row alone, so its belief never changes and it needs no ring.
"""

import threading
from collections.abc import Sequence
from functools import cache
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numba import boolean, int8, int64, uint8, uint64
from numpy.typing import NDArray

from ...kernels.compiler import kernel, reads, routine, writes
from ...kernels.lanes import peek
from ...kernels.octets import (
    OCTETS,
    any_below,
    both,
    excess,
    first_lanes,
    if_equal,
    least,
    magnitude,
    most,
    negate_where,
    new_octets,
    octets,
    read,
    saturating_minus,
    saturating_plus,
    signed_max,
    signed_min,
    write,
    write_bits,
    xor,
)
from . import crc
from .code_blocks import CORE, Code, Indices, lifted_edges
from .encoder import RING, fill_ring
from .rate_matching import combine, share
from .sendings import Sending, plan_of, unpack

# In soft units of a quarter. A check can outweigh what the channel says of a bit, but not a
# belief that is certain. A range of half this size leaves an error floor near 1e-2.
_OFFSET, _FROM_CHANNEL, _FROM_CHECK, _CERTAIN = 2, 47, 63, 127

_MOST_EDGES, _MOST_COLUMNS, _HIGHEST_DEGREE = 316, 68, 19
# Where the parts of the scratch memory start.
_INCOMING = (22 + CORE) * RING
_SUMMARY = _INCOMING + _HIGHEST_DEGREE * 384
_PLAIN = _SUMMARY + 3 * 384
_MESSAGES = _PLAIN + _MOST_COLUMNS * 384 + 64
# The decoder writes a little beyond a transport block's bytes.
_SPARE_BYTES = 6 + OCTETS // 8
_local = threading.local()


@cache
def _graph(graph: int, lifting: int) -> tuple[Indices, Indices, Indices]:
    """The columns and shifts of the edges that have a ring, and where each row's edges start."""
    row, column, shift = lifted_edges(graph, lifting).T
    ringed = (row < CORE) | (np.diff(row, append=-1) == 0)
    return column[ringed], shift[ringed], np.searchsorted(row[ringed], np.arange(row[-1] + 2))


@routine
def _turned(shift: int, turn: int, lifting: int) -> int:
    return shift - turn if shift >= turn else shift - turn + lifting


@routine
def _any(flags: Any, count: int) -> Any:
    """Whether any of the first ``count`` lanes is negative."""
    return any_below(both(flags, first_lanes(min(count, OCTETS))), 0)


@routine
def _update_row(
    z: int, columns: Any, places: Any, extension: int, messages: int, memory: Any
) -> None:
    """Update one row's checks, and the beliefs of their bits.

    ``places`` is where each edge's beliefs are read. ``extension`` is where the row's own column
    is, or 0, and ``messages`` where it keeps what it last told each bit.
    """
    degree = len(columns)
    for lane in range(0, z, OCTETS):
        lowest = second = octets(_FROM_CHECK)
        parity = octets(0)
        if extension:
            parity = read(memory, extension + lane)
            lowest = least(lowest, magnitude(parity))
        at = lane * degree
        for edge in range(degree):
            belief = read(memory, peek(places, edge) + lane)
            incoming = saturating_minus(belief, read(memory, messages + at + edge * OCTETS))
            # A saturated belief has lost count of its messages, so none is taken back out of it.
            incoming = if_equal(least(magnitude(belief), _CERTAIN), _CERTAIN, belief, incoming)
            write(memory, _INCOMING + at + edge * OCTETS, incoming)
            size = magnitude(incoming)
            second = least(second, most(lowest, size))
            lowest, parity = least(lowest, size), xor(parity, incoming)
        write(memory, _SUMMARY + lane, lowest)
        write(memory, _SUMMARY + 384 + lane, second)
        write(memory, _SUMMARY + 768 + lane, parity)
    # Backwards, so that a ring's second copy mends the overrun of its first.
    for lane in range((z - 1) // OCTETS * OCTETS, -1, -OCTETS):
        lowest, second = read(memory, _SUMMARY + lane), read(memory, _SUMMARY + 384 + lane)
        parity = read(memory, _SUMMARY + 768 + lane)
        to_lowest, to_others = _offset(second), _offset(lowest)
        at = lane * degree
        for edge in range(degree):
            incoming = read(memory, _INCOMING + at + edge * OCTETS)
            size = if_equal(magnitude(incoming), lowest, to_lowest, to_others)
            belief = saturating_plus(incoming, negate_where(size, xor(parity, incoming)))
            # Only what the belief took in may later be taken out of it.
            write(memory, messages + at + edge * OCTETS, saturating_minus(belief, incoming))
            ring = peek(columns, edge) * RING + lane
            write(memory, ring, belief)
            write(memory, ring + z, belief)


@routine
def _offset(size: Any) -> Any:
    """A faint message keeps its sign, which at the lowest rates is much of what there is."""
    return most(excess(size, _OFFSET), least(size, 1))


@routine
def _core_holds(z: int, graph: Any, turns: Any, memory: Any) -> bool:
    columns, shifts, starts = graph
    for row in range(CORE):
        for lane in range(0, z, OCTETS):
            parity = octets(0)
            for edge in range(starts[row], starts[row + 1]):
                at = columns[edge] * RING + _turned(shifts[edge], turns[columns[edge]], z)
                parity = xor(parity, read(memory, at + lane))
            if _any(parity, z - lane):
                return False
    return True


@routine
def _decide(code: Any, turns: Any, memory: Any, decided: Any) -> bool:
    """Pack the information bits, and tell whether the beliefs lean one way on every one of them.

    With nothing received, all would count as zeros, which pass every check and the CRC.
    """
    z, plain, leaning = code.lifting, _MESSAGES + _MOST_EDGES * 384, True
    for column in range(code.information):
        at = column * RING + _turned(0, turns[column], z)
        for lane in range(0, z, OCTETS):
            write(memory, plain + column * z + lane, read(memory, at + lane))
    for lane in range(0, code.filled, OCTETS):
        beliefs = read(memory, plain + lane)
        write_bits(decided, lane // 8, beliefs)
        leaning &= not _any(if_equal(beliefs, 0, -1, 0), code.filled - lane)
    return leaning


@routine
def _load(code: Any, soft: Any, graph: Any, numbers: Any, memory: Any) -> int:
    """Set up beliefs and messages, list the rows that have anything to say, and count them."""
    z, starts, turns, rows = code.lifting, graph[2], numbers, numbers[_MOST_COLUMNS:]
    for at in range(0, code.columns * z, OCTETS):
        limited = signed_max(signed_min(read(soft, at), _FROM_CHANNEL), -_FROM_CHANNEL)
        write(memory, _PLAIN + at, limited)
    for at in range(code.filled, code.information * z):
        memory[_PLAIN + at] = _CERTAIN
    for column in range(code.information + CORE):
        fill_ring(memory, _PLAIN + column * z, z, memory, column)
        turns[column] = 0
    count, padded = 0, -(-z // OCTETS) * OCTETS
    for row in range(code.columns - code.information):
        heard = row < CORE
        for lane in range(0, z, OCTETS):
            own = read(memory, _PLAIN + (code.information + row) * z + lane)
            heard |= _any(if_equal(own, 0, 0, -1), z - lane)
        if heard:
            rows[count], count = row, count + 1
            for at in range(starts[row] * padded, starts[row + 1] * padded, OCTETS):
                write(memory, _MESSAGES + at, octets(0))
    return count


@routine
def _decode_block(
    code: Any,
    soft: Any,
    graph: Any,
    iterations: int,
    stop_early: bool,
    numbers: Any,
    memory: Any,
    decided: Any,
) -> bool:
    z, (columns, shifts, starts) = code.lifting, graph
    turns, places = numbers, numbers[2 * _MOST_COLUMNS :]
    rows = numbers[_MOST_COLUMNS : _MOST_COLUMNS + _load(code, soft, graph, numbers, memory)]
    kind = crc.CRC24B if code.blocks > 1 else crc.of_transport_block(code.size)
    padded = -(-z // OCTETS) * OCTETS
    for iteration in range(iterations):
        for row in rows:
            first, own = starts[row], columns[starts[row] : starts[row + 1]]
            for edge in range(len(own)):
                column, shift = own[edge], peek(shifts, first + edge)
                places[edge] = column * RING + _turned(shift, peek(turns, column), z)
                turns[column] = shift
            extension = _PLAIN + (code.information + row) * z if row >= CORE else 0
            _update_row(z, own, places, extension, _MESSAGES + first * padded, memory)
        if (
            (stop_early or iteration == iterations - 1)
            and _core_holds(z, graph, turns, memory)
            and _decide(code, turns, memory, decided)
            and not crc.remainder(kind, decided, code.filled // 8)
        ):
            return True
    # A parity bit may be all that is stuck. A 16-bit CRC alone would pass too many wrong blocks.
    leaning = _decide(code, turns, memory, decided)
    return leaning and kind != crc.CRC16 and not crc.remainder(kind, decided, code.filled // 8)


@kernel(
    *(reads(int64, 2), reads(int64, 3), reads(uint64, 1), reads(uint8, 1), int64, boolean, boolean),
    *(writes(int64, 1), writes(int8, 1), writes(int8, 1), writes(uint8, 1), writes(boolean, 1)),
)
def _decode(
    plan: Any,
    graphs: Any,
    words: Any,
    scrambling: Any,
    iterations: int,
    stop_early: bool,
    give_up: bool,
    numbers: Any,
    memory: Any,
    soft: Any,
    data: Any,
    passed: Any,
) -> None:
    """Add each code block's words to its soft bits, and decode it while they are in the cache."""
    symbol = bit = byte = 0
    for number in range(len(plan)):
        code, start, bits, layers, symbols, table = unpack(plan[number])
        graph = graphs[table, 0], graphs[table, 1], graphs[table, 2]
        count, good = code.filled // 8 - 3 * (code.blocks > 1), iterations > 0
        for block in range(code.blocks):
            first, stop = share(code, block, symbols, layers)
            run, own = slice(symbol + first, symbol + stop), soft[bit:]
            combine(code, words[run], scrambling[run], start, bits, own)
            if iterations and (good or not give_up):
                # Each code block's CRC is overwritten by the next block.
                out = data[byte + block * count :]
                good &= _decode_block(
                    code, own, graph, iterations, stop_early, numbers, memory, out
                )
            bit += code.columns * code.lifting + OCTETS
        kind = crc.of_transport_block(code.size)
        passed[number] = good and not crc.remainder(kind, data[byte:], code.blocks * count)
        symbol, byte = symbol + symbols, byte + code.size // 8 + _SPARE_BYTES


class Decoded(NamedTuple):
    """A transport block's bytes, whether they passed every CRC, and its codewords' soft bits."""

    payload: NDArray[np.uint8]
    passed: bool
    soft: NDArray[np.int8]


def decode_all(
    sendings: Sequence[Sending],
    earlier: Sequence[NDArray[np.int8] | None],
    words: NDArray[np.uint64],
    scrambling: NDArray[np.uint8],
    iterations: int,
    stop_early: bool = True,
    give_up: bool = False,
) -> list[Decoded]:
    """Combine each transmission with any ``earlier`` soft bits of its block, and decode the block.

    ``words`` and ``scrambling`` have an entry for each symbol of each transmission in turn. With
    ``give_up``, the code blocks after one that fails are not tried, and are zeros.
    """
    sent = sum(each.symbols for each in sendings)
    if not words.shape == scrambling.shape == (sent,):
        raise ValueError(f"{sent} symbols were sent, but {len(words)} received")
    if not sendings:
        return []
    if not hasattr(_local, "scratch"):
        numbers = np.zeros(3 * _MOST_COLUMNS, np.int64)
        _local.scratch = numbers, new_octets(_MESSAGES + (_MOST_EDGES + 22) * 384)
    codes = [each.code for each in sendings]
    soft, softs = _zeros([_soft_length(code) for code in codes], np.int8)
    data, datas = _zeros([code.size // 8 + _SPARE_BYTES for code in codes], np.uint8)
    for own, kept in zip(softs, earlier, strict=True):
        if kept is not None:
            own[:] = kept
    passed, settings = np.empty(len(codes), bool), (iterations, stop_early, give_up)
    plan = plan_of(sendings, _graph)
    _decode(*plan, words, scrambling, *settings, *_local.scratch, soft, data, passed)
    payloads = (each[:-_SPARE_BYTES] for each in datas)
    return list(map(Decoded, payloads, passed.tolist(), softs))


def _soft_length(code: Code) -> int:
    return code.blocks * (code.columns * code.lifting + OCTETS)


def _zeros(lengths: list[int], dtype: type) -> tuple[NDArray[Any], list[NDArray[Any]]]:
    """One array, and its parts of these lengths."""
    whole: NDArray[Any] = np.zeros(sum(lengths), dtype)
    return whole, [
        whole[end - n : end] for n, end in zip(lengths, accumulate(lengths), strict=True)
    ]


class SoftBuffer:
    """All that was received of one transport block, as the soft bits of its codewords."""

    def __init__(self, code: Code) -> None:
        self.code = code
        self._soft: NDArray[np.int8] | None = None

    def add(
        self,
        words: NDArray[np.uint64],
        rv: int,
        bits: int,
        layers: int,
        scrambling: NDArray[np.uint8],
    ) -> None:
        """Combine one transmission, given as a word of soft bits for each symbol."""
        sending = Sending(self.code, rv, bits, layers, len(scrambling))
        self._soft = decode_all([sending], [self._soft], words, scrambling, iterations=0)[0].soft

    def decode(
        self, iterations: int, stop_early: bool = True, give_up: bool = False
    ) -> tuple[NDArray[np.uint8], bool]:
        """The block's bytes, and whether they passed every CRC. The rest is as for `decode_all`."""
        nothing, empty = Sending(self.code, 0, 0, 1, 0), (np.empty(0, "u8"), np.empty(0, "u1"))
        (found,) = decode_all([nothing], [self._soft], *empty, iterations, stop_early, give_up)
        return found.payload, found.passed
