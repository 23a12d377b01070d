"""Tones and noise."""

import math
from functools import partial
from typing import Annotated

import numpy as np

from ...runtime import Block, Stream, param
from ...runtime.authoring.batches import claim_vectors
from ...runtime.stream.frames import Array
from ...runtime.transport.wire import MAX_BYTES
from ..lengths import Length
from ..parameter_types import Decibels
from .numbers import FromArray, check_in_band


class FramedSource(Block):
    """A source that makes frames of one length."""

    channels: int = param("The stream's width.", default=1, ge=1)
    sample_rate: float | None = param("The stream's sample rate.", default=None, unit="Hz", gt=0)
    carrier: float | None = param(
        "The stream's carrier: the radio frequency that 0 Hz stands for.", default=None, unit="Hz"
    )
    frames: int = param("The largest number of frames to send. 0 means no limit.", default=0, ge=0)
    frame_length: int = param("The length of a frame.", default=2048, unit="vectors", ge=1)

    outputs = (Stream("out", width="channels", sample_rate="sample_rate", carrier="carrier"),)

    @property
    def length(self) -> int:
        """The vectors in a frame."""
        return self.frame_length

    @property
    def vectors(self) -> float:
        """How many it will send; infinite if it runs until it is stopped."""
        return self.frames * self.length or math.inf

    def check(self) -> None:
        if 8 * self.length * self.channels > MAX_BYTES:
            raise ValueError(
                f"frame_length = {self.length} with channels = {self.channels} "
                f"makes frames over {MAX_BYTES >> 20} MiB"
            )

    def expected_length(self, arriving: None) -> Length:
        return Length(self.vectors, self.vectors / self.length)

    def longest_frame(self, vectors: int, width: int) -> int:
        return self.length

    def next_length(self) -> int:
        """The length of the frames in hand. If they are the last, the block ends after them."""
        left = self.vectors - self.frame.offset
        if (vectors := claim_vectors(self, self.length, left)) >= left:
            self.end()
        return vectors


class ToneSource(FramedSource, name="tone_source", batches=True):
    """A complex tone on each channel: amplitude × exp(j(2π × frequency × t + phase))."""

    sample_rate: float = param("The stream's sample rate.", unit="Hz", gt=0)
    frequency: float = param("The tone's offset from the carrier.", unit="Hz", live=True)
    amplitude: float = param("The tone's magnitude.", default=1.0, ge=0, live=True)
    phase_deg: Annotated[float | list[float], FromArray] = param(
        "The phase of the first sample, in degrees, or a list with one for each channel.",
        default=0.0,
    )

    def check(self) -> None:
        super().check()
        check_in_band("frequency", self.frequency, self.sample_rate)
        if self.amplitude > 1e30:
            raise ValueError(f"amplitude = {self.amplitude:g} is too large for single precision")
        if isinstance(self.phase_deg, list) and len(self.phase_deg) != self.channels:
            raise ValueError(
                f"phase_deg has {len(self.phase_deg)} phases, but channels is {self.channels}"
            )

    def start(self) -> None:
        from ...phy.filters.oscillator import Oscillator

        self._oscillator = Oscillator(self.frequency / self.sample_rate)

    def changed(self) -> None:
        self._oscillator.retune(self.frequency / self.sample_rate)

    def work(self) -> Array:
        out = self.buffer(self.next_length(), self.channels)
        out[:] = (self.amplitude * np.exp(1j * np.radians(self.phase_deg))).astype(np.complex64)
        self._oscillator.mix(out, out)
        return out


class NoiseSource(FramedSource, name="noise_source", batches=True):
    """White circular Gaussian noise, independent on each channel, keyed by the run's seed."""

    power_db: Decibels = param(
        "The mean power of each channel, where 0 dB is a power of 1.", default=0.0, live=True
    )

    def start(self) -> None:
        from ...mimo.kernels import fill_noise

        self._fill = partial(fill_noise, self.random_key("noise"))
        self._fill(0, 1.0, np.empty((0, 1), np.complex64))  # loads the kernel before the clock runs

    def work(self) -> Array:
        out = self.buffer(self.next_length(), self.channels)
        self._fill(self.frame.offset, 10 ** (self.power_db / 20), out)
        return out
