"""Shifts in time and in frequency."""

import numpy as np

from ...runtime import Block, Frame, Stream, param
from ...runtime.stream.frames import Array
from ..lengths import Length
from .numbers import check_in_band, input_rate

_ZEROS_AT_ONCE = 2048


class Delay(Block, name="delay", batches=True):
    """Puts zeros before a stream. Its tags and epochs stay with their samples."""

    vectors: int = param("The length of the delay.", unit="vectors", ge=0, le=1 << 30)

    replayable = True
    inputs = (Stream("in", dtype=None),)
    outputs = (Stream("out", dtype=None, ratio=1),)

    def expected_length(self, arriving: Length) -> Length:
        return arriving._replace(vectors=arriving.vectors + self.vectors)

    def longest_frame(self, vectors: int, width: int) -> int:
        return max(vectors, min(self.vectors, _ZEROS_AT_ONCE))

    def work(self, x: Array) -> Frame:
        frame = self.frame
        if not frame.offset:
            most = max(len(next(frame.singles()).data), _ZEROS_AT_ONCE)
            for sent in range(0, self.vectors, most):
                if self.stopping:
                    break
                zeros = np.zeros((min(most, self.vectors - sent), x.shape[1]), x.dtype)
                self.emit("out", Frame(zeros, frame.epoch, frame.step))
        return frame


class FrequencyShift(Block, name="frequency_shift", batches=True):
    """Multiplies by exp(j2π × frequency × t). The stream's carrier goes down by as much."""

    frequency: float = param(
        "The size of the shift. A positive value shifts up, and a negative one down.",
        unit="Hz",
        live=True,
    )

    replayable = True
    inputs = (Stream("in"),)
    outputs = (Stream("out", carrier="carrier"),)

    @property
    def carrier(self) -> float | None:
        before = self.formats["in"].carrier
        return None if before is None else before - self.frequency

    def check(self) -> None:
        if "in" in self.formats and (rate := self.formats["in"].sample_rate):
            check_in_band(f"{self.name}.frequency", self.frequency, rate)

    def preflight(self) -> None:
        input_rate(self, "frequency")
        self.check()

    def start(self) -> None:
        from ...phy.filters.oscillator import Oscillator

        self.preflight()
        self._rate = input_rate(self, "frequency")
        self._oscillator = Oscillator(self.frequency / self._rate)

    def changed(self) -> None:
        self._oscillator.retune(self.frequency / self._rate)

    def work(self, x: Array) -> Array:
        out = self.buffer(*x.shape)
        self._oscillator.mix(x, out)
        return out
