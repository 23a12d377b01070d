"""What two stations without a common clock do to the signal between them."""

import math
from collections import deque
from typing import Annotated

import numpy as np

from ...hw.profile import ClockErrors, Delays, Offsets, for_user
from ...phy.filters.interpolation import SINC_REACH, band_limited
from ...runtime import Block, Frame, Stream, Tag, param
from ...runtime.stream.frames import Array
from ..basic.numbers import FromArray, check_in_band, input_rate


class TimingOffsets(Block, name="timing_offsets"):
    """Delays a stream by any number of samples, resamples it by a clock error, and shifts it.

    It is exact in the middle 80% of the band. Of a list of values it takes that of its ``user``,
    going round again if the list is short. Tags and epochs stay with their samples.
    """

    delay: Annotated[Delays, FromArray] = param(
        "The delay, which need not be a whole number.", default=0.0, unit="samples"
    )
    clock_ppm: Annotated[ClockErrors, FromArray] = param(
        "How much faster the receiver's sample clock runs, in parts per million.", default=0.0
    )
    carrier_offset_hz: Annotated[Offsets, FromArray] = param(
        "How far above 0 Hz the receiver hears the carrier.", default=0.0
    )
    sample_rate: float | None = param(
        "The sample rate. By default, it is that of the input stream.",
        default=None,
        unit="Hz",
        gt=0,
    )
    user: int = param("The index of this MS, counted from 0.", default=0, ge=0)

    replayable = True
    inputs = (Stream("in"),)
    outputs = (Stream("out", ratio=1, sample_rate="sample_rate"),)

    def preflight(self) -> None:
        self._cycles()

    def start(self) -> None:
        from ...phy.filters.oscillator import Oscillator

        self._oscillator = Oscillator(self._cycles())
        self._delay = for_user(self.delay, self.user)
        self._speed = 1 + 1e-6 * for_user(self.clock_ppm, self.user)
        self._held = np.empty((0, self.formats["in"].width), np.complex64)
        self._taken = self._given = 0
        self._tags: list[Tag] = []
        # From which of the output's samples on each epoch and step hold.
        self._stamps: deque[tuple[int, int, int]] = deque()

    def work(self, x: Array) -> None:
        shift = self._taken - self.frame.offset + self._delay
        self._tags += (
            tag._replace(offset=round((tag.offset + shift) * self._speed))
            for tag in self.frame.tags
        )
        first = math.ceil((self._taken + self._delay) * self._speed) if self._taken else 0
        if not self._stamps or self._stamps[-1][1:] != (self.frame.epoch, self.frame.step):
            self._stamps.append((first, self.frame.epoch, self.frame.step))
        self._held = np.concatenate([self._held[-2 * SINC_REACH - 1 :], x])
        self._taken += len(x)
        self._send_until(self._taken - SINC_REACH, len(x))

    def finish(self) -> None:
        if self._taken:
            self._send_until(self._taken, SINC_REACH)

    def _cycles(self) -> float:
        if not (offset := for_user(self.carrier_offset_hz, self.user)):
            return 0.0
        rate = self.sample_rate or input_rate(self, "carrier_offset_hz")
        check_in_band(f"{self.name}.carrier_offset_hz", offset, rate)
        return offset / rate

    def _send_until(self, time: int, usual: int) -> None:
        """Send the samples that fall before the input's sample ``time``."""
        stop = math.floor((time + self._delay) * self._speed)
        while self._given < stop:
            while len(self._stamps) > 1 and self._stamps[1][0] <= self._given:
                self._stamps.popleft()
            end = self._stamps[1][0] if len(self._stamps) > 1 else stop
            numbers = np.arange(self._given, min(stop, end, self._given + 2 * usual + 4096))
            times = numbers / self._speed - self._delay
            out = band_limited().at(self._held, times, self._taken - len(self._held))
            self._oscillator.mix(out, out)
            first, self._given = self._given, self._given + len(out)
            tags = tuple(tag for tag in self._tags if tag.offset < self._given)
            del self._tags[: len(tags)]
            self.emit("out", Frame(out, *self._stamps[0][1:], first, tags))
