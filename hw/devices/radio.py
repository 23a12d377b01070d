"""What every radio offers: tuning, manual gain, captures, and a waveform that it repeats."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from . import muting
from .interfaces import Device, DeviceError, Frame

Range = tuple[float, float]


@dataclass(frozen=True)
class RadioCapabilities:
    """What a radio's data sheet says. A range is its least and its greatest value."""

    receive_channels: int
    transmit_channels: int
    converter_bits: int
    carrier_hz: Range
    sample_rate_hz: Range
    receive_gain_db: Range
    transmit_gain_db: Range = (0.0, 0.0)
    #: The longest capture, and the longest waveform to send.
    most_vectors: int = 1 << 20
    serial: str = ""


@dataclass(frozen=True, eq=False)
class Capture:
    """An unbroken run of samples. Two captures share neither their timing nor their phase.

    Attributes:
        samples: ``(vectors, receive_channels)``. The converter's full scale is 1 in I and in Q.
        clipped: Whether a sample reached the full scale.
        overflowed: Whether the radio has dropped samples since the last capture, or since a fresh
            one began. Captures that were to follow each other then do not.
    """

    samples: Frame
    clipped: bool
    overflowed: bool


class Radio(Device, ABC):
    """Converters and a tuner, with the air beyond them.

    A driver implements ``_tune``, ``_set_gain`` and ``_capture``; ``_send`` and ``_mute`` if it
    transmits; and ``_release``. It opens muted. This class checks the arguments, and mutes the
    radio when it is closed, when any call to the driver fails, and when the program ends.

    Attributes:
        carrier_hz, sample_rate_hz, gain_db: The values in force, as the radio reports them.
            They are None until they are set.
    """

    def __init__(self, capabilities: RadioCapabilities) -> None:
        self.capabilities = capabilities
        self.carrier_hz: float | None = None
        self.sample_rate_hz: float | None = None
        self.gain_db: float | None = None
        self._sending = self._mute_failed = False
        # The end of the program may mute it while another thread is in a call.
        self._lock = threading.RLock()

    @property
    def sending(self) -> bool:
        """Whether the transmitter is on, or may be."""
        return self._sending

    def tune(self, carrier_hz: float, sample_rate_hz: float) -> None:
        """Set the carrier and the sample rate, for receiving and sending. It mutes the radio."""
        self._check_range("carrier_hz", carrier_hz, self.capabilities.carrier_hz)
        self._check_range("sample_rate_hz", sample_rate_hz, self.capabilities.sample_rate_hz)
        self.mute()
        self.carrier_hz = self.sample_rate_hz = None
        self.carrier_hz, self.sample_rate_hz = self._tune(carrier_hz, sample_rate_hz)
        if self.gain_db is not None:  # Another band may have other gains.
            self.set_gain(float(np.clip(self.gain_db, *self.capabilities.receive_gain_db)))

    def set_gain(self, gain_db: float) -> None:
        """Hold every receive channel at this gain, or at the nearest that the radio has."""
        self._check_range("gain_db", gain_db, self.capabilities.receive_gain_db)
        with self._muted_on_failure():
            self.gain_db = self._set_gain(gain_db)

    def capture(self, vectors: int, *, fresh: bool = True) -> Capture:
        """Samples that were all taken after this call began, and so after the last latch.

        Without ``fresh``, they follow those of the last capture of this length, as far as the
        host keeps up. They may then have waited in a queue since before a latch.
        """
        self._check_tuned()
        self._check_length("a capture", vectors)
        with self._muted_on_failure():
            return self._capture(int(vectors), fresh)

    def send(self, samples: ArrayLike, gain_db: float) -> None:
        """Repeat ``(vectors, transmit_channels)`` without a gap until the radio is muted.

        The full scale is 1 in I and in Q, and a waveform that exceeds it is refused.
        """
        self._check_tuned()
        if not self.capabilities.transmit_channels:
            raise ValueError("this radio only receives")
        frame = self._frame(samples, self.capabilities.transmit_channels)
        self._check_length("a waveform", len(frame))
        self._check_range("gain_db", gain_db, self.capabilities.transmit_gain_db)
        if not (peak := np.abs(frame.view(np.float32)).max()) <= 1:
            raise ValueError(f"I and Q must be within the full scale of ±1, but reach {peak:.3g}")
        self.mute()
        self._sending, self._mute_failed = True, False
        muting.watch(self._mute_if_open)
        with self._muted_on_failure():
            self._send(frame, gain_db)

    def mute(self) -> None:
        """Switch the transmitter off."""
        self._check_open()
        self._mute_if_open()

    def close(self) -> None:
        """Mute the radio, and release it for its next owner."""
        with self._lock:
            if self._closed:
                return
            try:
                # It is tried again, but a failure that has been raised once is not repeated.
                with suppress(DeviceError) if self._mute_failed else nullcontext():
                    self.mute()
            finally:
                super().close()
                self._release()

    @abstractmethod
    def _tune(self, carrier_hz: float, sample_rate_hz: float) -> tuple[float, float]:
        """Set both, and return the values that the radio took."""

    @abstractmethod
    def _set_gain(self, gain_db: float) -> float:
        """Switch AGC off, set the gain, and return the value that the radio took."""

    @abstractmethod
    def _capture(self, vectors: int, fresh: bool) -> Capture: ...

    def _send(self, samples: Frame, gain_db: float) -> None:
        raise NotImplementedError

    def _mute(self) -> None:
        raise NotImplementedError

    def _release(self) -> None:
        """Free what the driver holds."""

    def _mute_if_open(self) -> None:
        with self._lock:
            if self._closed or not self._sending:
                return
            try:
                self._mute()
            except DeviceError as error:
                self._mute_failed = True
                muting.forget(self._mute_if_open)
                raise DeviceError(f"{error}; the transmitter may still be on") from error
            self._sending = False
            muting.forget(self._mute_if_open)

    @contextmanager
    def _muted_on_failure(self) -> Iterator[None]:
        try:
            with self._lock:
                yield
        except BaseException as error:
            with suppress(DeviceError):
                self.mute()
            if self._sending and isinstance(error, DeviceError):
                raise DeviceError(f"{error}; the transmitter may still be on") from error
            raise

    def _check_tuned(self) -> None:
        self._check_open()
        if self.carrier_hz is None:
            raise ValueError("the radio is not tuned: call tune(carrier_hz, sample_rate_hz) first")

    def _check_length(self, what: str, vectors: int) -> None:
        most = self.capabilities.most_vectors
        if not isinstance(vectors, int | np.integer) or not 1 <= vectors <= most:
            raise ValueError(
                f"{what} has a whole number of vectors from 1 to {most:,}, not {vectors!r}"
            )

    def _check_range(self, name: str, value: float, allowed: Range) -> None:
        self._check_open()
        if not allowed[0] <= value <= allowed[1]:
            raise ValueError(
                f"{name} = {value:,.13g} is outside this radio's range, "
                f"{allowed[0]:,.13g} to {allowed[1]:,.13g}"
            )
