"""What crosses an edge: frames of vectors with their tags, and stamped messages."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

#: The types of samples. A type's place here is its code in a frame's header.
DTYPES = tuple(
    np.dtype(name)
    for name in ("<c8", "<c16", "<f4", "<f8", "u1", "<u2", "<u4", "<u8", "i1", "<i2", "<i4", "<i8")
)
EVERY_STEP = -1
#: The keys of tags that tell a sample rate or a carrier, in Hz, from their vector on.
RATE_TAG, CARRIER_TAG = "rx_rate", "rx_freq"
#: The key of the tag on the first vector after a live change.
CHANGE_TAG = "change"


class Tag(NamedTuple):
    """A value attached to the vector at position ``offset`` of a stream."""

    offset: int
    key: str
    value: Any


@dataclass(slots=True)
class Frame:
    """A run of vectors.

    Attributes:
        data: ``(vectors, width)``, read-only once sent.
        epoch: The run of frames that share one channel and one set of parameters.
        step: A phase of the epoch with weights of its own, such as training; 0 is data.
        offset: The position of the first vector in its stream.
        tags: The tags on these vectors.
    """

    data: Array
    epoch: int = 0
    step: int = 0
    offset: int = 0
    tags: tuple[Tag, ...] = ()

    def split(self, vectors: int) -> tuple["Frame", "Frame"]:
        """The first ``vectors`` vectors and the rest, each with its own tags."""
        cut = self.offset + vectors
        early = tuple(tag for tag in self.tags if tag.offset < cut)
        late = tuple(tag for tag in self.tags if tag.offset >= cut)
        return (
            Frame(self.data[:vectors], self.epoch, self.step, self.offset, early),
            Frame(self.data[vectors:], self.epoch, self.step, cut, late),
        )


@dataclass(slots=True)
class Stamped:
    """A message, with the epoch and step that it belongs to."""

    message: Any
    epoch: int = 0
    step: int = EVERY_STEP


@dataclass(slots=True)
class Batch:
    """The messages of consecutive epochs from ``epoch`` on, which cross an edge as one."""

    messages: list[Any]
    epoch: int

    def stamped(self) -> list[Stamped]:
        return [Stamped(message, epoch) for epoch, message in enumerate(self.messages, self.epoch)]


class Tuning(NamedTuple):
    """A stream's sample rate and carrier from here on, in Hz. None is unknown."""

    sample_rate: float | None = None
    carrier: float | None = None


class Signal(IntEnum):
    """The first and the last thing on every edge."""

    HELLO = 2
    END = 3


Item = Frame | Stamped | Batch | Tuning | Signal
