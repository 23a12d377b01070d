"""Blocks that declare themselves linear, which lets a run of them fuse into one matrix."""

from typing import Any, Literal

from ...runtime import Block
from ...runtime.stream.frames import Array
from .response import Response

NOISE = "noise"

#: A head does something else before its matrix, so it can only begin a fused block. A tail does
#: something else after its matrix, so it can only end one.
Part = Literal["head", "tail"]


class LinearBlock(Block):
    """A block whose complex64 output is a matrix times its input, plus noise.

    Write :meth:`linear_map`; a block with one input and one output then needs no ``work``.
    """

    def linear_map(self) -> Response:
        """The response for the current epoch, asked for once that epoch's messages have arrived."""
        raise NotImplementedError

    def nonlinearity(self) -> str | None:
        """Why, with these parameters, the map is not the whole truth. That stops fusion."""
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

    # For built-in blocks that are linear only in part

    def _fusion_end(self) -> Part | None:
        """Which end of a fused block it must be, or None if it is wholly linear or not at all."""
        return None

    def _inner_map(self) -> Response:
        """The matrix of a head or a tail."""
        return self.linear_map()

    def _inner_width(self) -> int:
        """The number of rows in a tail's matrix, or of columns in a head's. 0 means its port's."""
        return 0

    def _inner_age(self) -> int | None:
        """If its matrix may change between any two frames, a count that rises when it does."""
        return None

    def _before(self, x: Array) -> Array:
        """What its matrix takes, when ``x`` enters a fused block here."""
        return x

    def _after(self, y: Array) -> Array | None:
        """What a tail's ``work`` would return, given what its matrix gave. ``y`` is only lent."""
        raise NotImplementedError
