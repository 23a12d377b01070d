"""An MS's half of synchronization."""

from collections import deque
from typing import Any, NamedTuple

import numpy as np

from ...phy import Burst, BurstReceiver
from ...runtime import Frame, Message, Stream, Tag, param
from ...runtime.stream.frames import Array
from ..lengths import Length
from ..messages import Combining
from .bursts import LinkBursts

#: A burst is taken for the one that is due if it is no later than this, in burst lengths.
LATEST = 0.65


class _Stamp(NamedTuple):
    at: int
    epoch: int
    is_served: bool


class Synchronizer(LinkBursts, name="synchronizer"):
    """Finds a ``sync_framer``'s bursts, and gives their payload without delay or carrier offset.

    It times itself by the samples alone. Zeros stand in for a burst that it missed, so what follows
    keeps its place. ``weights`` only tells it when the BS sends this MS nothing to find.
    """

    user: int = param("The index of this MS, counted from 0.", default=0, ge=0)

    replayable = True
    inputs = (Stream("in", bursts=True), Message("weights", optional=True, holds=Combining))
    outputs = (Stream("out", sample_rate="payload_rate"),)

    @property
    def payload_rate(self) -> float | None:
        rate = self.formats["in"].sample_rate
        return rate and rate / getattr(self.layout, "samples_per_symbol", 1)

    def expected_length(self, arriving: Length) -> Length:
        share = self.layout.payload / self.layout.length
        return arriving._replace(vectors=arriving.vectors * share)

    def longest_frame(self, vectors: int, width: int) -> int:
        return self.layout.payload

    def bytes_held(self, vectors: int, width: int) -> int:
        return 32 * (vectors + self.layout.length) * width

    def start(self) -> None:
        self._receiver = BurstReceiver(self.layout)
        self._due = float(self.layout.start)  # when the next burst's preamble should begin
        self._stamps: deque[_Stamp] = deque()
        self._tags: deque[Tag] = deque()
        self._is_served = True
        self._missed = 0
        # The bursts found, and the sums of their offsets, replaced together for a monitor's sake.
        self._sums = 0, 0.0, 0.0

    def on_weights(self, message: Combining) -> None:
        self._is_served = bool(
            np.any(message["active"] if "active" in message else message["matrix"])
        )

    def work(self, samples: Array) -> None:
        frame, at = self.frame, self._receiver.taken
        self._stamps.append(_Stamp(at, frame.epoch, self._is_served))
        self._tags += (tag._replace(offset=tag.offset - frame.offset + at) for tag in frame.tags)
        self._send_all(self._receiver.push(samples), self._receiver.searched)

    def finish(self) -> None:
        # The last burst that is due must have been mostly within the stream.
        layout = self.layout
        self._send_all(self._receiver.finish(), self._receiver.taken + layout.start)

    def result(self) -> dict[str, Any]:
        """Under ``sync`` and the user's number: the bursts due and missed, and the mean offsets."""
        (found, offsets, clocks), missed = self._sums, self._missed
        rate = self.formats["in"].sample_rate
        return {
            f"sync{self.user}": {
                "bursts": found + missed,
                "missed_bursts": missed,
                "carrier_offset_hz": rate * offsets / found if found and rate else None,
                "clock_ppm": clocks / found if found else None,
            }
        }

    snapshot = result

    def _send_all(self, bursts: list[Burst], searched: float) -> None:
        for burst in bursts:
            self._give_up_before(burst.start)
            if burst.start >= self._due - (1 - LATEST) * self.layout.length:
                self._due = burst.start
                self._send(burst)
        self._give_up_before(searched)

    def _give_up_before(self, position: float) -> None:
        while position > self._due + LATEST * self.layout.length:
            self._send(None)

    def _send(self, burst: Burst | None) -> None:
        """Send the burst that is due, with the epoch of its middle and the tags that came first."""
        layout = self.layout
        middle = self._due - layout.start + layout.length / 2
        while len(self._stamps) > 1 and self._stamps[1].at <= middle:
            self._stamps.popleft()
        tags = []
        while self._tags and self._tags[0].offset < middle:
            tags.append(self._tags.popleft()._replace(offset=0))
        stamp = self._stamps[0]
        if burst is None:
            self._missed += stamp.is_served
            payload = np.zeros((layout.payload, self.formats["in"].width), np.complex64)
        else:
            found, offsets, clocks = self._sums
            self._sums = found + 1, offsets + burst.offset, clocks + burst.clock_ppm
            payload = burst.payload
        self._due += layout.length
        self.emit("out", Frame(payload, stamp.epoch, 0, 0, tuple(tags)))
