"""Time on the air: when each epoch begins, and when each frame's first vector is sent."""

from typing import NamedTuple

from .frames import Frame


class Clock(NamedTuple):
    """How the frames of a graph's sources take up the air's time. It never follows the wall clock.

    Attributes:
        frame_seconds: The time of one frame of data, with all that is sent around it.
        frame_vectors: The vectors in such a frame.
        lead_seconds: What each epoch takes before its first frame of data, such as for training.
        payload_share: Where a frame is sent as a burst, the part of its time that the payload has.
    """

    frame_seconds: float
    frame_vectors: int
    lead_seconds: float = 0.0
    payload_share: float = 1.0

    def joined(self, frames: int) -> "Clock":
        """The clock of a graph in which so many frames travel as one."""
        seconds, vectors = frames * self.frame_seconds, frames * self.frame_vectors
        return self._replace(frame_seconds=seconds, frame_vectors=vectors)

    def at(self, epoch: int, frames: int) -> float:
        """When an epoch begins, if so many frames of data came before it."""
        return epoch * self.lead_seconds + frames * self.frame_seconds


class Stopwatch:
    """Follows one stream through its epochs, to tell the time of any frame in it."""

    def __init__(self) -> None:
        self._part: tuple[int, bool] | None = None
        self._offset = 0

    def note(self, frame: Frame) -> None:
        """Take note of the first frame of an epoch or of a step."""
        if (part := (frame.epoch, frame.step == 0)) != self._part:
            self._part, self._offset = part, frame.offset

    def within_epoch(self, frame: Frame, clock: Clock, sample_rate: float | None) -> float:
        """The seconds from the start of its epoch to the frame's first vector."""
        period = 1 / sample_rate if sample_rate else clock.frame_seconds / clock.frame_vectors
        return clock.lead_seconds * (frame.step == 0) + (frame.offset - self._offset) * period
