"""Epochs and tags for a block that does not say how it changes the rate."""

from ..errors import RunError
from .ledger import Context, Marks, PerCallLedger


class InferredLedger(PerCallLedger):
    """For an output that declares nothing, so that the counts must tell what the block does.

    A call that gives more than half of the vectors that wait is taken to keep the rate, and to
    hold the rest back, as a block does that gathers whole groups. Any other call's output stands
    for its own input. Where weights rest on that choice it is told, and the run is refused
    unless the later counts bear it out.
    """

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._done = 0  # the input vectors that output has been sent for
        self._given = self._unsettled = self._held = 0
        self._fell_short = self._has_caught_up = self._has_told = False
        # Whether epochs or tags have been placed as if it held vectors back, or as if it did not.
        self._placed_as_held = self._placed_as_dropped = False
        # Whether it was taken to drop vectors, although nothing showed that it does not hold them.
        self._may_hold = False

    @property
    def backlog(self) -> int:
        return self._held

    def give(self, vectors: int) -> Marks | None:
        if self.needs_whole_call:
            return self._settle(vectors)
        self._unsettled += vectors
        return None

    def bypass(self) -> None:
        super().bypass()
        self._done = max(self._done, self._taken - self._newest)

    def end_call(self, unmarked: int, marked: int) -> None:
        if self._unsettled == self._taken - self._done:
            self._done = self._taken
        elif self._unsettled:
            self._settle(self._unsettled)
        elif marked and not unmarked:
            self._done = self._taken
        sent, self._unsettled = unmarked + marked, 0
        self._given, self._held = self._given + sent, max(0, self._taken - self._done)
        self._largest = max(self._largest, sent)
        self._has_caught_up |= sent > self._newest
        missing = self._taken - self._given
        if self._fell_short and sent > self._newest and missing < self._largest:
            self._fell_short = False
            if self._placed_as_dropped or self._has_epochs:
                self._misplaced("holds vectors back across epochs")
        elif unmarked and self._newest and missing and self.is_level:
            self.keeps_rate, self._fell_short = False, missing > 0 and not self._knows_epochs
            if self._has_epochs and not (self._context.follows_epochs or self._knows_epochs):
                self._tell("hold nothing back")

    def close(self) -> None:
        difference = abs(self._taken - self._given)
        if self._given and difference > max(2 * self._largest, self._taken // 100):
            self.keeps_rate = False
        if self._placed_as_held and not (self.is_level or self._has_caught_up):
            self._misplaced("may have dropped the vectors that it was taken to hold back")

    @property
    def is_level(self) -> bool:
        return self._done >= self._taken

    @property
    def _has_epochs(self) -> bool:
        return bool(self._stamps and self._stamps[-1].at)

    def _settle(self, vectors: int) -> Marks:
        origin, waiting, span = self._done, self._taken - self._done, self._newest
        has_marks = self.needs_whole_call
        self._placed_as_dropped |= has_marks and self._fell_short
        if self._passes_one_to_one(vectors, waiting - vectors):
            if has_marks and self._may_hold:  # It keeps the rate after all, as a look-ahead does.
                self._misplaced("may hold back the vectors that it was taken to drop")
            if len(self._stamps) > 1 and waiting > span:
                self._tell("hold vectors back and send them later")
            self._placed_as_held |= has_marks and waiting > max(span, vectors)
            self._done += vectors
            return self._place(vectors, origin, 1, 1)
        is_shown = self._context.follows_epochs or self._context.sent_newest()
        self._may_hold = vectors < waiting and not is_shown
        if self._placed_as_held:
            self._placed_as_held = False
            self._misplaced("drops vectors that it was taken to hold back")
        elif waiting > span and not is_shown:
            if len(self._stamps) > 1 and self._context.weights_after:
                raise self._refusal("may gather vectors of several epochs and change their number")
            if vectors > span:  # These are the frames of its silent calls, at another rate.
                span = waiting
        self._placed_as_dropped |= has_marks
        self._done = self._taken
        return self._spread(vectors, span)

    def _passes_one_to_one(self, vectors: int, rest: int) -> bool:
        """Whether these vectors are the next of those that wait, with ``rest`` still to come."""
        if not rest:
            return True
        if self._given != self._done:  # It has changed the rate before.
            return False
        if rest < 0:  # It may pad its last group.
            return self._given > 0 and not self._newest
        if self._context.ended() or max(rest, self._newest) < vectors:
            return True  # It cuts its last frame short, or catches up.
        return rest < vectors and not (self._context.follows_epochs or self._context.sent_newest())

    def _misplaced(self, what: str) -> None:
        """The counts have not borne out what it was taken to do."""
        if self._context.weights_after and self._has_epochs:
            raise self._refusal(what)
        self._context.warn(
            f"it {what.removesuffix(' across epochs')}, so epochs and tags may be on the wrong "
            f"vectors; {self._cure}"
        )

    def _tell(self, guess: str) -> None:
        if (user := self._context.weights_after) and not self._has_told:
            self._has_told = True
            self._context.warn(
                f"it gives other numbers of vectors than it takes, and was taken to {guess}. "
                f"If that is untrue, {user} applies the wrong weights to some; {self._cure}"
            )

    def _refusal(self, what: str) -> RunError:
        return RunError(
            f"it {what}, so {self._context.weights_after} could apply the wrong weights to some; "
            f"{self._cure}"
        )

    @property
    def _cure(self) -> str:
        port = self._context.port
        return (
            f'declare Stream("{port}", ratio=…) for a fixed number of vectors out for each one in, '
            f'or Stream("{port}", per_call=True) if it never holds any back'
        )
