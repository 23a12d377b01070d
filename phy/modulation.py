"""Gray-mapped BPSK and square QAM: mapping, decisions, exact error rates and payload packing.

A *label* is a uint8 that holds one symbol's bits. Its upper half picks the in-phase level and its
lower half the quadrature level, each by the reflected Gray code counted from the most negative
level. BPSK lies on the real axis. Every constellation has unit mean power.

``bits`` is the number of bits per symbol: one number, or one for each stream along the last axis.
A stream with 0 bits is off, and its label and symbol are both zero.
"""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

__all__ = [
    "BITS",
    "BytePacker",
    "adaptive_bits",
    "bit_error_rate",
    "constellation",
    "demodulate",
    "labels_from_bytes",
    "modulate",
]

BITS = {"bpsk": 1, "qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}
_ORDERS = frozenset({0, *BITS.values()})


def checked_bits(bits: ArrayLike) -> NDArray[np.uint8]:
    """``bits`` as uint8, or a ValueError if an entry is not that of a known constellation."""
    array = np.asarray(bits)
    if unknown := set(array.ravel().tolist()) - _ORDERS:
        raise ValueError(
            f"no constellation has {unknown.pop()!r} bits per symbol: use 1, 2, 4, 6, 8 or 0 (off)"
        )
    return array.astype(np.uint8, copy=False)


def _gray(levels: NDArray[np.int64]) -> NDArray[np.int64]:
    return levels ^ (levels >> 1)


def _grid(bits: ArrayLike) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.float64]]:
    """The in-phase bits, the quadrature bits, and half the distance between neighbours."""
    total = checked_bits(bits).astype(np.int64)
    in_phase, quadrature = (total + 1) // 2, total // 2
    power = (4**in_phase + 4**quadrature - 2) / 3
    return in_phase, quadrature, 1 / np.sqrt(np.maximum(power, 1))


def constellation(bits: int) -> NDArray[np.complex64]:
    """The ``2**bits`` points, indexed by label."""
    in_phase, quadrature, half_step = _grid(bits)
    rows, columns = 1 << int(in_phase), 1 << int(quadrature)
    i, q = np.divmod(np.arange(rows * columns), columns)
    points = np.empty(rows * columns, np.complex64)
    labels = _gray(i) << quadrature | _gray(q)
    points[labels] = half_step * (2 * i + 1 - rows + 1j * (2 * q + 1 - columns))
    return points


@cache
def _points() -> NDArray[np.complex64]:
    """Every constellation, indexed by ``[bits, label]``; a label's spare bits are ignored."""
    table = np.zeros((9, 256), np.complex64)
    for bits in BITS.values():
        table[bits] = np.resize(constellation(bits), 256)
    return table


def modulate(labels: ArrayLike, bits: ArrayLike) -> NDArray[np.complex64]:
    """The symbols ``(..., streams)`` of labels ``(..., streams)``."""
    return np.ascontiguousarray(_points()[checked_bits(bits), np.asarray(labels)])


def demodulate(symbols: ArrayLike, bits: ArrayLike) -> NDArray[np.uint8]:
    """The labels ``(..., streams)`` of the points nearest to equalized symbols."""
    in_phase, quadrature, half_step = _grid(bits)

    def decide(values: NDArray[np.float64], axis_bits: NDArray[np.int64]) -> NDArray[np.int64]:
        levels = 1 << axis_bits
        position = values / (2 * half_step) + levels / 2
        # Unlike clip, fmax and fmin turn a NaN into a level.
        return _gray(np.fmin(np.fmax(position, 0), levels - 1).astype(np.int64))

    received = np.asarray(symbols)
    labels = decide(received.real, in_phase) << quadrature | decide(received.imag, quadrature)
    return labels.astype(np.uint8)


@cache
def _tail_weights(axis_bits: int) -> NDArray[np.float64]:
    """The weight in one axis's bit error rate of noise that exceeds 1, 3, 5, … half steps."""
    levels = np.arange(1 << axis_bits)
    wrong = np.bitwise_count(_gray(levels)[:, None] ^ _gray(levels)).astype(np.float64)
    # Crossing a boundary changes the count of wrong bits by one; both directions count alike.
    change = np.diff(wrong, axis=1)
    upward = np.array([np.trace(change, offset=distance) for distance in levels[:-1]])
    weights: NDArray[np.float64] = 2 * upward / (len(levels) * axis_bits)
    return weights


def bit_error_rate(bits: ArrayLike, sinr: ArrayLike) -> NDArray[np.float64]:
    """The exact bit error rate in Gaussian noise, at a linear symbol SINR; 0 where off."""
    from scipy.special import erfc

    orders, ratio = np.broadcast_arrays(checked_bits(bits), np.asarray(sinr, np.float64))
    rate = np.zeros(ratio.shape)
    for order in set(orders.ravel().tolist()) - {0}:
        in_phase, _, half_step = _grid(order)
        weights = _tail_weights(int(in_phase))
        distances = half_step * (2 * np.arange(len(weights)) + 1)
        chosen = orders == order
        rate[chosen] = erfc(np.sqrt(ratio[chosen])[:, None] * distances) @ weights / 2
    return rate[()]


def adaptive_bits(sinr: ArrayLike, target_ber: float) -> NDArray[np.uint8]:
    """The most bits per symbol that keep each stream at ``target_ber``; 0 if BPSK cannot."""
    if not 0 < target_ber < 0.5:
        raise ValueError(f"the target bit error rate must lie between 0 and 0.5, not {target_ber}")
    orders = np.array(list(BITS.values()), np.uint8)
    met = bit_error_rate(orders, np.asarray(sinr)[..., None]) <= target_ber
    return np.asarray((orders * met).max(axis=-1), np.uint8)


def _carried(bits: ArrayLike) -> NDArray[np.intp]:
    """Which of the ``8 × streams`` unpacked bits of a vector of labels carry data."""
    return np.flatnonzero(np.arange(7, -1, -1) < checked_bits(bits)[:, None])


def labels_from_bytes(
    data: bytes | memoryview, bits: ArrayLike, vectors: int, start_bit: int = 0
) -> NDArray[np.uint8]:
    """The labels ``(vectors, streams)`` that carry ``data`` from ``start_bit`` on.

    ``bits`` is ``(streams,)``. Bits go most significant first, stream by stream, and zeros follow
    the end of the data. The next frame starts at ``start_bit + vectors * sum(bits)``.
    """
    carried, streams = _carried(bits), np.size(bits)
    count = vectors * len(carried)
    first, skipped = divmod(start_bit, 8)
    piece = np.frombuffer(data[first : first + count // 8 + 2], np.uint8)
    available = np.unpackbits(piece)[skipped : skipped + count]
    payload = np.pad(available, (0, count - len(available)))
    unpacked = np.zeros((vectors, 8 * streams), np.uint8)
    unpacked[:, carried] = payload.reshape(vectors, len(carried))
    return np.packbits(unpacked, axis=1)


class BytePacker:
    """Undoes `labels_from_bytes` frame by frame, keeping the bits of an unfinished byte."""

    def __init__(self) -> None:
        self._pending = np.empty(0, np.uint8)

    def pack(self, labels: NDArray[np.uint8], bits: ArrayLike) -> bytes:
        """The bytes completed by labels ``(vectors, streams)``; ``bits`` may vary by frame."""
        payload = np.unpackbits(labels, axis=1)[:, _carried(bits)]
        stream = np.concatenate([self._pending, payload.ravel()])
        whole = len(stream) // 8 * 8
        self._pending = stream[whole:].copy()
        return np.packbits(stream[:whole]).tobytes()
