"""Where a block is in the run, and how far ahead of there it may work in one call."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from ..authoring.block import Block
from ..stream.clock import Stopwatch
from ..stream.frames import Cuts, Frame, Stamp
from ..stream.timeline import Timeline
from .mailbox import Mailbox

#: The data of a frame that only tells an epoch, a step and an offset.
NOTHING = np.empty((0, 0), np.complex64)


class Position:
    """Brings a block's parameters and per-epoch messages up to each frame.

    Args:
        batches: Whether the block may do several epochs at once.
        enter: Is told of each new epoch, and applies the live changes that hold from there.

    Attributes:
        frame: The frame or batch in hand.
        epochs: Those that the block is doing at once.
    """

    def __init__(
        self,
        block: Block,
        timeline: Timeline,
        mailbox: Mailbox,
        batches: bool,
        enter: Callable[[int], None],
    ) -> None:
        self.frame, self.epochs = Frame(NOTHING), range(1)
        self._block, self._timeline, self._mailbox = block, timeline, mailbox
        self._batches, self._enter = batches, enter
        self._stamp, self._stopwatch = (-1, 0), Stopwatch()

    def move_to(self, frame: Frame) -> None:
        self.frame, epoch = frame, frame.epoch
        if (stamp := (epoch, frame.step)) == self._stamp:
            return
        is_new, self._stamp = epoch != self._stamp[0], stamp
        self._stopwatch.note(frame.offset, *stamp)
        if len(self.epochs) > 1 and epoch in self.epochs:
            return
        if is_new:
            self._enter(epoch)
            self.epochs = range(epoch, epoch + 1)
            if self._batches and self._mailbox.has_inputs:
                self.claim_epochs(self._mailbox.epochs_here(*stamp, self._block._most_epochs()))
        self._mailbox.deliver(*stamp)

    def pass_batch(self) -> None:
        """After a call: if that was for a batch, go on to its last frame and let its data go."""
        if cuts := (frame := self.frame).cuts:
            for at, epoch, step in cuts.stamps:
                self._stopwatch.note(frame.offset + at, epoch, step)
            self._stamp, start = (epoch, step), cuts.ends[-2]
            self.frame = Frame(NOTHING, epoch, step, frame.offset + start)

    def reach(self, stamps: Sequence[Stamp]) -> int:
        """How many of these need no message and no live change but those of the first."""
        if len(stamps) < 2 or not self._mailbox.is_for_all_steps:
            return 1
        first, stop = stamps[0].epoch, self.epochs.stop
        if not self._mailbox.has_inputs:
            most = min(self._block._most_epochs(), stamps[-1].epoch - first + 1)
            stop = first + self._timeline.reserve(first, max(1, most))
        pairs = enumerate(pairwise(stamps), 1)
        return next((n for n, (a, b) in pairs if not a.epoch <= b.epoch < stop), len(stamps))

    def claim_epochs(self, most: int) -> range:
        """Take up to so many epochs in hand, as far as no live change lies among them."""
        if most > 1:
            epoch = self.frame.epoch
            self.epochs = range(epoch, epoch + self._timeline.reserve(epoch, most))
        return self.epochs

    def claim_frames(self, index: int, length: int, most: int) -> int:
        """Make a source's frame number ``index`` a batch of up to ``most``, and say how many."""
        per_epoch = self._timeline.frames_per_epoch
        if self._mailbox.has_inputs and per_epoch:
            most = min(most, self.epochs.stop * per_epoch - index)
        if most < 2 or (count := self._timeline.reserve_frames(index, most, self._block.name)) < 2:
            return 1
        starts = range(-index % per_epoch or per_epoch, count, per_epoch) if per_epoch else ()
        stamps = [Stamp(n * length, e, 0) for e, n in enumerate([0, *starts], self.frame.epoch)]
        self.frame.cuts = Cuts(list(range(length, (count + 1) * length, length)), stamps)
        return count

    def air_time(self, stream: str | None) -> float | None:
        """When the frame in hand is on the air. Without a stream, when its epoch begins."""
        timeline, frame = self._timeline, self.frame
        if (clock := timeline.clock) is None:
            return None
        before = timeline.frames_before(frame.epoch)
        if stream is None:
            return clock.at(frame.epoch, before)
        rate = self._block.formats[stream].sample_rate
        if rate and frame.step == 0 and self._block.name not in timeline.in_bursts:
            rate *= clock.payload_share
        return self._stopwatch.time_of(frame, clock, before, rate)
