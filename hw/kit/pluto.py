"""The two cores that move an emulated Pluto's samples."""

import errno
from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...phy.filters.interpolation import SINC_REACH, band_limited
from ..devices.interfaces import Frame, Matrix, Request
from ..emulated.chains import EmulatedChains
from ..profile import Profile
from .iio_device import DEBUG, Buffer, Device, Holder, inward, outward, refusal
from .transceiver import RX_LO, TX_LO, Transceiver, fir_filtered

_STATUS_REGISTER, _OVERFLOW = 0x80000088, 4
_FULL_SCALE = 2048
# The rms of the noise, in dB below full scale, at a receive gain of 0 dB.
_NOISE_DB = -83.0
_MOST_QUEUED = 64


class Signal(NamedTuple):
    """A waveform that repeats, as it reaches some ports.

    Attributes:
        gains: One for each port, where the noise has a power of 1.
        clock: Its sample rate over the receiver's.
    """

    waveform: Frame
    frequency_hz: float
    gains: Matrix
    clock: float = 1.0


#: From what the transmitters send to what the receivers get.
Surroundings = Callable[[list[Signal]], list[Signal]]


class _Core(Device):
    """Its samples come at the chip's rate, or at an eighth of that.

    Attributes:
        divider: 1 or 8.
    """

    def __init__(self, name: str, chip: Transceiver, parts: Sequence[Holder], form: str) -> None:
        super().__init__(name, {part: {"sampling_frequency": ""} for part in parts})
        self.streamed = dict.fromkeys(parts, form)
        self._chip, self.divider = chip, 1

    def read(self, holder: Holder, name: str) -> str:
        return str(int(self._chip.sample_rate_hz / self.divider))

    def write(self, holder: Holder, name: str, text: str) -> None:
        if (divider := round(self._chip.sample_rate_hz / max(1, int(text)))) not in (1, 8):
            raise refusal()
        self.divider = divider


class TransmitCore(_Core):
    """Plays the latest cyclic buffer."""

    def __init__(self, chip: Transceiver) -> None:
        parts = [outward(f"voltage{n}") for n in range(2 * chip.channels)]
        super().__init__("cf-ad9361-dds-core-lpc", chip, parts, "le:S16/16>>0")
        self.playing: _Cycle | None = None

    def open(self, vectors: int, channels: Sequence[int], cyclic: bool) -> Buffer:
        if not cyclic:
            raise refusal(errno.ENOSYS)
        return _Cycle(self, vectors, channels)

    def signals(self, receive_divider: int) -> list[Signal]:
        """One for each transmitter that is on."""
        if self.playing is None:
            return []
        chip, frequency_hz = self._chip, self._chip.number(TX_LO, "frequency")
        ports, clock = np.eye(chip.channels, dtype=np.complex128), receive_divider / self.divider
        return [
            Signal(self.playing.samples[:, [n]], frequency_hz, gain * ports[n], clock)
            for n, gain in enumerate(chip.transmit_gains())
            if gain
        ]


class _Cycle(Buffer):
    def __init__(self, core: TransmitCore, vectors: int, channels: Sequence[int]) -> None:
        self._core, self._channels = core, list(channels)
        self.size = 2 * vectors * len(channels)
        self.samples: Frame = np.zeros((0, 0), np.complex64)

    def write(self, data: bytes) -> None:
        if len(self.samples):
            raise refusal(errno.EBUSY)
        counts = np.frombuffer(data, "<i2").reshape(-1, len(self._channels))
        parts = np.zeros((len(counts), len(self._core.streamed)), np.float32)
        parts[:, self._channels] = (counts >> 4) / _FULL_SCALE  # The DAC takes the upper 12 bits.
        self.samples = parts.view(np.complex64)
        self._core.playing = self if len(counts) else None

    def close(self) -> None:
        if self._core.playing is self:
            self._core.playing = None


class _Scene(NamedTuple):
    """All that decides a buffer's samples, as it was when the kernel filled the buffer."""

    signals: list[Signal]
    carrier_hz: float
    sample_rate_hz: float
    gains_db: list[float | None]
    filtering: bool


