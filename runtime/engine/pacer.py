"""How much a source sends at a time."""

from dataclasses import dataclass
from time import perf_counter

from ..stream.frames import Batching

# The time that all batches of a stream on their way through a graph, one an edge, take together.
_FRAMES_SECONDS = 0.2
# The time of one batch of epochs, of which a live change waits for about four.
_EPOCHS_SECONDS = 0.09
# The queues hold about so many single epochs, so a run that has no more may do them all at once.
_FEW_EPOCHS = 10
# A longer batch saves no more time, and would take long if a block suddenly became slow.
_LONGEST = 128


@dataclass
class Pacer:
    """Lets batches grow for as long as each takes the graph only a moment.

    A live change must wait for all that is under way. The source's own pace tells how long that
    takes, since full queues hold the source to the pace of the slowest block.

    Attributes:
        first: The size at the start. One below 1 keeps the batches at 1 for that much longer.
        patience: A batch grows by one part in this many, since the queues take a while to fill.
        seconds: The time that a batch may take. With 0, nothing is batched.
        last: A source that has no more than this left may send all of it at once.
    """

    first: float = 1
    patience: int = 1
    seconds: float = 0
    last: int = 1

    def __post_init__(self) -> None:
        self.restart()

    @classmethod
    def of_frames(cls, batching: Batching) -> "Pacer":
        """For a source of frames. They go alone until every queue could have filled."""
        if not batching.vectors:
            return cls()
        first, depth = 1 - batching.waiting_frames / 2, batching.depth
        return cls(first, patience=2 * depth, seconds=_FRAMES_SECONDS / depth)

    @classmethod
    def of_epochs(cls, batching: Batching) -> "Pacer":
        """For a source of messages, and for a source of frames that each epoch's messages lead."""
        if not batching.vectors:
            return cls()
        return cls(first=2, patience=2, seconds=_EPOCHS_SECONDS, last=_FEW_EPOCHS)

    @property
    def size(self) -> int:
        """The frames or epochs in the next batch."""
        return max(1, int(self._size))

    def allows(self, left: int) -> int:
        """How many of those that a source has ``left`` it may send now."""
        return left if left <= self.last else min(left, self.size)

    def restart(self) -> None:
        """Forget the pace, which a live change may have altered."""
        self._size, self._since = float(self.first), perf_counter()
        self._sent = self._took = 0.0

    def note(self, count: int) -> None:
        """A batch of so many has been sent."""
        before, self._since = self._since, perf_counter()
        kept = 1 - 1 / self.patience
        self._sent = kept * self._sent + count
        self._took = kept * self._took + self._since - before
        fitting = self.seconds * self._sent / max(self._took, 1e-9)
        self._size = min(self._size + count / self.patience, fitting, _LONGEST)
