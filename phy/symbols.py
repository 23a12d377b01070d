"""The two ends of a link: drawing symbols, and tallying what became of them."""

import math
from collections.abc import Sequence
from operator import lt
from typing import Any

import numpy as np
from numba import complex64, complex128, float32, int64, uint8
from numpy.typing import ArrayLike, NDArray

from ..kernels.compiler import kernel, reads, routine, writes
from ..kernels.draws import LABELS, draw_words
from ..kernels.frames import Frame, as_input, as_key, check_output
from ..kernels.lanes import (
    LANES,
    as_floats,
    as_words,
    below,
    clip,
    count_from,
    count_ones,
    floats,
    fma,
    from_signed,
    load,
    store,
    total,
    truncate,
)
from ..kernels.tiles import new_tile, read_tile, workspace, write_tile
from .modulation import checked_bits

# Half the distance between neighbouring points, by bits per symbol.
_HALF_STEP = np.array(
    [1 / math.sqrt(max((4 ** ((b + 1) // 2) + 4 ** (b // 2) - 2) / 3, 1)) for b in range(9)],
    np.float32,
)
_LEVELS_PER_UNIT = 0.5 / _HALF_STEP

# Tiles summed in float32 before the sums move to float64, which bounds their rounding error.
_RUN = 64


@routine
def _label(tile: Any, column: int, bits: int) -> Any:
    return (as_words(load(tile, column >> 2)) >> 8 * (column & 3)) & ((1 << bits) - 1)


@routine
def _amplitude(code: Any, axis_bits: int, half_step: float) -> Any:
    """The coordinate that a Gray code of up to four bits stands for."""
    level = code ^ (code >> 1)
    level = level ^ (level >> 2)
    return from_signed(level + level - ((1 << axis_bits) - 1)) * half_step


@routine
def _modulate(labels: Any, bits: Any, symbols: Any) -> None:
    for column in range(len(bits)):
        order = np.int64(bits[column])
        label, low, half_step = _label(labels, column, order), order >> 1, _HALF_STEP[order]
        store(symbols, 2 * column, _amplitude(label >> low, order - low, half_step))
        store(symbols, 2 * column + 1, _amplitude(label & ((1 << low) - 1), low, half_step))


@routine
def _decide(coordinate: Any, axis_bits: int, levels_per_unit: float) -> Any:
    """The Gray code of the nearest level."""
    levels = np.float32(1 << axis_bits)
    position = fma(coordinate, levels_per_unit, levels * np.float32(0.5))
    level = truncate(clip(position, 0, levels - np.float32(1)))
    return level ^ (level >> 1)


@kernel(int64, int64, reads(uint8, 1), writes(uint8, 2), writes(complex64, 2), writes(float32, 2))
def _draw(key: int, offset: int, bits: Any, labels: Any, symbols: Any, scratch: Any) -> None:
    vectors, width = labels.shape
    size = len(scratch) // 3
    label_tile, symbol_tile, spare = scratch, scratch[size:], scratch[2 * size :]
    for at in range(0, vectors, LANES):
        draw_words(key, offset + at, LABELS, (width + 15) >> 4, label_tile)
        _modulate(label_tile, bits, symbol_tile)
        for row in range((width + 3) >> 2):
            mask = 0
            for column in range(4 * row, min(4 * row + 4, width)):
                mask |= ((1 << bits[column]) - 1) << 8 * (column & 3)
            store(label_tile, row, as_floats(as_words(load(label_tile, row)) & mask))
        write_tile(label_tile, 0, labels, at, vectors, spare)
        write_tile(symbol_tile, 0, symbols, at, vectors, spare)


def _stream_bits(bits: ArrayLike, width: int) -> NDArray[np.uint8]:
    orders = checked_bits(bits)
    if orders.shape not in ((), (width,)):
        raise ValueError(f"bits must have one entry for each of {width} streams: {orders.shape}")
    return np.full(width, orders, np.uint8)


def draw_symbols(
    key: int, offset: int, bits: ArrayLike, labels_out: NDArray[np.uint8], symbols_out: Frame
) -> None:
    """Draw uniform labels ``(n, width)`` and their symbols, with ``bits`` ``(width,)`` each."""
    shape = len(labels_out), labels_out.shape[-1]
    check_output("labels_out", labels_out, np.uint8, shape)
    check_output("symbols_out", symbols_out, np.complex64, shape)
    scratch = workspace(3 * (2 * shape[1] + 4))
    _draw(as_key(key), offset, _stream_bits(bits, shape[1]), labels_out, symbols_out, scratch)


@routine
def _count_errors(received: Any, labels: Any, bits: Any, valid: Any, counts: Any) -> None:
    for column in range(len(bits)):
        order = np.int64(bits[column])
        low, scale = order >> 1, _LEVELS_PER_UNIT[order]
        in_phase = _decide(load(received, 2 * column), order - low, scale)
        decided = (in_phase << low) | _decide(load(received, 2 * column + 1), low, scale)
        wrong = count_ones((decided ^ _label(labels, column, order)) & valid)
        store(counts, column, load(counts, column) + from_signed(wrong))


@routine
def correlate(sums: Any, entry: int, a: Any, b: Any) -> None:
    """Add a · b* to a complex entry of a tile."""
    store(sums, 2 * entry, fma(a[0], b[0], fma(a[1], b[1], load(sums, 2 * entry))))
    store(sums, 2 * entry + 1, fma(a[1], b[0], load(sums, 2 * entry + 1)) - a[0] * b[1])


@routine
def complex_lanes(tile: Any, column: int) -> Any:
    return load(tile, 2 * column), load(tile, 2 * column + 1)


@routine
def _drain(tile: Any, row: int) -> float:
    value: float = total(load(tile, row))
    store(tile, row, floats(0))
    return value


@kernel(
    *(reads(complex64, 2), reads(uint8, 2), reads(complex64, 2), reads(uint8, 1), reads(int64, 1)),
    *(writes(int64, 1), writes(complex128, 3), writes(float32, 2), writes(float32, 2)),
)
def _tally(
    received: Any,
    labels: Any,
    symbols: Any,
    bits: Any,
    ends: Any,
    bit_errors: Any,
    moments: Any,
    scratch: Any,
    sums: Any,
) -> None:
    """Add to ``moments`` ``(width, streams, 3)``. One of ``labels`` and ``symbols`` is empty."""
    width, streams, _ = moments.shape
    size = len(scratch) // 5
    error, sent, spare = scratch, scratch[size:], scratch[2 * size :]
    label_tile, counts = scratch[3 * size :], scratch[4 * size :]
    stop = number = 0
    while stop < len(received):
        number += number < len(ends) and ends[number] <= stop
        vectors = min(ends[number], len(received)) if number < len(ends) else len(received)
        run, stop = stop, min(stop + _RUN * LANES, vectors)
        for at in range(run, stop, LANES):
            valid = below(count_from(0), min(vectors - at, LANES))
            read_tile(received, at, vectors, error, spare)
            if len(labels):
                read_tile(labels, at, vectors, label_tile, spare)
                _modulate(label_tile, bits, sent)
                _count_errors(error, label_tile, bits, valid, counts)
            else:
                read_tile(symbols, at, vectors, sent, spare)
            # The error is formed first: it would be lost in a difference of sums at a high SINR.
            for row in range(2 * width):
                store(error, row, load(error, row) - load(sent, row))
            if vectors - at < LANES:
                for row in range(2 * width):
                    store(error, row, as_floats(as_words(load(error, row)) & valid))
                    store(sent, row, as_floats(as_words(load(sent, row)) & valid))
            entry = 0
            for first in range(0, width, streams):
                for i in range(first, first + streams):
                    e, s = complex_lanes(error, i), complex_lanes(sent, i)
                    for j in range(first, first + streams):
                        correlate(sums, entry + 1, e, complex_lanes(sent, j))
                        if j <= i:
                            correlate(sums, entry, e, complex_lanes(error, j))
                            correlate(sums, entry + 2, s, complex_lanes(sent, j))
                        entry += 3
        entry = 0
        for i in range(width):
            bit_errors[i] += np.int64(_drain(counts, i))
            for j in range(streams):
                for kind in range(3):
                    moments[i, j, kind] += complex(_drain(sums, entry), _drain(sums, entry + 1))
                    entry += 2


class Tally:
    """Running bit errors and second moments of ``users × streams`` equalized streams.

    With s the sent vector of a user and e = received − s, `error_error`, `error_sent` and
    `sent_sent` are the sums of e·eᴴ, e·sᴴ and s·sᴴ, each complex128 ``(users, streams, streams)``.
    """

    def __init__(self, users: int, streams: int, bits: ArrayLike) -> None:
        if users < 1 or streams < 1:
            raise ValueError(f"a tally needs a user and a stream, but has {users} and {streams}")
        width = users * streams
        self.vectors = 0
        self.bit_errors = np.zeros(width, np.int64)
        self._bits = _stream_bits(bits, width)
        self._moments = np.zeros((width, streams, 3), np.complex128)
        self._tiles = new_tile(5 * (2 * width + 4)), new_tile(2 * self._moments.size)

    def add(
        self, received: Frame, reference: NDArray[np.uint8] | Frame, ends: Sequence[int] = ()
    ) -> None:
        """Count a frame against its labels, or against its symbols, which carry no bits.

        Several frames give the very sums that they give one by one, if their ``ends`` are given.
        """
        width = len(self._bits)
        received = as_input("received", received, np.complex64, width)
        labels, symbols = np.empty((0, width), np.uint8), received[:0]
        if np.iscomplexobj(reference):
            symbols = as_input("reference", reference, np.complex64, width)
        else:
            labels = as_input("reference", reference, np.uint8, width)
        if len(reference) != len(received):
            raise ValueError(f"{len(received)} vectors were received, but {len(reference)} sent")
        if not all(map(lt, [0, *ends], ends)):
            raise ValueError(f"the ends of frames must rise from above 0, but are {ends}")
        sums = self.bit_errors, self._moments, *self._tiles
        _tally(received, labels, symbols, self._bits, np.array(ends, np.int64), *sums)
        self.vectors += len(received)

    def _moment(self, kind: int) -> NDArray[np.complex128]:
        streams = self._moments.shape[1]
        return self._moments[..., kind].reshape(-1, streams, streams).copy()

    def _hermitian(self, kind: int) -> NDArray[np.complex128]:
        # The kernel sums only the lower triangle.
        lower = self._moment(kind)
        whole: NDArray[np.complex128] = lower + lower.conj().swapaxes(1, 2)
        diagonal = np.arange(lower.shape[1])
        whole[:, diagonal, diagonal] /= 2
        return whole

    @property
    def error_error(self) -> NDArray[np.complex128]:
        return self._hermitian(0)

    @property
    def error_sent(self) -> NDArray[np.complex128]:
        return self._moment(1)

    @property
    def sent_sent(self) -> NDArray[np.complex128]:
        return self._hermitian(2)
