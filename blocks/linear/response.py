"""The one linear operator: of a baseband stage, an RF stage or the air, over frequency and time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...phy.ofdm.waveform import per_subcarrier
from ...runtime.stream.frames import Array


@dataclass(frozen=True, eq=False)
class Response:
    """``y = matrix · x + n``, for all of a block's stream inputs and outputs, each stacked.

    Attributes:
        matrix: ``(outputs, inputs)``. Before those it may have an axis of subcarriers, which the
            vectors go through in turn, and before that one of steps in time. A narrow band has
            one subcarrier.
        noise_power: The variance of ``n``, which is white, circular and Gaussian.
        step_vectors: The vectors in each step, from the start of the epoch. With 0, each step is
            one of several epochs that a block does at once.
        noise_factor: Adds coloured noise to ``n``: this matrix times white noise of power 1.
    """

    matrix: Array
    noise_power: float = 0.0
    step_vectors: int = field(default=0, kw_only=True)
    noise_factor: Array | None = field(default=None, kw_only=True)

    def __matmul__(self, earlier: "Response") -> "Response":
        """What a signal meets in ``earlier``, and then in this one. Neither may have noise."""
        return Response(
            self.matrix @ earlier.matrix, step_vectors=self.step_vectors or earlier.step_vectors
        )

    def at(self, step: int) -> "Response":
        """The response during one step of the epoch. The last one holds to its end."""
        if not self.step_vectors:
            return self
        return replace(self, matrix=self.matrix[min(step, len(self.matrix) - 1)], step_vectors=0)

    def apply(
        self,
        x: Array,
        out: Array,
        position: int = 0,
        key: int = 0,
        offset: int = 0,
        ends: Sequence[int] = (),
    ) -> Array:
        """Fill ``out`` from a frame that begins ``position`` vectors into its epoch, and return it.

        The noise follows from ``key``, and from the frame's ``offset`` in its stream. A response
        for several epochs needs the row at which each of them ``ends``.
        """
        if self.step_vectors:
            for step, rows in steps_of(position, len(x), self.step_vectors):
                self.at(step).apply(x[rows], out[rows], 0, key, offset + rows.start)
        elif self._is_flat:
            self.product.apply(x, out, key, offset, ends=ends)
        else:
            self._apply_by_subcarrier(x, out, key, offset)
        return out

    @cached_property
    def product(self) -> Any:
        """A flat response as a compiled `Products`, whose work threads can share."""
        from ...mimo.kernels.linear import Products

        matrix, factor = self.matrix, self.noise_factor
        sources = 0 if factor is None else factor.shape[-1]
        if factor is not None:
            lead = np.broadcast_shapes(matrix.shape[:-1], factor.shape[:-1])
            both = (np.broadcast_to(each, (*lead, each.shape[-1])) for each in (matrix, factor))
            matrix = np.concatenate(list(both), axis=-1)
        return Products(matrix.reshape(-1, *matrix.shape[-2:]), self.noise_power**0.5, sources)

    @property
    def _is_flat(self) -> bool:
        return self.matrix.shape[-3:-2] in ((), (1,))

    @cached_property
    def _transposed(self) -> list[Array]:
        given = (each for each in (self.matrix, self.noise_factor) if each is not None)
        return [np.ascontiguousarray(each.mT, np.complex64) for each in given]

    def _apply_by_subcarrier(self, x: Array, out: Array, key: int, offset: int) -> None:
        from ...mimo.kernels import add_noise, fill_noise

        matrices, *factors = self._transposed
        if len(x) % len(matrices):
            raise ValueError(
                f"a response of {len(matrices)} subcarriers needs whole symbols of resource "
                f"elements, but the frame has {len(x)} vectors"
            )
        per_subcarrier(matrices, x, out)
        if self.noise_power:
            add_noise(key, offset, self.noise_power**0.5, out, out)
        for factor in factors:
            white = np.empty((len(x), factor.shape[-2]), np.complex64)
            fill_noise(key, offset, 1.0, white)
            if factor.ndim == 2:
                out += white @ factor
            else:
                per_subcarrier(factor, white, out, add=True)


def over_time(matrix: Array) -> Array:
    """A flat matrix, or a stack of the epochs' ones, with the axes that a `Response` has."""
    return matrix[:, None] if matrix.ndim == 3 else matrix


def steps_of(position: int, vectors: int, length: int) -> Iterator[tuple[int, slice]]:
    """The steps of that length that a frame has a part in, and its rows in each. 0 gives one."""
    row = 0
    while row < vectors:
        step, into = divmod(position + row, length) if length else (0, 0)
        yield step, slice(row, row := min(vectors, row + length - into) if length else vectors)
