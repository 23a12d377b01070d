"""Which epoch a frame is in, when that begins, and from which epoch a live change holds.

A change is agreed in two phases. Every process first holds its timeline, so that no block enters
a new epoch, and tells how far it has come. The change is then committed for the epoch after the
furthest one. So no block anywhere has begun that epoch, and all know of the change when they do.
"""

import threading
from collections.abc import Callable, Container
from typing import Any, NamedTuple

from .clock import Clock

# Queues keep sources that send at one pace within so many frames, plus so many of their batches.
_IN_STEP_FRAMES, _IN_STEP_BATCHES = 64, 16


class Aborted(BaseException):
    """Unwinds a block's thread when the run has failed, past any ``except Exception`` in it."""


class Change(NamedTuple):
    """New values, by ``block.parameter``. Where one epoch is held, the next starts at ``frame``."""

    epoch: int
    frame: int
    values: dict[str, Any]


class Timeline:
    """One process's view of the run's epochs. ``frames_per_epoch`` 0 holds each until a change."""

    def __init__(
        self, frames_per_epoch: int, clock: Clock | None = None, in_bursts: Container[str] = ()
    ) -> None:
        self.clock, self.in_bursts = clock, in_bursts
        self.changes: list[Change] = []
        self.aborted = False
        self.frames_per_epoch = frames_per_epoch
        self._condition = threading.Condition()
        self._held = False
        self._furthest_epoch = self._furthest_frame = 0
        self._positions: dict[str, int] = {}
        #: The frames that each source sends at a time.
        self.batch_frames: dict[str, int] = {}
        self._early: dict[tuple[str, int], int] = {}

    def begin_frame(self, index: int, source: str = "") -> int:
        """The epoch of a source's frame number ``index``."""
        with self._condition:
            self._wait(lambda: not self._held)
            self._furthest_frame = max(self._furthest_frame, index)
            if self.frames_per_epoch:
                epoch = index // self.frames_per_epoch
            else:
                self._positions[source] = index
                begun = (
                    change.epoch
                    for change in reversed(self.changes)
                    if self._early.get((source, change.epoch), change.frame) <= index
                )
                epoch = next(begun, 0)
            self._furthest_epoch = max(self._furthest_epoch, epoch)
            return epoch

    def frames_before(self, epoch: int) -> int:
        """How many of a source's frames come before an epoch."""
        # An epoch that is held lasts until a change.
        held = (change.frame for change in reversed(self.changes) if change.epoch <= epoch)
        return epoch * self.frames_per_epoch or next(held, 0)

    def await_epoch(self, epoch: int, give_up: Callable[[], bool]) -> None:
        """Wait until there is such an epoch."""
        if not self.frames_per_epoch:
            with self._condition:
                self._wait(lambda: give_up() or epoch <= len(self.changes))

    def begin_epoch(self, epoch: int, applied: int) -> list[Change]:
        """The changes that hold from ``epoch``, after the first ``applied``."""
        with self._condition:
            self._wait(lambda: not self._held)
            self._furthest_epoch = max(self._furthest_epoch, epoch)
            return [change for change in self.changes[applied:] if change.epoch <= epoch]

    def reserve(self, epoch: int, most: int) -> int:
        """How many epochs from ``epoch`` on share its parameters, whatever changes later."""
        if not self.frames_per_epoch:
            return 1
        with self._condition:
            self._wait(lambda: not self._held)
            count = min([most, *(c.epoch - epoch for c in self.changes if c.epoch > epoch)])
            self._furthest_epoch = max(self._furthest_epoch, epoch + count - 1)
            return count

    def reserve_frames(self, index: int, most: int, source: str) -> int:
        """How many of a source's frames from ``index`` on share their parameters, likewise."""
        per_epoch = self.frames_per_epoch
        with self._condition:
            self._wait(lambda: not self._held)
            starts = (
                c.epoch * per_epoch or self._early.get((source, c.epoch), c.frame)
                for c in self.changes
            )
            count = min([most, *(start - index for start in starts if start > index)])
            last = index + count - 1
            self._furthest_frame = max(self._furthest_frame, last)
            if per_epoch:
                self._furthest_epoch = max(self._furthest_epoch, last // per_epoch)
            else:
                self._positions[source] = last
            return count

    def hold(self) -> tuple[int, int]:
        """Let no block go further, and return the furthest epoch and frame."""
        with self._condition:
            self._held = True
            return self._furthest_epoch, self._furthest_frame

    def release(self, change: Change | None) -> None:
        """End a hold, with the change that was agreed, if any."""
        with self._condition:
            if change:
                self.changes.append(change)
                for source, index in self._positions.items():
                    slack = _IN_STEP_BATCHES * (self.batch_frames.get(source, 1) - 1)
                    if change.frame - index > _IN_STEP_FRAMES + slack:  # it would come ever later
                        self._early[source, change.epoch] = index + 1
                self._furthest_frame = max(self._furthest_frame, change.frame)
                self._furthest_epoch = max(self._furthest_epoch, change.epoch)
            self._held = False
            self._condition.notify_all()

    def wake(self) -> None:
        """Have waiting blocks look again whether to give up."""
        with self._condition:
            self._condition.notify_all()

    def _wait(self, until: Callable[[], bool]) -> None:
        while not self.aborted:
            if until():
                return
            self._condition.wait()
        raise Aborted
