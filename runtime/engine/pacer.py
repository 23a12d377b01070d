"""How much a source sends at a time."""

from time import perf_counter

from ..stream.frames import Batching

# The time that all batches of a stream on their way through a graph, one an edge, take together.
_FRAMES_SECONDS = 0.2
# The time of one batch of epochs, of which a live change waits for about four.
_EPOCHS_SECONDS = 0.09
# The queues hold about so many single epochs, so a run that has no more may do them all at once.
_FEW_EPOCHS = 10


class Pacer:
    """Lets batches grow for as long as each takes the graph only a moment.

    A live change must wait for all that is under way, so a batch may take only so many ``seconds``.
    The source's own pace tells that time, since full queues hold it to that of the slowest block.
    They do so only once they have filled, so a batch grows by only one part in ``patience``.
    """

    def __init__(self, first: float, patience: int, seconds: float, last: int = 1) -> None:
        self._last = last
        self._first, self._patience, self._most_seconds = first, patience, seconds
        self.restart()

    @classmethod
    def of_frames(cls, batching: Batching) -> "Pacer":
        """It begins so far below 1 that frames go alone until every queue could have filled."""
        seconds = _FRAMES_SECONDS / batching.depth * bool(batching.vectors)
        return cls(1 - batching.waiting_frames / 2, 2 * batching.depth, seconds)

    @classmethod
    def of_epochs(cls, batching: Batching) -> "Pacer":
        """For a source of messages, and for a source of frames that each epoch's messages lead."""
        return cls(2, 2, _EPOCHS_SECONDS, _FEW_EPOCHS) if batching.vectors else cls(1, 1, 0)

    @property
    def size(self) -> int:
        """The frames or epochs in the next batch."""
        return max(1, int(self._size))

    def allows(self, left: int) -> int:
        """How many of those that a source has ``left`` it may send now."""
        return left if left <= self._last else min(left, self.size)

    def restart(self) -> None:
        """Forget the pace, which a live change may have altered."""
        self._size, self._since = float(self._first), perf_counter()
        self._sent = self._seconds = 0.0

    def note(self, count: int) -> None:
        """A batch of so many has been sent."""
        before, self._since = self._since, perf_counter()
        kept = 1 - 1 / self._patience
        self._sent, self._seconds = (
            kept * self._sent + count,
            kept * self._seconds + self._since - before,
        )
        fitting = self._most_seconds * self._sent / max(self._seconds, 1e-9)
        self._size = min(self._size + count / self._patience, fitting)
