"""Streams from and to arrays in memory."""

import math
from typing import Any

import numpy as np

from ...runtime import Block, Stream, Tag, param
from ...runtime.authoring.batches import claim_vectors
from ...runtime.authoring.ports import sample_type
from ...runtime.planning.memory import gigabytes
from ...runtime.stream.frames import Array
from ...runtime.stream.ownership import convert
from ...system.memory import usable_memory
from ..lengths import Length


class ArraySource(Block, name="array_source", batches=True):
    """Sends an array, frame by frame."""

    data: Any = param(
        "The array to send. Its shape is (vectors, width), or (vectors,) for a width of 1."
    )
    dtype: str | None = param(
        "The sample type. By default a real array keeps its type, and any other becomes complex64.",
        default=None,
    )
    frame_length: int = param("The length of a frame.", default=2048, unit="vectors", ge=1)
    repeat: bool = param("Start again at the end, until the run is stopped.", default=False)

    outputs = (Stream("out", width="width", dtype="sample_type"),)

    @property
    def width(self) -> int:
        return 1 if np.ndim(self.data) == 1 else int(np.shape(self.data)[1])

    @property
    def sample_type(self) -> str:
        own = isinstance(self.data, np.ndarray) and self.data.dtype.kind != "c"
        return sample_type(self.dtype or (self.data.dtype if own else "complex64"))

    def check(self) -> None:
        data = np.asarray(self.data)
        if data.ndim not in (1, 2) or not data.size or data.dtype.kind not in "iufc":
            raise ValueError(
                f"data should be (vectors, width) numbers, but is {data.dtype} {data.shape}"
            )
        if data.dtype.kind == "c" and not self.sample_type.startswith("complex"):
            raise ValueError(f"data is complex, so dtype cannot be {self.sample_type}")
        needed = data.size * np.dtype(self.sample_type).itemsize
        is_ready = data.dtype == self.sample_type and data.flags.c_contiguous
        if not is_ready and needed > usable_memory():  # as a memory-mapped file can be
            raise ValueError(
                f"data of shape {data.shape} needs {gigabytes(needed)} GB as {self.sample_type}, "
                "which is more than this machine allows; a file_source reads a file as it goes"
            )
        self._converted()

    def expected_length(self, arriving: None) -> Length:
        return (
            Length() if self.repeat else Length(len(self.data), len(self.data) / self.frame_length)
        )

    def start(self) -> None:
        self._data = self._converted()

    def work(self) -> Array:
        data, start = self._data, self.frame.offset % len(self._data)
        # A batch may go round the array, unless a short frame ends each round.
        is_seamless = self.repeat and not len(data) % self.frame_length
        stop = start + claim_vectors(
            self, self.frame_length, math.inf if is_seamless else len(data) - start
        )
        if stop == len(data) and not self.repeat:
            self.end()
        if stop <= len(data):
            return data[start:stop]
        rounds, rest = divmod(stop, len(data))
        out = self.buffer(stop - start, *data.shape[1:], dtype=data.dtype)
        return np.concatenate([data[start:], *[data] * (rounds - 1), data[:rest]], out=out)

    def _converted(self) -> Array:
        data, dtype = np.asarray(self.data), np.dtype(self.sample_type)
        if dtype.kind in "iu" and data.dtype.kind == "f" and np.all(abs(data) < 2**63):
            whole = data.astype(np.int64)
            data = whole if np.array_equal(whole, data) else data
        try:
            return convert(data, dtype)
        except ValueError as error:
            raise ValueError(f"dtype {dtype} cannot hold the data, which has {error}") from None


class ArraySink(Block, name="array_sink", batches=True):
    """Keeps all that it gets in memory, as ``data`` and ``tags``."""

    inputs = (Stream("in", dtype=None),)
    movable = False
    # The frames, and their join.
    copies_kept = 2

    def start(self) -> None:
        width, dtype = self.formats["in"]
        self._frames = [np.empty((0, width), dtype)]
        self.tags: list[Tag] = []
        self._bytes, self._most = 0, usable_memory() // self.copies_kept

    def work(self, x: Array) -> None:
        self._bytes += x.nbytes
        if self._bytes > self._most:  # A stream of unknown length cannot be refused beforehand.
            raise ValueError(
                f"it has kept {gigabytes(self._bytes)} GB, which is all that fits in memory; "
                "end its stream with a head block, or write it with a file_sink"
            )
        self._frames.append(x)
        self.tags += self.frame.tags

    @property
    def data(self) -> Array:
        """``(vectors, width)``."""
        return np.concatenate(self._frames)

    def result(self) -> Array:
        return self.data
