"""Moves `LANES` vectors at a time between a frame and a *tile*, in which time runs along the lanes.

A tile is float32 ``(rows, LANES)``. Row ``w`` holds the ``w``-th 32-bit word of each vector: the
real part of column ``c`` is row ``2c`` and its imaginary part row ``2c + 1``, and labels lie four
to a row. All arithmetic happens on tiles, so it fills the lanes whatever the frame's width.

Vectors move in pieces of 16 bytes, the last of which may reach into the following vectors. That is
harmless except at the end of a frame, which therefore passes through a spare buffer.
"""

import threading
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from .compiler import intrinsic, routine
from .lanes import FLOATS, LANES, load, shuffle, store

_PIECE = ir.VectorType(ir.FloatType(), 4)
_FOUR_ROWS = types.UniTuple(FLOATS, 4)
_CACHE_LINE, _STRIP = 64, 512
_local = threading.local()


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """Transpose each 4×4 square of four rows of lanes."""

    def mix(a: Any, b: Any, pattern: tuple[int, ...]) -> Any:
        picks = [square + pick for square in range(0, LANES, 4) for pick in pattern]
        return shuffle(builder, a, b, picks)

    a, b, c, d = rows
    halves = (0, LANES, 1, LANES + 1), (2, LANES + 2, 3, LANES + 3)
    pairs = (0, 1, LANES, LANES + 1), (2, 3, LANES + 2, LANES + 3)
    mixed = [(mix(a, b, half), mix(c, d, half)) for half in halves]
    return [mix(upper, lower, pair) for upper, lower in mixed for pair in pairs]


def _pieces(builder: Any, address: Any, stride: Any) -> list[Any]:
    first = builder.inttoptr(address, ir.IntType(8).as_pointer())
    starts = [builder.gep(first, [builder.mul(stride, stride.type(n))]) for n in range(LANES)]
    return [builder.bitcast(start, _PIECE.as_pointer()) for start in starts]


@intrinsic
def _gather(_: Any, address: Any, stride: Any) -> Any:
    """Four tile rows, from 16 bytes of each of `LANES` vectors that lie ``stride`` bytes apart."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        def joined(parts: list[Any]) -> Any:
            if len(parts) == 1:
                return parts[0]
            half = len(parts) // 2
            return shuffle(builder, joined(parts[:half]), joined(parts[half:]), [*range(8 * half)])

        pieces = [builder.load(pointer, align=1) for pointer in _pieces(builder, *values)]
        rows = _transposed(builder, [joined(pieces[n::4]) for n in range(4)])
        return context.make_tuple(builder, _FOUR_ROWS, rows)

    return _FOUR_ROWS(types.intp, types.intp), generate


@intrinsic
def _scatter(_: Any, address: Any, stride: Any, rows: Any) -> Any:
    """The reverse of `_gather`. Written in order, each vector mends the last one's overrun."""

    def generate(_: Any, builder: Any, __: Any, values: Any) -> None:
        rows = _transposed(builder, [builder.extract_value(values[2], n) for n in range(4)])
        for n, pointer in enumerate(_pieces(builder, *values[:2])):
            row, square = rows[n % 4], n - n % 4
            builder.store(
                shuffle(builder, row, row, [*range(square, square + 4)]), pointer, align=1
            )

    return types.void(types.intp, types.intp, _FOUR_ROWS), generate


@intrinsic
def _copy(_: Any, target: Any, source: Any, size: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, values: Any) -> None:
        target, source = (builder.inttoptr(v, cgutils.voidptr_t) for v in values[:2])
        cgutils.raw_memcpy(builder, target, source, values[2], 1)

    return types.void(types.intp, types.intp, types.intp), generate


def new_tile(rows: int, dtype: type = np.float32) -> Any:
    """A zeroed tile on a cache-line boundary, with room for a last piece's overrun."""
    size = (rows + 4) * LANES
    room: Any = np.zeros(size + _CACHE_LINE // 4, dtype)
    first = -room.ctypes.data % _CACHE_LINE // room.itemsize
    return room[first : first + size].reshape(-1, LANES)


def workspace(rows: int) -> Any:
    """This thread's reusable tile of ``rows`` rows, whose contents last for one kernel call."""
    if len(getattr(_local, "tile", ())) < rows + 4:
        _local.tile = new_tile(rows)
    return _local.tile[: rows + 4]


@routine
def read_tile(frame: Any, start: int, stop: int, tile: Any, spare: Any) -> None:
    """Fill ``tile`` from the vectors of ``frame[start:stop]``; lanes past ``stop`` are stale."""
    stride = frame.shape[1] * frame.itemsize
    address = np.intp(frame.ctypes.data) + start * stride
    if (stop - start - LANES) * stride < -stride % 16:
        _copy(spare.ctypes.data, address, min(stop - start, LANES) * stride)
        address = np.intp(spare.ctypes.data)
    for piece in range((stride + 15) >> 4):
        a, b, c, d = _gather(address + 16 * piece, stride)
        store(tile, 4 * piece, a)
        store(tile, 4 * piece + 1, b)
        store(tile, 4 * piece + 2, c)
        store(tile, 4 * piece + 3, d)


@routine
def _write_strips(tile: Any, row: int, address: int, stride: int, vectors: int, spare: Any) -> None:
    """Write wide vectors a strip at a time, by way of ``spare``.

    Pieces that lie a large power of two apart compete for the same few lines of the cache.
    """
    staged = np.intp(spare.ctypes.data)
    for first in range(0, stride, _STRIP):
        size = min(_STRIP, stride - first)
        for piece in range((size + 15) >> 4):
            at = row + (first >> 2) + 4 * piece
            rows = load(tile, at), load(tile, at + 1), load(tile, at + 2), load(tile, at + 3)
            _scatter(staged + 16 * piece, _STRIP, rows)
        for vector in range(vectors):
            _copy(address + vector * stride + first, staged + vector * _STRIP, size)


@routine
def write_tile(tile: Any, row: int, frame: Any, start: int, stop: int, spare: Any) -> None:
    """Write ``tile[row:]`` to the first `LANES` vectors of ``frame[start:stop]``."""
    stride = frame.shape[1] * frame.itemsize
    address = np.intp(frame.ctypes.data) + start * stride
    if stride >= _STRIP:
        _write_strips(tile, row, address, stride, min(stop - start, LANES), spare)
        return
    at_end = (stop - start - LANES) * stride < -stride % 16
    target = np.intp(spare.ctypes.data) if at_end else address
    # The last piece goes first, so that the others overwrite its overrun.
    for piece in range((stride - 1) >> 4, -1, -1):
        at = row + 4 * piece
        rows = load(tile, at), load(tile, at + 1), load(tile, at + 2), load(tile, at + 3)
        _scatter(target + 16 * piece, stride, rows)
    if at_end:
        _copy(address, target, min(stop - start, LANES) * stride)
