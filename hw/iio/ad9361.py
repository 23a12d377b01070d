"""A radio around an AD9361, AD9363 or AD9364, such as ADI's Pluto."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..devices.interfaces import DeviceError, Frame
from ..devices.radio import Capture, Radio, RadioCapabilities, Range
from .address import Address, Place
from .connection import Channel, Connection

_PHY, _ADC, _DAC = "ad9361-phy", "cf-ad9361-lpc", "cf-ad9361-dds-core-lpc"
_RX, _TX = Channel(_PHY, "voltage0"), Channel(_PHY, "voltage0", output=True)
_RX_LO, _TX_LO = Channel(_PHY, "altvoltage0", True), Channel(_PHY, "altvoltage1", True)
_STATUS_REGISTER, _OVERFLOW = 0x80000088, 4
# Received samples have 12 bits, and sent ones 16, of which the DAC takes the upper 12.
_ADC_SCALE, _DAC_SCALE = 1 << 11, 1 << 15
_TRANSMIT_GAIN_DB = (-89.75, 0.0)
# libiio takes the file in_out_voltage_filter_fir_en, which switches both filters, for a channel's.
_FIR = Channel(_PHY, "out"), "voltage_filter_fir_en"
# The slowest rate without a FIR filter, and one that is safe with or without.
_SLOWEST_HZ, _SAFE_RATE_HZ = 2_083_333.0, 3_000_000


class AD9361Driver:
    """``pluto://PLACE`` and ``ad9361://PLACE``."""

    def __init__(self, uri: str) -> None:
        self._address = Address(uri)

    def open_radio(self) -> Radio:
        return AD9361(self._address.place, self._address.timeout_s)


