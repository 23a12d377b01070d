"""Which input vectors an output's vectors stem from, and so which epochs and tags they get."""

from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from operator import sub
from typing import NamedTuple

from ..errors import RunError
from ..stream.frames import Stamp, Tag


class Marks(NamedTuple):
    """The stamps and tags of a run of vectors, counted from its first.

    In a batch, ``ends`` has the end of each frame.
    """

    stamps: Sequence[Stamp]
    tags: Sequence[Tag]
    ends: Sequence[int] = ()


@dataclass(frozen=True)
class Context:
    """What a ledger must know of its block.

    Attributes:
        port: The output's name.
        weights_after: A block further down that takes per-epoch messages, if there is one.
        follows_epochs: Whether this block takes such messages itself.
        sent_newest: Whether this call has passed on the last vector of its input, uncopied.
        ended: Whether it has ended by itself.
        warn: Tells the user.
    """

    port: str
    weights_after: str | None
    follows_epochs: bool
    sent_newest: Callable[[], bool]
    ended: Callable[[], bool]
    warn: Callable[[str], None]


class Ledger:
    """Keeps the input's marks, by cumulative count, until their output vectors are sent."""

    #: False once the output is known to have another rate than was declared or assumed.
    keeps_rate = True

    def __init__(self, context: Context) -> None:
        self._context = context
        self._taken = self._newest = self._largest = 0
        self._stamps: deque[Stamp] = deque()
        self._tags: deque[Tag] = deque()
        self._last_marks: Marks | None = None
        self._knows_epochs = False

    @property
    def needs_whole_call(self) -> bool:
        """Whether marks can be placed only once all that this call gives is known."""
        return False

    @property
    def backlog(self) -> int:
        """The input vectors that the block seems to hold back."""
        return 0

    @property
    def is_idle(self) -> bool:
        """Whether the block is known to hold nothing back."""
        return self.is_level and not self._knows_epochs

    def take(self, vectors: int, marks: Marks) -> None:
        """Note the input of a call. That of ``finish`` has no vectors."""
        if marks is not self._last_marks:  # a stream repeats one object while nothing is new
            self._last_marks, stamps = marks, self._stamps
            for at, epoch, step in marks.stamps:
                if not stamps or stamps[-1][1:] != (epoch, step):
                    if not at and self.is_level:
                        stamps.clear()
                    stamps.append(Stamp(self._taken + at, epoch, step))
            for at, key, value in marks.tags:
                self._tags.append(Tag(self._taken + at, key, value))
        self._taken += vectors
        self._newest = vectors

    def give(self, vectors: int) -> Marks | None:
        """The marks of the next output vectors; None if they are simply of the current epoch."""
        raise NotImplementedError

    def bypass(self) -> None:
        """The block sends a frame with marks of its own, which replace those that wait."""
        self._tags.clear()
        self._knows_epochs = True

    def end_call(self, unmarked: int, marked: int) -> None:
        """A call has ended, in which so many vectors went through ``give`` and ``bypass``."""

    def close(self) -> None:
        """Check the totals, once the block has given all that it will."""

    @property
    def is_level(self) -> bool:
        """Whether output has been given for all input so far."""
        raise NotImplementedError

    def _place(self, vectors: int, origin: int, above: int, below: int, given: int = 0) -> Marks:
        """Input ``origin + n`` becomes output ``n × above / below``. ``given`` are gone."""
        waiting = self._stamps
        stamps = [Stamp(0, *waiting[0][1:])] if waiting else []
        while len(waiting) > 1:
            at = -((origin - waiting[1].at) * above // below) - given
            if at >= vectors:
                break
            waiting.popleft()
            if at <= stamps[-1].at:
                stamps.pop()
            stamps.append(Stamp(max(at, 0), *waiting[0][1:]))
        tags = []
        while self._tags:
            at = (self._tags[0].offset - origin) * above // below - given
            if at >= vectors:
                break
            tags.append(Tag(max(at, 0), *self._tags.popleft()[1:]))
        return Marks(stamps, tags)


class DeclaredLedger(Ledger):
    """For an output with a ``ratio``: input n becomes output n × ratio, whenever that is sent."""

    def __init__(self, context: Context, ratio: Fraction) -> None:
        super().__init__(context)
        self._ratio = ratio
        self._above, self._below = ratio.as_integer_ratio()
        self._origin = self._given = 0
        #: Where in the output each frame of this call's batch ends.
        self._ends: Sequence[int] = ()

    def take(self, vectors: int, marks: Marks) -> None:
        first = self._taken
        super().take(vectors, marks)
        # What is too few vectors is judged by the length of a frame, and not of a batch.
        longest = max(map(sub, marks.ends, [0, *marks.ends]), default=vectors)
        self._largest = max(self._largest, longest * self._above // self._below)
        start, above, below = first - self._origin, self._above, self._below
        self._ends = marks.ends and [(start + end) // below * above for end in marks.ends]
        if self._below > 1 and (user := self._context.weights_after):
            for at, epoch, _ in reversed(self._stamps):
                if at < first:
                    break
                if (at - self._origin) % self._below:
                    raise RunError(
                        f"at ratio {self._ratio}, epoch {epoch} begins inside one of its output "
                        f"vectors, so {user} cannot know whose weights that needs; make the "
                        f"epochs a multiple of {self._below} vectors long"
                    )

    def give(self, vectors: int) -> Marks | None:
        if self._newest and self._given + vectors > self._due:
            raise self._mismatch(self._given + vectors)
        marks = self._place(vectors, self._origin, self._above, self._below, self._given)
        given, self._given = self._given, self._given + vectors
        if not (ends := self._ends):
            self._largest = max(self._largest, vectors)
            return marks
        inner = ends[bisect_right(ends, given) : bisect_left(ends, given + vectors)]
        return marks._replace(ends=[end - given for end in inner])

    def bypass(self) -> None:
        super().bypass()
        self._origin, self._given = self._taken - self._newest, 0

    def end_call(self, unmarked: int, marked: int) -> None:
        if marked and not self._given:
            self._origin = self._taken

    def close(self) -> None:
        missing = (self._taken - self._origin) * self._above // self._below - self._given
        if missing <= 0 or not self._given:
            return
        # It may have ended on an unfinished group, or with samples still in a filter.
        if missing > max(2 * self._largest, self._due // 100):
            if self._stamps[-1].at and self._context.weights_after:
                raise self._mismatch(self._given)
            self.keeps_rate = False
        self._context.warn(
            f"its output {self._context.port!r} ended {missing:,} vectors short of ratio "
            f"{self._ratio}. If it held them back, send them in finish(). If it dropped them, "
            "later epochs and tags went on the wrong vectors: declare per_call=True instead"
        )

    @property
    def backlog(self) -> int:
        return max(0, (self._due - self._given) * self._below // self._above)

    @property
    def is_level(self) -> bool:
        return self._given == self._due

    @property
    def _due(self) -> int:
        return -((self._origin - self._taken) * self._above // self._below)

    def _mismatch(self, given: int) -> RunError:
        return RunError(
            f"its output {self._context.port!r} declares ratio {self._ratio}, but gave {given:,} "
            f"vectors for {self._taken - self._origin:,}, so epochs and tags cannot follow them"
        )


class PerCallLedger(Ledger):
    """For an output that is ``per_call``: what a call gives stands for what that call took."""

    @property
    def needs_whole_call(self) -> bool:
        return bool(self._tags) or len(self._stamps) > 1

    def give(self, vectors: int) -> Marks | None:
        return self._spread(vectors, self._newest) if self.needs_whole_call else None

    def end_call(self, unmarked: int, marked: int) -> None:
        if (sent := unmarked + marked) and self._newest and sent != self._newest:
            self.keeps_rate = False

    @property
    def is_level(self) -> bool:
        return True

    def _spread(self, vectors: int, span: int) -> Marks:
        """These vectors stand for the last ``span`` of the input. Earlier tags go on the first."""
        return self._place(vectors, self._taken - span, vectors, span or 1)
