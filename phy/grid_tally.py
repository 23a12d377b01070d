"""Bit errors and second moments for each subcarrier, over the few symbols that a slot has."""

from typing import Any

import numpy as np
from numba import complex64, complex128, float32, int64, uint8
from numpy.typing import NDArray

from ..kernels.compiler import kernel, reads, routine, writes
from ..kernels.frames import Frame, as_input
from .modulation import BITS, checked_bits, constellation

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


@kernel(reads(complex64, 2), reads(complex64, 2), writes(complex128, 4))
def _correlate(received: Any, sent: Any, moments: Any) -> None:
    _, streams, _, groups = moments.shape
    for group in range(groups):
        for i in range(group * streams, (group + 1) * streams):
            for j in range(group * streams, (group + 1) * streams):
                error_error = error_sent = sent_sent = np.complex64(0)
                for symbol in range(len(received)):
                    other = sent[symbol, j].conjugate()
                    error = received[symbol, i] - sent[symbol, i]
                    error_error += error * (received[symbol, j].conjugate() - other)
                    error_sent += error * other
                    sent_sent += sent[symbol, i] * other
                row, column = i - group * streams, j - group * streams
                moments[0, row, column, group] += error_error
                moments[1, row, column, group] += error_sent
                moments[2, row, column, group] += sent_sent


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
        _correlate(received, sent, self.moments)
        self.symbols += len(received)
