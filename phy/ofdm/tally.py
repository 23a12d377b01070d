"""Bit errors and second moments for each subcarrier, over the few symbols that a slot has."""

from typing import Any

import numpy as np
from numba import complex64, complex128, float32, int64, uint8
from numpy.typing import NDArray

from ...kernels.compiler import kernel, reads, routine, writes
from ...kernels.frames import Frame, as_input
from ...kernels.lanes import LANES, floats, load, store
from ...kernels.tiles import new_tile, read_tile
from ..modulation import BITS, checked_bits, constellation
from ..symbols import complex_lanes, correlate

_POINTS = np.zeros((9, 256), np.complex64)
_LEVELS_PER_UNIT = np.zeros(9, np.float32)
for _bits in BITS.values():
    _POINTS[_bits] = np.resize(constellation(_bits), 256)
    _LEVELS_PER_UNIT[_bits] = 0.5 / abs(_POINTS[_bits].real).min()
_ONES = np.bitwise_count(np.arange(256, dtype=np.uint8))


@routine
def _decide(coordinate: float, axis_bits: int, levels_per_unit: float) -> int:
    """The Gray code of the nearest level; that of the lowest for a NaN."""
    levels = np.float32(1 << axis_bits)
    position = coordinate * levels_per_unit + levels * np.float32(0.5)
    level = np.int64(min(position, levels - np.float32(1))) if position > 0 else np.int64(0)
    return int(level ^ (level >> 1))


@kernel(
    *(reads(complex64, 2), reads(uint8, 2), reads(uint8, 1), writes(complex64, 2)),
    *(writes(int64, 1), reads(complex64, 2), reads(float32, 1), reads(uint8, 1)),
)
def _count(
    received: Any,
    labels: Any,
    bits: Any,
    sent: Any,
    errors: Any,
    points: Any,
    units: Any,
    ones: Any,
) -> None:
    for symbol in range(len(received)):
        for column in range(len(bits)):
            order, value = np.int64(bits[column]), received[symbol, column]
            low, label = order >> 1, labels[symbol, column] & ((1 << order) - 1)
            decided = _decide(value.real, order - low, units[order]) << low
            errors[column] += ones[(decided | _decide(value.imag, low, units[order])) ^ label]
            sent[symbol, column] = points[order, label]


@kernel(*[reads(complex64, 2)] * 2, writes(complex128, 4), writes(float32, 2), writes(float32, 2))
def _correlate(received: Any, sent: Any, moments: Any, scratch: Any, sums: Any) -> None:
    """The frames have a group's streams in each row, and the groups run along the lanes."""
    _, streams, _, groups = moments.shape
    size = len(scratch) // 3
    error, reference, spare = scratch, scratch[size:], scratch[2 * size :]
    totals = moments.reshape(-1, groups)
    for group in range(0, groups, LANES):
        for row in range(2 * len(totals)):
            store(sums, row, floats(0))
        for at in range(group, len(received), groups):
            read_tile(received, at, len(received), error, spare)
            read_tile(sent, at, len(sent), reference, spare)
            for row in range(2 * streams):
                store(error, row, load(error, row) - load(reference, row))
            for i in range(streams):
                e, s = complex_lanes(error, i), complex_lanes(reference, i)
                for j in range(streams):
                    entry, other = i * streams + j, complex_lanes(reference, j)
                    correlate(sums, entry, e, complex_lanes(error, j))
                    correlate(sums, entry + streams**2, e, other)
                    correlate(sums, entry + 2 * streams**2, s, other)
        for entry in range(len(totals)):
            own, real, imaginary = totals[entry, group:], sums[2 * entry], sums[2 * entry + 1]
            for lane in range(min(LANES, len(own))):
                own[lane] += complex(real[lane], imaginary[lane])


def load_kernels() -> None:
    _count.load()
    _correlate.load()


class GridTally:
    """`symbols.Tally` for the ``streams`` of each of many groups: a user on one subcarrier.

    Attributes:
        moments: The sums of e·eᴴ, e·sᴴ and s·sᴴ, ``(3, streams, streams, groups)``.
        bit_errors: ``(groups × streams,)``, as ``bits`` is.
    """

    def __init__(self, streams: int, bits: NDArray[np.uint8]) -> None:
        self._bits = np.ascontiguousarray(checked_bits(bits))
        self.symbols = 0
        self.bit_errors = np.zeros(len(bits), np.int64)
        self.moments = np.zeros((3, streams, streams, len(bits) // streams), np.complex128)
        self._tiles = new_tile(3 * (2 * streams + 4)), new_tile(6 * streams**2)

    def add(self, received: Frame, reference: NDArray[Any]) -> None:
        """Count whole OFDM symbols against their labels, or against what was sent."""
        width = len(self._bits)
        if received.shape != reference.shape:
            raise ValueError(f"{received.shape} elements were received, but {reference.shape} sent")
        received = as_input("received", received.reshape(-1, width), np.complex64, width)
        if np.iscomplexobj(reference):
            sent = as_input("reference", reference.reshape(-1, width), np.complex64, width)
        else:
            labels = as_input("reference", reference.reshape(-1, width), np.uint8, width)
            sent, tables = np.empty_like(received), (_POINTS, _LEVELS_PER_UNIT, _ONES)
            _count(received, labels, self._bits, sent, self.bit_errors, *tables)
        streams = self.moments.shape[1]
        frames = received.reshape(-1, streams), sent.reshape(-1, streams)
        _correlate(*frames, self.moments, *self._tiles)
        self.symbols += len(received)