class ReceiveCore(_Core):
    """Fills the kernel's buffers. Its host never keeps up, so there is a gap after each."""

    def __init__(
        self,
        chip: Transceiver,
        transmitter: TransmitCore,
        surroundings: Surroundings,
        profile: Profile,
        rng: np.random.Generator,
    ) -> None:
        parts = [inward(f"voltage{n}") for n in range(2 * chip.channels)]
        super().__init__("cf-ad9361-lpc", chip, parts, "le:S12/16>>0")
        self.values[DEBUG] = {"direct_reg_access": "0"}
        self._transmitter, self._surroundings = transmitter, surroundings
        self._profile, self._rng = profile, rng
        self._queued, self._register = 4, 0
        self.overflowed = False

    def read(self, holder: Holder, name: str) -> str:
        if holder != DEBUG:
            return super().read(holder, name)
        return hex(_OVERFLOW * (self.overflowed and self._register == _STATUS_REGISTER))

    def write(self, holder: Holder, name: str, text: str) -> None:
        if holder != DEBUG:
            return super().write(holder, name, text)
        self._register, *value = (int(word, 0) for word in text.split())
        if value and self._register == _STATUS_REGISTER and value[0] & _OVERFLOW:
            self.overflowed = False
        return None

    def set_queue(self, buffers: int) -> None:
        if not 1 <= buffers <= _MOST_QUEUED:
            raise refusal()
        self._queued = buffers

    def open(self, vectors: int, channels: Sequence[int], cyclic: bool) -> Buffer:
        return _Queue(self, vectors, channels, self._queued)

    def warm_up(self) -> None:
        """Compile now, since doing so during a client's call could outlast its time-out."""
        scene = self.scene()
        tone = Signal(np.ones((1, 1), np.complex64), scene.carrier_hz, np.ones(1, np.complex128))
        self.convert(scene._replace(signals=[tone]), 64)

    def scene(self) -> _Scene:
        chip = self._chip
        arriving = self._surroundings(self._transmitter.signals(self.divider))
        return _Scene(
            [] if chip.number(RX_LO, "powerdown") else arriving,
            chip.number(RX_LO, "frequency"),
            chip.sample_rate_hz / self.divider,
            chip.receive_gains_db(),
            chip.filtering and self.divider == 1,  # An eighth of the band lies within its passband.
        )

    def convert(self, scene: _Scene, vectors: int) -> NDArray[np.int16]:
        """``(vectors, 2 × channels)``: the counts of I and Q."""
        channels, rng = self._chip.channels, self._rng
        noise = rng.standard_normal((vectors, 2 * channels), np.float32) * np.float32(0.5**0.5)
        heard = noise.view(np.complex64)
        for signal in scene.signals:
            cycles = (signal.frequency_hz - scene.carrier_hz) / scene.sample_rate_hz
            if abs(cycles) < 0.5:
                heard += _excerpt(signal, vectors, cycles, rng) * signal.gains.astype(np.complex64)
        parts = self._profile.model_copy(update={"sample_rate_hz": scene.sample_rate_hz})
        request = Request("ms", 0, channels, seed=int(rng.integers(1 << 62)), noise_power=1.0)
        heard = EmulatedChains(parts, request).receive(heard)
        if scene.filtering:
            heard = fir_filtered(heard)
        # AGC brings each channel to 12 dB below full scale, whatever the others hear.
        levelled = 0.25 / np.sqrt(np.mean(np.abs(heard) ** 2, axis=0))
        scales = [
            level if gain_db is None else 10 ** ((_NOISE_DB + gain_db) / 20)
            for gain_db, level in zip(scene.gains_db, levelled, strict=True)
        ]
        counts = np.rint((heard * np.array(scales, np.float32) * _FULL_SCALE).view(np.float32))
        return np.asarray(counts.clip(-_FULL_SCALE, _FULL_SCALE - 1), np.int16)


class _Queue(Buffer):
    """The kernel fills each of its buffers as soon as it is free, so what is read is stale."""

    def __init__(
        self, core: ReceiveCore, vectors: int, channels: Sequence[int], depth: int
    ) -> None:
        self._core, self._vectors, self._channels = core, vectors, list(channels)
        self.size = 2 * vectors * len(channels)
        self._filled = deque([core.scene()] * depth)
        self._begun = False

    def read(self) -> bytes:
        self._filled.append(self._core.scene())
        self._core.overflowed |= self._begun
        self._begun = True
        counts = self._core.convert(self._filled.popleft(), self._vectors)
        return counts[:, self._channels].astype("<i2").tobytes()


def _excerpt(signal: Signal, vectors: int, cycles: float, rng: np.random.Generator) -> Frame:
    """``(vectors, 1)``, from a random time between two samples, and with a random phase."""
    steps = np.arange(vectors, dtype=np.float64)
    times = rng.uniform(0, len(signal.waveform)) + signal.clock * steps
    first, last = int(times[0]) - SINC_REACH, int(times[-1]) + SINC_REACH + 1
    repeated = signal.waveform[np.arange(first, last + 1) % len(signal.waveform)]
    carrier = np.exp(2j * np.pi * (rng.random() + cycles * steps)).astype(np.complex64)
    return np.asarray(band_limited().at(repeated, times, first) * carrier[:, None], np.complex64)
