"""Sums, products and matrices, vector by vector."""

from functools import reduce
from typing import Annotated, ClassVar

import numpy as np

from ...runtime import Block, Stream, param
from ...runtime.stream.frames import Array
from ..linear.block import LinearBlock
from ..linear.response import Response
from ..parameter_types import Decibels
from .numbers import Complex, FromArray


class _Elementwise(Block):
    streams: int = param("The number of inputs.", default=2, ge=2, le=1024)

    operation: ClassVar[np.ufunc]
    replayable = True
    inputs = (Stream("in", count="streams"),)
    outputs = (Stream("out"),)

    def preflight(self) -> None:
        first, *others = (self.formats[f"in{index}"] for index in range(self.streams))
        for index, other in enumerate(others, 1):
            if other.width not in (1, first.width):
                raise ValueError(
                    f"{self.name}.in0 has width {first.width} and in{index} has {other.width}; "
                    "the others must be as wide as in0, or have width 1"
                )
        rates = sorted({each.sample_rate for each in (first, *others) if each.sample_rate})
        if rates and rates[-1] > rates[0] * (1 + 1e-9):
            raise ValueError(
                f"{self.name} has inputs at {rates[0]:.10g} and {rates[-1]:.10g} samples a second; "
                "bring them to one rate with a resampler"
            )

    def start(self) -> None:
        self.preflight()  # a source on another node has told its rate only now
        tunings = (self.formats[f"in{index}"].carrier for index in range(self.streams))
        carriers = list(dict.fromkeys(each for each in tunings if each is not None))
        if len(carriers) > 1:
            self.warn(
                f"its inputs have the carriers {carriers[0]:.10g} and {carriers[1]:.10g} Hz, and "
                "its output is said to have the first; a frequency_shift moves one to the other"
            )

    def work(self, *arrays: Array) -> Array:
        out = self.buffer(*arrays[0].shape)
        return reduce(lambda so_far, x: self.operation(so_far, x, out=out), arrays)


class Add(_Elementwise, name="add", batches=True):
    """Adds streams, and ends with the shortest. One of width 1 is added to every column."""

    operation = np.add


class Multiply(_Elementwise, name="multiply", batches=True):
    """Multiplies streams, and ends with the shortest. One of width 1 multiplies every column."""

    operation = np.multiply


class Gain(LinearBlock, name="gain", batches=True):
    """Scales and turns a stream. Its three parameters multiply."""

    factor: Annotated[Complex | list[Complex], FromArray] = param(
        'An amplitude factor, such as 0.5 or "1-2j", or a list with one for each column.',
        default=1.0,
    )
    gain_db: Decibels = param("The gain in dB.", default=0.0, live=True)
    phase_deg: float = param("The phase to add, in degrees.", default=0.0, live=True)

    replayable = True
    inputs = (Stream("in"),)
    outputs = (Stream("out"),)

    def preflight(self) -> None:
        width = self.formats["in"].width
        if isinstance(self.factor, list) and len(self.factor) != width:
            raise ValueError(
                f"{self.name}.factor has {len(self.factor)} entries, "
                f"but its input has width {width}"
            )

    def start(self) -> None:
        self.preflight()

    def linear_map(self) -> Response:
        return Response(np.eye(self.formats["in"].width) * self._factors())

    def work(self, *arrays: Array) -> Array:
        (x,) = arrays
        return np.multiply(x, self._factors().astype(np.complex64), out=self.buffer(*x.shape))

    def _factors(self) -> Array:
        turn = np.exp(1j * np.radians(self.phase_deg))
        return np.asarray(np.multiply(self.factor, 10 ** (self.gain_db / 20) * turn))


class Matrix(LinearBlock, name="matrix", batches=True):
    """Multiplies each vector by a matrix: out = matrix · in."""

    matrix: Annotated[list[Annotated[list[Complex], FromArray]], FromArray] = param(
        'A row for each output, with an entry for each input, such as [[1, "1j"]].', min_length=1
    )

    replayable = True
    inputs = (Stream("in", width="columns"),)
    outputs = (Stream("out", width="rows"),)

    @property
    def rows(self) -> int:
        return len(self.matrix)

    @property
    def columns(self) -> int:
        return len(self.matrix[0])

    def check(self) -> None:
        lengths = sorted({len(row) for row in self.matrix})
        if len(lengths) > 1 or not lengths[0]:
            raise ValueError(f"matrix needs rows of one length above 0, but has lengths {lengths}")

    def linear_map(self) -> Response:
        return Response(np.array(self.matrix))
