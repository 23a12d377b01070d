"""Which input vectors an output's vectors stem from, and so which epochs and tags they get."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from .errors import RunError
from .frames import Tag


class Stamp(NamedTuple):
    """The epoch and step that hold from vector ``at`` on."""

    at: int
    epoch: int
    step: int


class Marks(NamedTuple):
    """The stamps and tags of a run of vectors, counted from its first."""

    stamps: Sequence[Stamp]
    tags: Sequence[Tag]


@dataclass(frozen=True)
class Context:
    """What a ledger must know of its block.

    Attributes:
        port: The output's name.
        weights_after: A block further down that takes per-epoch messages, if there is one.
        follows_epochs: Whether this block takes such messages itself.
        holds: Whether the block keeps exactly so many vectors among its attributes.
        ended: Whether it has ended by itself.
        warn: Tells the user.
    """

    port: str
    weights_after: str | None
    follows_epochs: bool
    holds: Callable[[int], bool]
    ended: Callable[[], bool]
    warn: Callable[[str], None]

    @property
    def cure(self) -> str:
        return f'declare its vectors out for each vector in, as Stream("{self.port}", ratio=…)'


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

    @property
    def needs_whole_call(self) -> bool:
        """Whether marks can be placed only once all that this call gives is known."""
        return False

    def take(self, vectors: int, marks: Marks) -> None:
        """Note the input of a call. That of ``finish`` has no vectors."""
        if marks is not self._last_marks:  # a stream repeats one object while nothing is new
            self._last_marks, stamps = marks, self._stamps
            for at, epoch, step in marks.stamps:
                if not stamps or stamps[-1][1:] != (epoch, step):
                    if not at and self._is_level:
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

    def end_call(self, unmarked: int, marked: int) -> None:
        """A call has ended, in which so many vectors went through ``give`` and ``bypass``."""

    def close(self) -> None:
        """Check the totals, once the block has given all that it will."""

    @property
    def _is_level(self) -> bool:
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

    def take(self, vectors: int, marks: Marks) -> None:
        first = self._taken
        super().take(vectors, marks)
        self._largest = max(self._largest, vectors * self._above // self._below)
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
        self._given += vectors
        self._largest = max(self._largest, vectors)
        return marks

    def bypass(self) -> None:
        super().bypass()
        self._origin, self._given = self._taken - self._newest, 0

    def end_call(self, unmarked: int, marked: int) -> None:
        if marked and not self._given:
            self._origin = self._taken

    def close(self) -> None:
        # A block may end on an unfinished group, or with samples still in a filter.
        missing = self._due - self._given
        if self._given and missing > max(2 * self._largest, self._due // 100):
            if self._stamps[-1].at and self._context.weights_after:
                raise self._mismatch(self._given)
            self._context.warn(str(self._mismatch(self._given)))
            self.keeps_rate = False

    @property
    def _is_level(self) -> bool:
        return self._given == self._due

    @property
    def _due(self) -> int:
        return -((self._origin - self._taken) * self._above // self._below)

    def _mismatch(self, given: int) -> RunError:
        return RunError(
            f"its output {self._context.port!r} declares ratio {self._ratio}, but gave {given:,} "
            f"vectors for {self._taken - self._origin:,}, so epochs and tags cannot follow them"
        )


class InferredLedger(Ledger):
    """For an output without a ``ratio``, where the counts must tell what the block does.

    Either it keeps the rate and holds some vectors back, or each call's output stands for that
    call's input. Too few vectors could mean both, so the first is taken where the block visibly
    holds the missing ones, or has just caught up.
    """

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._done = 0  # the input vectors that output has been sent for
        self._given = self._unsettled = 0
        self._gathering = self._was_silent = self._knows_epochs = False
        self._guessed = self._guessed_short = False

    @property
    def needs_whole_call(self) -> bool:
        return bool(self._tags) or len(self._stamps) > 1

    def give(self, vectors: int) -> Marks | None:
        if self.needs_whole_call:
            return self._settle(vectors)
        self._unsettled += vectors
        return None

    def bypass(self) -> None:
        super().bypass()
        self._knows_epochs, self._gathering = True, False
        self._done = max(self._done, self._taken - self._newest)

    def end_call(self, unmarked: int, marked: int) -> None:
        if self._unsettled == self._taken - self._done:
            self._done = self._taken
        elif self._unsettled:
            self._settle(self._unsettled)
        elif marked and not unmarked:
            self._done = self._taken
        sent, waiting = unmarked + marked, self._taken - self._done
        self._given += sent
        self._largest = max(self._largest, sent)
        self._unsettled, self._was_silent = 0, not sent
        self._gathering = waiting > 0 and self._context.holds(waiting)
        missing = self._taken - self._given
        if self._guessed_short and sent > self._newest and missing < self._largest:
            raise self._refusal("holds vectors back across epochs")
        if unmarked and self._newest and missing and not waiting:
            self.keeps_rate = False
            self._own_up()

    def close(self) -> None:
        difference = abs(self._taken - self._given)
        if self._given and difference > max(2 * self._largest, self._taken // 100):
            self.keeps_rate = False

    @property
    def _is_level(self) -> bool:
        return self._done >= self._taken

    def _settle(self, vectors: int) -> Marks:
        origin, waiting, span = self._done, self._taken - self._done, self._newest
        if self._passes_one_to_one(vectors, waiting - vectors):
            self._done += vectors
            return self._place(vectors, origin, 1, 1)
        if self._lets_go_of_whole_frames(waiting - span):  # and they come out at another rate
            if len(self._stamps) > 1 and self._context.weights_after:
                raise self._refusal("gathers vectors of several epochs and changes their number")
            span = waiting
        self._done = self._taken
        return self._place(vectors, self._taken - span, vectors, span or 1)

    def _passes_one_to_one(self, vectors: int, rest: int) -> bool:
        """Whether these vectors are the next of those that wait, with ``rest`` still to come."""
        so_far = self._given == self._done
        if rest <= 0:
            return not rest or (
                so_far and self._given > 0 and not self._newest
            )  # padded at the end
        if so_far and (self._context.ended() or max(rest, self._newest) < vectors):
            return True  # it cuts its last frame short, or catches up
        return (self._gathering or rest < vectors) and self._context.holds(rest)

    def _lets_go_of_whole_frames(self, vectors: int) -> bool:
        gathered = self._gathering and self._was_silent and not self._context.follows_epochs
        return gathered and not self._context.holds(vectors)

    def _own_up(self) -> None:
        """Each call's output has been taken for that call's input. Say so, where that matters."""
        context = self._context
        if not context.weights_after or context.follows_epochs or self._knows_epochs:
            return
        if not self._guessed and self._stamps[-1].at:
            self._guessed, self._guessed_short = True, self._given < self._taken
            context.warn(
                f"it gave {self._given:,} vectors for {self._taken:,}. Each call's output was "
                f"taken to be of its input's epoch, which is wrong if the block holds vectors "
                f"back, and {context.weights_after} picks its weights by that; {context.cure}"
            )

    def _refusal(self, what: str) -> RunError:
        return RunError(
            f"it {what}, so {self._context.weights_after} would apply the wrong weights to some; "
            f"{self._context.cure}"
        )
