"""Blocks that declare themselves linear, which lets a run of them fuse into one matrix."""

from typing import Any

from ...runtime import Block
from ...runtime.stream.frames import Array
from .response import Response

NOISE = "noise"


class LinearBlock(Block):
    """A block whose complex64 output is a matrix times its input, plus noise.

    Write :meth:`linear_map`; a block with one input and one output then needs no ``work``.
    """

    def linear_map(self) -> Response:
        """The response for the current epoch, asked for once that epoch's messages have arrived."""
        raise NotImplementedError

    def nonlinearity(self) -> str | None:
        """Why, with these parameters, the map is not the whole truth. Such a block never fuses."""
        return None

    def work(self, *arrays: Array) -> Any:
        (x,) = arrays
        stamp = self.frame.epoch, self.frame.step
        if vars(self).get("_mapped") != (self._driver, stamp):
            self._response, self._mapped = self.linear_map(), (self._driver, stamp)
            self._noise_key, self._first = self.random_key(NOISE), self.frame.offset
        out = self.buffer(len(x), self._response.matrix.shape[-2])
        offset = self.frame.offset
        return self._response.apply(x, out, offset - self._first, self._noise_key, offset)