class AD9361(Radio):
    """All the channels that the board shows, on one carrier in both directions."""

    def __init__(self, place: Place, timeout_s: float) -> None:
        self._link = link = Connection(place, "the radio", timeout_s, owns="radio")
        self._queued_vectors = 0
        try:
            self._inputs = link.channels(_ADC, output=False, streaming=True)
            self._outputs = (
                link.channels(_DAC, output=True, streaming=True) if link.has(_DAC) else []
            )
            if len(self._inputs) < 2:
                raise DeviceError(f"{link.name} has no receive channel")
            slowest_hz, fastest_hz = self._range(_RX, "sampling_frequency")
            super().__init__(
                RadioCapabilities(
                    receive_channels=len(self._inputs) // 2,
                    transmit_channels=len(self._outputs) // 2,
                    converter_bits=12,
                    carrier_hz=self._range(_RX_LO, "frequency"),
                    sample_rate_hz=(max(slowest_hz, _SLOWEST_HZ), fastest_hz),
                    receive_gain_db=self._range(_RX, "hardwaregain"),
                    transmit_gain_db=_TRANSMIT_GAIN_DB,
                    serial=link.attribute("hw_serial") or "AD9361",
                )
            )
            self._silence()
        except BaseException:
            link.close()
            raise

    def _tune(self, carrier_hz: float, sample_rate_hz: float) -> tuple[float, float]:
        link = self._link
        self._drop_queue()
        # The chip calibrates its transmitter after a change, and needs the oscillator for that.
        link.write(_TX_LO, "powerdown", 0)
        try:
            link.write(_RX_LO, "powerdown", 0)  # Other programs switch it off when they end.
            self._set_unfiltered_rate(round(sample_rate_hz))
            for channel in (_RX, _TX):
                widest = self._range(channel, "rf_bandwidth")[1]
                link.write(channel, "rf_bandwidth", round(min(sample_rate_hz, widest)))
            link.write(_RX_LO, "frequency", round(carrier_hz))
            link.write(_TX_LO, "frequency", round(carrier_hz))
        finally:
            with suppress(DeviceError):
                link.write(_TX_LO, "powerdown", 1)
        # The gain table depends on the band.
        gains = self._range(_RX, "hardwaregain")
        self.capabilities = replace(self.capabilities, receive_gain_db=gains)
        return self._number(_RX_LO, "frequency"), self._number(_RX, "sampling_frequency")

    def _set_unfiltered_rate(self, rate_hz: int) -> None:
        """Set the rate, and switch off the filters that another program may have left on."""
        link = self._link
        if link.has_attribute(*_FIR):
            if self._number(_RX, "sampling_frequency") <= _SLOWEST_HZ:
                link.write(_RX, "sampling_frequency", _SAFE_RATE_HZ)
            link.write(*_FIR, 0)
        link.write(_RX, "sampling_frequency", rate_hz)
        # A Pluto's FPGA can also decimate and interpolate by 8.
        for core in (*self._inputs[:1], *self._outputs[:1]):
            tells = link.has_attribute(core, "sampling_frequency")
            if tells and self._number(core, "sampling_frequency") < rate_hz / 2:
                link.write(core, "sampling_frequency", rate_hz)

    def _set_gain(self, gain_db: float) -> float:
        self._drop_queue()
        for number in range(len(self._inputs) // 2):
            channel = Channel(_PHY, f"voltage{number}")
            self._link.write(channel, "gain_control_mode", "manual")  # or the gain would be lost
            self._link.write(channel, "hardwaregain", round(gain_db))
        return self._number(_RX, "hardwaregain")

    def _capture(self, vectors: int, fresh: bool) -> Capture:
        link = self._link
        if fresh:
            self._drop_queue()
        if vectors != self._queued_vectors:
            self._drop_queue()
            link.write_register(_ADC, _STATUS_REGISTER, _OVERFLOW)
            link.open_buffer(self._inputs, vectors)
            self._queued_vectors = vectors
        counts = np.frombuffer(link.refill(_ADC), "<i2").reshape(vectors, -1)
        if overflowed := bool(link.read_register(_ADC, _STATUS_REGISTER) & _OVERFLOW):
            link.write_register(_ADC, _STATUS_REGISTER, _OVERFLOW)
        clipped = bool(counts.max() >= _ADC_SCALE - 1 or counts.min() <= -_ADC_SCALE)
        samples = (counts.astype(np.float32) / np.float32(_ADC_SCALE)).view(np.complex64)
        return Capture(samples, clipped, overflowed)

    def _send(self, samples: Frame, gain_db: float) -> None:
        self._send_on(range(samples.shape[1]), samples, gain_db)

    def _send_on(self, channels: Iterable[int], samples: Frame, gain_db: float) -> None:
        """Play a column for each of the chip's transmitters, and turn up these alone."""
        link = self._link
        counts = np.rint(samples.view(np.float32) * _DAC_SCALE).clip(-_DAC_SCALE, _DAC_SCALE - 1)
        link.open_buffer(self._outputs, len(samples), cyclic=True)
        link.push(_DAC, bytearray(counts.astype("<i2").tobytes()))
        link.write(_TX_LO, "powerdown", 0)
        for number in channels:
            self._set_transmit_gain(number, np.floor(4 * gain_db) / 4)

    def _mute(self) -> None:
        try:
            self._silence()
        except DeviceError:
            # The connection may be all that is broken, and the transmitter would stay on.
            self._queued_vectors = 0
            self._link.reconnect()
            self._silence()

    def _release(self) -> None:
        self._link.close()

    def _silence(self) -> None:
        for number in range(len(self._outputs) // 2):
            self._set_transmit_gain(number, _TRANSMIT_GAIN_DB[0])
        self._link.write(_TX_LO, "powerdown", 1)
        self._link.close_buffer(_DAC)

    def _drop_queue(self) -> None:
        """Forget the buffers that the kernel has filled, however many it keeps."""
        self._link.close_buffer(_ADC)
        self._queued_vectors = 0

    def _set_transmit_gain(self, number: int, gain_db: float) -> None:
        self._link.write(Channel(_PHY, f"voltage{number}", True), "hardwaregain", f"{gain_db:z.2f}")

    def _number(self, channel: Channel, name: str) -> float:
        return float(self._link.read(channel, name).split()[0])  # A gain has " dB" after it.

    def _range(self, channel: Channel, name: str) -> Range:
        least, _, most = self._link.read(channel, f"{name}_available").strip("[] \n").split()
        return float(least), float(most)
