"""Some of a stream's columns."""

from typing import Annotated

import numpy as np
from pydantic import Field

from ...runtime import Block, Stream, param
from ...runtime.stream.frames import Array
from .numbers import FromArray


class Select(Block, name="select", batches=True):
    """Passes some columns, in any order."""

    columns: Annotated[list[Annotated[int, Field(ge=0)]], FromArray] = param(
        "The columns to pass, counted from 0. A column may be listed several times.", min_length=1
    )

    replayable = True
    inputs = (Stream("in", dtype=None),)
    outputs = (Stream("out", width="width", dtype=None),)

    @property
    def width(self) -> int:
        return len(self.columns)

    def preflight(self) -> None:
        if max(self.columns) >= (width := self.formats["in"].width):
            raise ValueError(
                f"{self.name}.columns has {max(self.columns)}, "
                f"but its input has columns 0 to {width - 1}"
            )

    def work(self, x: Array) -> Array:
        return x.take(self.columns, axis=1)


class Split(Block, name="split", batches=True):
    """Deals a stream's columns to several outputs, which undoes ``merge``."""

    streams: int = param("The number of outputs.", ge=1, le=1024)
    width: int = param("The width of each output.", default=1, ge=1)

    replayable = True
    inputs = (Stream("in", width="total", dtype=None),)
    outputs = (Stream("out", width="width", dtype=None, count="streams"),)

    @property
    def total(self) -> int:
        return self.streams * self.width

    def work(self, x: Array) -> tuple[Array, ...]:
        return tuple(part.copy() for part in np.hsplit(x, self.streams))
