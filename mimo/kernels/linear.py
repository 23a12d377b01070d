"""Matrix products and noise on frames. All are one kernel: matrix · [x; white noise] + noise."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import complex64, float32, int64, uint32, uint64
from numpy.typing import ArrayLike

from ...kernels.compiler import kernel, reads, writes
from ...kernels.draws import draw_noise
from ...kernels.frames import Frame, as_input, as_key, check_output
from ...kernels.lanes import LANES, floats, fma, load, store
from ...kernels.tiles import read_tile, write_tile
from .stage import PACKING, multiply, pack, packing, scratch_for, scratch_offsets

_NO_SHARES = np.empty(0, np.int64)


@kernel(reads(complex64, 3), *PACKING)
def _pack(matrices: Any, weights: Any, columns: Any, ends: Any) -> None:
    for number in range(len(matrices)):
        pack(matrices[number], (weights, columns, ends), number)


@kernel(
    *(reads(float32, 3), reads(uint32, 2), reads(uint64, 2), int64),
    *(reads(complex64, 2), writes(complex64, 3), reads(int64, 1), int64, int64),
    *(int64, int64, float32, writes(float32, 2)),
)
def _transform(
    weights: Any,
    columns: Any,
    ends: Any,
    inputs: int,
    x: Any,
    out: Any,
    shares: Any,
    start: int,
    stop: int,
    key: int,
    offset: int,
    std: float,
    scratch: Any,
) -> None:
    """Transform ``x[start:stop]``, and deal the outputs over ``out`` ``(groups, vectors, width)``.

    The matrix's inputs beyond those of ``x`` get white noise. With no matrix, ``x`` passes.
    Each of several matrices takes the vectors up to its entry of ``shares``, in turn.
    """
    groups, _, width = out.shape
    given, outputs = x.shape[1], groups * width
    offsets = scratch_offsets(scratch)
    tile, spare, planes = scratch, scratch[offsets[0] :], scratch[offsets[1] :]
    result = scratch[offsets[2] :] if ends.shape[1] else tile
    for number in range(len(ends)):
        matrix = weights[number], columns[number], ends[number]
        end = min(stop, shares[number]) if number < len(shares) else stop
        first, start = start, max(start, end)
        for at in range(first, end, LANES):
            read_tile(x, at, end, tile, spare)
            if inputs > given:
                draw_noise(key, offset + at, inputs - given, tile[2 * given :])
            multiply(matrix, inputs, tile, planes, result)
            if std:
                draw_noise(key, offset + at, outputs, spare)
                for row in range(2 * outputs):
                    signal = load(result, row) if given else floats(0)
                    store(result, row, fma(load(spare, row), std, signal))
            for group in range(groups):
                write_tile(result, 2 * width * group, out[group], at, end, spare)


def turn_ends(count: int, vectors: int, ends: Sequence[int]) -> Any:
    """The rows at which each of ``count`` matrices but the last hands over to the next.

    Without ``ends``, each takes an equal share of the ``vectors``.
    """
    if count == 1:
        return _NO_SHARES
    if len(ends) == count:
        return np.array(ends[:-1], np.int64)
    if len(ends):
        raise ValueError(f"{len(ends)} turns do not fit {count} matrices")
    if vectors % count:
        raise ValueError(f"{vectors} vectors do not divide equally among {count} matrices")
    return np.arange(1, count, dtype=np.int64) * (vectors // count)


class _Packed:
    """A matrix ``(outputs, inputs)`` made ready for `_transform`."""

    def __init__(self, matrix: ArrayLike, stacks: bool = False) -> None:
        entries = np.require(matrix, np.complex64, ["C", "A"])
        if entries.ndim != 2 and not (stacks and entries.ndim == 3):
            raise ValueError(f"a matrix has two axes, but this has shape {entries.shape}")
        entries = entries[None] if entries.ndim == 2 else entries
        self.count, self.outputs, self.inputs = entries.shape
        self._arrays = packing(*entries.shape)
        _pack(entries, *self._arrays)

    def run(
        self,
        x: Frame,
        out: Frame,
        rows: range,
        key: int = 0,
        offset: int = 0,
        std: float = 0,
        shares: Any = _NO_SHARES,
    ) -> None:
        if np.may_share_memory(x, out):
            x = x.copy()
        scratch = scratch_for(out.shape[0] * out.shape[2], self.inputs)
        span = shares, rows.start, rows.stop
        _transform(*self._arrays, self.inputs, x, out, *span, as_key(key), offset, std, scratch)


class Product:
    """Multiplies every vector of a frame by ``matrix`` ``(outputs, inputs)``."""

    def __init__(self, matrix: ArrayLike) -> None:
        self._matrix = _Packed(matrix)

    def apply(self, x: Frame, out: Frame) -> None:
        """``out = x @ matrix.T``, for ``x`` ``(n, inputs)`` and ``out`` ``(n, outputs)``."""
        x = as_input("x", x, np.complex64, self._matrix.inputs)
        check_output("out", out, np.complex64, (len(x), self._matrix.outputs))
        self._matrix.run(x, out[None], range(len(x)))


class NoisyProduct:
    """A channel ``(users × antennas, inputs)``, and noise of variance ``std²`` at each antenna."""

    def __init__(self, matrix: ArrayLike, users: int, std: float) -> None:
        self._matrix = _Packed(matrix)
        if users < 1 or self._matrix.outputs % users:
            raise ValueError(f"{self._matrix.outputs} rows do not divide among {users} users")
        self._users = users
        self._std = float(std)

    def apply(
        self, x: Frame, out: Frame, key: int, offset: int, start: int = 0, stop: int | None = None
    ) -> None:
        """Fill ``out[:, start:stop]`` of ``out`` ``(users, n, antennas)`` from ``x[start:stop]``.

        ``offset`` is the position of ``x[0]``. Threads may work on different rows at once.
        """
        x = as_input("x", x, np.complex64, self._matrix.inputs)
        shape = self._users, len(x), self._matrix.outputs // self._users
        check_output("out", out, np.complex64, shape)
        self._matrix.run(x, out, range(len(x))[start:stop], key, offset, self._std)


class Affine:
    """``matrix · x + noise_factor · w``, where ``w`` is unit-variance white noise.

    ``matrix`` is ``(outputs, inputs)`` and ``noise_factor`` ``(outputs, sources)``, so the noise
    has covariance ``noise_factor · noise_factorᴴ``. A triangular or block-diagonal one is cheaper.
    """

    def __init__(self, matrix: ArrayLike, noise_factor: ArrayLike) -> None:
        signal, noise = np.asarray(matrix), np.asarray(noise_factor)
        if signal.ndim != 2 or noise.ndim != 2 or len(signal) != len(noise):
            raise ValueError(
                f"the matrix {signal.shape} and the noise factor {noise.shape} "
                "must be matrices with the same number of rows"
            )
        self._inputs = signal.shape[1]
        self._matrix = _Packed(np.hstack([signal, noise]) if noise.any() else signal)

    def apply(self, x: Frame, out: Frame, key: int, offset: int) -> None:
        """Fill ``out`` ``(n, outputs)`` from ``x`` ``(n, inputs)``."""
        x = as_input("x", x, np.complex64, self._inputs)
        check_output("out", out, np.complex64, (len(x), self._matrix.outputs))
        self._matrix.run(x, out[None], range(len(x)), key, offset)


class Products:
    """The three classes above in one, for a matrix or for a stack ``(count, outputs, inputs)``.

    The last ``sources`` columns multiply white noise, and noise of variance ``std²`` is added to
    all outputs.
    """

    def __init__(self, matrices: ArrayLike, std: float = 0.0, sources: int = 0) -> None:
        self._matrix, self._std = _Packed(matrices, stacks=True), float(std)
        self.outputs, self._inputs = self._matrix.outputs, self._matrix.inputs - sources

    def apply(
        self,
        x: Frame,
        out: Frame,
        key: int = 0,
        offset: int = 0,
        rows: slice = slice(None),
        ends: Sequence[int] = (),
    ) -> None:
        """Fill these ``rows`` of ``out``: ``(n, outputs)``, or ``(groups, n, width)``.

        The matrices of a stack take turns, and ``ends`` has the row at which each turn ends.
        Without it, each takes an equal share of the vectors.
        """
        x = as_input("x", x, np.complex64, self._inputs)
        out = out[None] if out.ndim == 2 else out
        if self.outputs % len(out):
            raise ValueError(f"{self.outputs} rows do not divide among {len(out)} groups")
        check_output("out", out, np.complex64, (len(out), len(x), self.outputs // len(out)))
        shares = turn_ends(self._matrix.count, len(x), ends)
        self._matrix.run(x, out, range(len(x))[rows], key, offset, self._std, shares)


def add_noise(key: int, offset: int, std: float, x: Frame, out: Frame) -> None:
    """``out = x +`` circular Gaussian noise of variance ``std²``; ``out`` may be ``x``."""
    x = as_input("x", x, np.complex64, np.shape(x)[-1])
    check_output("out", out, np.complex64, x.shape)
    _Packed(np.empty((0, 0))).run(x, out[None], range(len(x)), key, offset, std)


def fill_noise(key: int, offset: int, std: float, out: Frame) -> None:
    """Fill ``out`` ``(n, width)`` with circular Gaussian noise of variance ``std²``."""
    check_output("out", out, np.complex64, (len(out), out.shape[-1]))
    if not std:
        out.fill(0)
        return
    nothing = np.empty((len(out), 0), np.complex64)
    _Packed(np.empty((0, 0))).run(nothing, out[None], range(len(out)), key, offset, std)
