"""Blocks that declare themselves linear, which lets a run of them fuse into one matrix."""

from dataclasses import dataclass
from typing import Any

from ...runtime import Block
from ...runtime.stream.frames import Array

NOISE = "noise"


@dataclass(frozen=True, eq=False)
class LinearMap:
    """``y = matrix · x + n``, for all of a block's stream inputs and outputs, each stacked.

    Attributes:
        matrix: ``(outputs, inputs)``.
        noise_power: The variance of ``n``, which is white, circular and Gaussian.
    """

    matrix: Array
    noise_power: float = 0.0


class LinearBlock(Block):
    """A block whose complex64 output is a matrix times its input, plus noise.

    Write :meth:`linear_map`; a block with one input and one output then needs no ``work``.
    """

    def linear_map(self) -> LinearMap:
        """The map for the current epoch, asked for once that epoch's messages have arrived."""
        raise NotImplementedError

    def nonlinearity(self) -> str | None:
        """Why, with these parameters, the map is not the whole truth. Such a block never fuses."""
        return None

    def work(self, *arrays: Array) -> Any:
        from ...mimo.kernels.linear import Products

        (x,) = arrays
        stamp = self.frame.epoch, self.frame.step
        if vars(self).get("_mapped") != (self._driver, stamp):
            current = self.linear_map()
            self._product = Products(current.matrix, current.noise_power**0.5)
            self._mapped = self._driver, stamp
            self._noise_key = self.random_key(NOISE)
        out = self.buffer(len(x), self._product.outputs)
        self._product.apply(x, out, self._noise_key, self.frame.offset)
        return out
