"""Epochs and tags for a block that does not say how it changes the rate."""

from ..errors import RunError
from .ledger import Context, Marks, PerCallLedger


class InferredLedger(PerCallLedger):
    """For an output that declares nothing, so that the counts must tell what the block does.

    Either it keeps the rate and holds some vectors back, or each call's output stands for that
    call's input. Too few vectors could mean both, so the first is taken where the block visibly
    holds the missing ones, or has just caught up. Where weights rest on it, the choice is told.
    """

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._done = 0  # the input vectors that output has been sent for
        self._given = self._unsettled = 0
        self._gathering = self._was_silent = self._knows_epochs = False
        self._fell_short = self._marked_since = self._has_told = False

    @property
    def backlog(self) -> int:
        return self._taken - self._done if self._gathering else 0

    def give(self, vectors: int) -> Marks | None:
        if self.needs_whole_call:
            self._marked_since |= self._fell_short or bool(self._tags)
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
        if self._fell_short and sent > self._newest and missing < self._largest:
            self._caught_up()
        elif unmarked and self._newest and missing and not waiting:
            self.keeps_rate, self._fell_short = False, missing > 0 and not self._knows_epochs
            if self._stamps[-1].at and not (self._context.follows_epochs or self._knows_epochs):
                self._tell("hold nothing back")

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
            if len(self._stamps) > 1 and waiting > span:
                self._tell("hold vectors back and send them later")
            self._done += vectors
            return self._place(vectors, origin, 1, 1)
        if self._lets_go_of_whole_frames(waiting - span):  # and they come out at another rate
            if len(self._stamps) > 1 and self._context.weights_after:
                raise self._refusal("gathers vectors of several epochs and changes their number")
            span = waiting
        self._done = self._taken
        return self._spread(vectors, span)

    def _passes_one_to_one(self, vectors: int, rest: int) -> bool:
        """Whether these vectors are the next of those that wait, with ``rest`` still to come."""
        if not rest:
            return True
        so_far = self._given == self._done
        if rest < 0:  # it may pad its last group
            return so_far and self._given > 0 and not self._newest
        if so_far and (self._context.ended() or max(rest, self._newest) < vectors):
            return True  # it cuts its last frame short, or catches up
        may_gather = (self._gathering or rest < vectors) and not self._context.sent_newest()
        return may_gather and self._context.holds(rest)

    def _lets_go_of_whole_frames(self, vectors: int) -> bool:
        context = self._context
        gathered = self._gathering and self._was_silent and not context.follows_epochs
        return gathered and not (context.holds(vectors) or context.sent_newest())

    def _caught_up(self) -> None:
        """It was taken to have dropped vectors, and has now sent them."""
        self._fell_short = False
        if self._has_told:
            raise self._refusal("holds vectors back across epochs")
        if self._marked_since or self._stamps[-1].at:
            self._context.warn(
                "it held vectors back unseen, so epochs and tags went on the wrong ones; "
                + self._cure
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
            f"it {what}, so {self._context.weights_after} would apply the wrong weights to some; "
            f"{self._cure}"
        )

    @property
    def _cure(self) -> str:
        port = self._context.port
        return (
            f'declare Stream("{port}", ratio=…) for a fixed number of vectors out for each one in, '
            f'or Stream("{port}", per_call=True) if it never holds any back'
        )
