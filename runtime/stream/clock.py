"""Time on the air: when each epoch begins, and when each frame's first vector is sent."""

import math
from typing import NamedTuple

from .frames import Frame


class Clock(NamedTuple):
    """How the frames of a graph's sources take up the air's time. It never follows the wall clock.

    Attributes:
        frame_seconds: The time of one frame of data, with all that is sent around it.
        frame_vectors: The vectors in such a frame.
        lead_seconds: What each epoch takes before its first frame of data, such as for training.
        payload_share: Where a frame is sent as a burst, the part of its time that the payload has.
        longer_seconds: What some frames take more than the others, as for NR's longer prefix.
            ``frame_seconds`` is the mean.
        longer_per_frame: How often that happens, beginning with the first frame.
    """

    frame_seconds: float
    frame_vectors: int
    lead_seconds: float = 0.0
    payload_share: float = 1.0
    longer_seconds: float = 0.0
    longer_per_frame: float = 0.0

    def joined(self, frames: int) -> "Clock":
        """The clock of a graph in which so many frames count as one."""
        seconds, vectors = frames * self.frame_seconds, frames * self.frame_vectors
        often = frames * self.longer_per_frame
        return self._replace(frame_seconds=seconds, frame_vectors=vectors, longer_per_frame=often)

    def at(self, epoch: int, frames: int) -> float:
        """When an epoch begins, if so many frames of data came before it."""
        longer = frames * self.longer_per_frame
        ahead = (math.ceil(longer) - longer) * self.longer_seconds
        return epoch * self.lead_seconds + frames * self.frame_seconds + ahead

    def epoch_seconds(self, frames: int) -> float:
        """The mean time of an epoch of so many frames."""
        return self.lead_seconds + frames * self.frame_seconds


class Stopwatch:
    """Follows one stream through its epochs, to tell the time of any frame in it."""

    def __init__(self) -> None:
        self._part: tuple[int, bool] | None = None
        self._offset = 0

    def note(self, offset: int, epoch: int, step: int) -> None:
        """Take note of where in the stream an epoch or a step begins."""
        if (part := (epoch, step == 0)) != self._part:
            self._part, self._offset = part, offset

    def time_of(self, frame: Frame, clock: Clock, before: int, sample_rate: float | None) -> float:
        """The time of the frame's first vector, if so many frames came ``before`` its epoch."""
        period = 1 / sample_rate if sample_rate else clock.frame_seconds / clock.frame_vectors
        seconds = (frame.offset - self._offset) * period
        if frame.step:
            return clock.at(frame.epoch, before) + seconds
        # A stream whose rate is a mean must agree with the samples on when each slot begins.
        frames = round(seconds / clock.frame_seconds)
        if abs(seconds - frames * clock.frame_seconds) < clock.longer_seconds:
            before, seconds = before + frames, 0.0
        return clock.at(frame.epoch, before) + clock.lead_seconds + seconds
