"""The blocks that stand in for everything upstream of a replay's cut."""

import math
from collections.abc import Generator, Iterator
from itertools import takewhile
from typing import Any

import numpy as np

from ...formats.sigmf import Collection, Recording
from ...formats.sigmf.frames import Span, read_marks, read_spans
from ...formats.sigmf.reader import side_by_side
from ...runtime import Block, Frame, Message, Stream, Tag, param
from ...runtime.stream.timeline import Change


class StreamPlayer(Block):
    """Sends a stream that hybd recorded as it was: the same frames, epochs, steps and tags."""

    recordings: list[Recording] = param("The stream's recordings, side by side.")
    epochs: int | None = param("Stop before this epoch.", default=None)

    outputs = (Stream("out", width="width", dtype="dtype"),)

    @property
    def width(self) -> int:
        return sum(recording.channels for recording in self.recordings)

    @property
    def dtype(self) -> str:
        return self.recordings[0].info.dtype or "complex64"

    @property
    def movable(self) -> bool:
        return False

    def spans(self) -> Iterator[Span]:
        """The frames that it will send."""
        first = self.recordings[0]
        samples = min(recording.samples for recording in self.recordings)
        epochs = math.inf if self.epochs is None else self.epochs
        return takewhile(
            lambda span: span.start + span.length <= samples and span.epoch < epochs,
            read_spans(first.store, first.stream or first.name),
        )

    def tags(self) -> Iterator[tuple[Span, tuple[Tag, ...]]]:
        """Each frame that it will send, with its tags."""
        first = self.recordings[0]
        marks = read_marks(first.store, first.stream or first.name)
        mark = next(marks, None)
        for span in self.spans():
            tags = []
            while mark is not None and mark.sample < span.start + span.length:
                tags.append(Tag(*mark))
                mark = next(marks, None)
            yield span, tuple(tags)

    def start(self) -> None:
        self._frames = self._play()

    def work(self) -> Frame | None:
        if (frame := next(self._frames, None)) is None:
            self.end()
        return frame

    def close(self) -> None:
        self._frames.close()

    def _play(self) -> Generator[Frame]:
        with side_by_side(self.recordings, raw=np.dtype(self.dtype).kind in "iu") as read:
            for (start, length, epoch, step), tags in self.tags():
                yield Frame(read(start, length), epoch, step, start, tags)


class MessagePlayer(Block):
    """Publishes the messages that a recorded run sent from one port, with their stamps."""

    collection: Collection = param("The recorded run.")
    port: str = param('As "block.port".')

    outputs = (Message("out"),)

    @property
    def movable(self) -> bool:
        return False

    def start(self) -> None:
        self._messages = self.collection.messages(self.port)
        self._next: tuple[int, int, Any] | None = next(self._messages, None)

    def work(self) -> None:
        while self._next is not None and self._next[0] <= self.frame.epoch:
            epoch, step, message = self._next
            self.publish("out", message, epoch=epoch, step=step)
            self._next = next(self._messages, None)
        if self._next is None:
            self.end()

    def close(self) -> None:
        self._messages.close()


class ChangePlayer(Block):
    """Makes a recorded run's live changes hold again, each from the same epoch."""

    changes: list[Change] = param("In the order of their epochs.")

    @property
    def movable(self) -> bool:
        return False

    def start(self) -> None:
        # No frame flows until every block has started, so none can miss a change.
        for change in self.changes:
            self._driver.timeline.release(change)

    def work(self) -> None:
        self.end()
