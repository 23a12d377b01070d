"""Cuts a block's input streams into the pieces that its ``work`` takes."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ..authoring.ports import Port
from ..stream.frames import Frame, Tag
from .ledger import Marks, Stamp


def needed_groups(ports: Sequence[Port]) -> tuple[int, ...]:
    """The lengths of the groups, in turn, of which every call gets a whole number."""
    declared = [port.multiple for port in ports if port.multiple]
    if uneven := [each for each in declared if isinstance(each, tuple)]:
        return uneven[0]
    even = [each for each in declared if isinstance(each, int)]
    return (math.lcm(*even or (port.ratio.denominator for port in ports if port.ratio)),)


class Intake:
    """Lines up the inputs vector by vector, in whole multiples.

    ``get`` gives a port's next frame, or None at its end. Iterating gives each call's frames,
    one for a port, and their marks. A frame is of one epoch and step, unless a single multiple
    spans several.
    """

    def __init__(
        self, ports: Sequence[str], groups: Sequence[int], get: Callable[[str], Frame | None]
    ) -> None:
        #: The length of the next group.
        self.multiple = groups[0]
        self._groups, self._turn = groups, 0
        self._get = get
        self._queues: dict[str, deque[Frame]] = {port: deque() for port in ports}

    @property
    def left_over(self) -> int:
        """The vectors that are too few for a call. Any thread may ask."""
        return min(sum(len(f.data) for f in queue.copy()) for queue in self._queues.values())

    def __iter__(self) -> Iterator[tuple[list[Frame], Marks]]:
        return self._in_groups() if max(self._groups) > 1 else self._as_they_come()

    def _as_they_come(self) -> Iterator[tuple[list[Frame], Marks]]:
        """The usual case, without the cost of counting and joining."""
        marks = Marks([Stamp(0, -1, 0)], ())
        while True:
            frames, vectors, tagged = [], 0, bool(marks.tags)
            for port, rest in self._queues.items():
                if not (frame := rest.pop() if rest else self._get(port)):
                    return
                frames.append(frame)
                vectors = min(vectors, len(frame.data)) if vectors else len(frame.data)
            for index, rest in enumerate(self._queues.values()):
                if len(frames[index].data) > vectors:
                    frames[index], later = frames[index].split(vectors)
                    rest.append(later)
                tagged = tagged or bool(frames[index].tags)
            if tagged or marks.stamps[0] != (0, frames[0].epoch, frames[0].step):
                marks = _marks([[frame] for frame in frames])
            yield frames, marks

    def _in_groups(self) -> Iterator[tuple[list[Frame], Marks]]:
        queues = self._queues
        first = next(iter(queues.values()))
        while True:
            counts = [self._fill(port, queue) for port, queue in queues.items()]
            if min(counts) < self.multiple:
                return
            alike = (first[0].epoch, first[0].step) == (first[-1].epoch, first[-1].step)
            vectors = self._whole_groups(min(counts) if alike else self.multiple)
            pieces = [_take(queue, vectors) for queue in queues.values()]
            yield [_joined(piece) for piece in pieces], _marks(pieces)

    def _whole_groups(self, most: int) -> int:
        """Go on by as many groups as fit into so many vectors, and return their length."""
        left = most % sum(self._groups)
        while left >= self.multiple:
            left -= self.multiple
            self._turn = (self._turn + 1) % len(self._groups)
            self.multiple = self._groups[self._turn]
        return most - left

    def _fill(self, port: str, queue: deque[Frame]) -> int:
        count = sum(len(frame.data) for frame in queue) if queue else 0
        while count < self.multiple and (frame := self._get(port)):
            if queue and frame.offset > queue[-1].offset + len(queue[-1].data):
                count = 0  # a monitor has missed frames, and a group must not span the gap
                queue.clear()
            queue.append(frame)
            count += len(frame.data)
        return count


def left_over_warning(vectors: int) -> str:
    return f"the last {vectors:,} vectors of its input were too few for a call, and were not used"


def _joined(frames: Sequence[Frame]) -> Frame:
    """Consecutive frames as one, with the first one's epoch and step."""
    if len(frames) == 1:
        return frames[0]
    data = np.concatenate([frame.data for frame in frames])
    data.setflags(write=False)
    tags = tuple(tag for frame in frames for tag in frame.tags)
    return Frame(data, frames[0].epoch, frames[0].step, frames[0].offset, tags)


def _marks(pieces: Sequence[Sequence[Frame]]) -> Marks:
    """One call's marks: the first input's epochs and steps, and the tags of all inputs."""
    first = pieces[0]
    stamps = [Stamp(0, first[0].epoch, first[0].step)]
    for frame in first[1:]:
        if (frame.epoch, frame.step) != stamps[-1][1:]:
            stamps.append(Stamp(frame.offset - first[0].offset, frame.epoch, frame.step))
    tags: list[Tag] = []
    for piece in pieces:
        if new := [Tag(t.offset - piece[0].offset, *t[1:]) for frame in piece for t in frame.tags]:
            seen = {tag[:2] for tag in tags}  # a tag that took several paths here goes on once
            tags += (tag for tag in new if tag[:2] not in seen)
    return Marks(stamps, sorted(tags, key=lambda tag: tag.offset) if tags else ())


def _take(queue: deque[Frame], vectors: int) -> list[Frame]:
    taken = []
    while vectors:
        frame = queue.popleft()
        if len(frame.data) > vectors:
            frame, rest = frame.split(vectors)
            queue.appendleft(rest)
        taken.append(frame)
        vectors -= len(frame.data)
    return taken
