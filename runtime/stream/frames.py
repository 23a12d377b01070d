"""What crosses an edge: frames of vectors with their tags, and stamped messages."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from operator import itemgetter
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
#: A frame that is larger costs more to copy into a batch than to send alone.
WORTH_JOINING_BYTES = 2**19
#: A slow network would take so long over a larger batch that its link would seem to be cut.
MOST_NETWORK_BYTES = 2**20

_POSITION = itemgetter(0)


class Tag(NamedTuple):
    """A value attached to the vector at position ``offset`` of a stream."""

    offset: int
    key: str
    value: Any


class Stamp(NamedTuple):
    """The epoch and step that hold from vector ``at`` on."""

    at: int
    epoch: int
    step: int


class Cuts(NamedTuple):
    """The frames in a batch: where each ends, and where the epoch or the step changes.

    Both count from the batch's first vector. A stamp always lies at the start of a frame.
    """

    ends: Sequence[int]
    stamps: Sequence[Stamp]


@dataclass(slots=True)
class Frame:
    """A run of vectors.

    Attributes:
        data: ``(vectors, width)``, read-only once sent.
        epoch: The run of frames that share one channel and one set of parameters.
        step: A phase of the epoch with weights of its own, such as training; 0 is data.
        offset: The position of the first vector in its stream.
        tags: The tags on these vectors.
        cuts: Set where this is a batch of several frames. ``epoch`` and ``step`` are the first's.
    """

    data: Array
    epoch: int = 0
    step: int = 0
    offset: int = 0
    tags: tuple[Tag, ...] = ()
    cuts: Cuts | None = field(default=None, kw_only=True)

    def split(self, vectors: int) -> tuple["Frame", "Frame"]:
        """The first ``vectors`` vectors and the rest, each with its own tags."""
        whole = replace(self, tags=tuple(sorted(self.tags, key=_POSITION)))
        cut = len(self.data[:vectors])
        return whole.part(0, cut), whole.part(cut, len(self.data))

    def part(self, start: int, stop: int) -> "Frame":
        """Those rows of a frame that has crossed an edge, and so has its tags in order."""
        if stop - start == len(self.data):
            return self
        data, first, tags = self.data[start:stop], self.offset + start, self.tags
        if tags:
            low = bisect_left(tags, first, key=_POSITION)
            tags = tags[low : bisect_left(tags, self.offset + stop, low, key=_POSITION)]
        if not self.cuts:
            return Frame(data, self.epoch, self.step, first, tags)
        ends, stamps = self.cuts
        number = bisect_right(stamps, start, key=_POSITION)
        _, epoch, step = stamps[number - 1]
        if not (inner := ends[bisect_right(ends, start) : bisect_left(ends, stop)]):
            return Frame(data, epoch, step, first, tags)
        later = stamps[number : bisect_left(stamps, stop, key=_POSITION)]
        cuts = Cuts(
            [*(end - start for end in inner), stop - start],
            [Stamp(0, epoch, step), *(Stamp(at - start, *rest) for at, *rest in later)],
        )
        return Frame(data, epoch, step, first, tags, cuts=cuts)

    def singles(self) -> Iterator["Frame"]:
        """The frames of a batch, or else this one."""
        start = 0
        for end in self.cuts.ends if self.cuts else [len(self.data)]:
            yield self.part(start, start := end)

    @property
    def stamps(self) -> Sequence[Stamp]:
        """The epoch and step of its first vector, and each change of them in a batch."""
        return self.cuts.stamps if self.cuts else [Stamp(0, self.epoch, self.step)]


def joined(frames: Sequence[Frame], new: Callable[..., Array] = np.empty) -> Frame:
    """Consecutive frames or batches as one batch. ``new(shape, dtype)`` gives its memory."""
    first = frames[0]
    if len(frames) == 1:
        return first
    data = new((sum(len(each.data) for each in frames), first.data.shape[1]), first.data.dtype)
    np.concatenate([each.data for each in frames], out=data)
    data.setflags(write=False)
    tags = tuple(tag for each in frames for tag in each.tags)
    return Frame(data, first.epoch, first.step, first.offset, tags, cuts=cuts_of(frames))


def cuts_of(frames: Sequence[Frame]) -> Cuts:
    """The cuts that consecutive frames or batches would have as one batch."""
    if len(frames) == 1 and frames[0].cuts:
        return frames[0].cuts
    ends: list[int] = []
    stamps: list[Stamp] = []
    start, latest = 0, None
    for frame in frames:
        for at, epoch, step in frame.cuts.stamps if frame.cuts else [(0, frame.epoch, frame.step)]:
            if (epoch, step) != latest:
                stamps.append(Stamp(start + at, *(latest := (epoch, step))))
        ends += (
            [start + end for end in frame.cuts.ends] if frame.cuts else [start + len(frame.data)]
        )
        start = ends[-1]
    return Cuts(ends, stamps)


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


class Batching(NamedTuple):
    """How much may travel together. The default is nothing.

    Attributes:
        vectors: The length of the longest batch of frames.
        waiting_frames: Up to so many that wait in a queue are joined.
        depth: The most edges that a frame crosses on its way through the graph.
    """

    vectors: int = 0
    waiting_frames: int = 0
    depth: int = 1


class Idle(NamedTuple):
    """Says of a silent stream that no more frames will come from before this epoch."""

    epoch: int


class Tuning(NamedTuple):
    """A stream's sample rate and carrier from here on, in Hz. None is unknown."""

    sample_rate: float | None = None
    carrier: float | None = None


class Signal(IntEnum):
    """The first and the last thing on every edge."""

    HELLO = 2
    END = 3


Item = Frame | Stamped | Batch | Idle | Tuning | Signal


def count_of(item: Item) -> int:
    """How many frames or messages an item stands for."""
    if type(item) is Frame and item.cuts:
        return len(item.cuts.ends)
    return len(item.messages) if type(item) is Batch else 1
