"""ADI's Phaser kit, the CN0566: two ADAR1000s and a mixer, before the two channels of a Pluto.

The board's Raspberry Pi is one IIO context, and the Pluto is another.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..devices.interfaces import ArrayCapabilities, ArrayControl, Codes, DeviceError, Frame
from ..devices.radio import Capture, Radio
from .ad9361 import AD9361
from .address import IIOD_PORT, Address, Place
from .connection import Channel, Connection

#: The antenna on each channel of each chip, counted from 0. The board counts them from 1.
ANTENNAS = {"BEAM0": (6, 7, 4, 5), "BEAM1": (2, 3, 0, 1)}
#: What a Phaser's address may set, besides the time-out.
SETTINGS = ("radio", "spacing_mm", "phase_sign", "rx0")

_PHASE_BITS, _FULL_GAIN = 7, 127
# Where the Raspberry Pi passes the Pluto on to the network.
_FORWARDED_PORT = 50901
_CARRIER_HZ, _IF_HZ = (10.0e9, 10.7e9), 2.2e9
_PLL, _PLL_DIVIDER = Channel("adf4159", "altvoltage0", output=True), 4
_PINS = "one-bit-adc-dac"
# The board's own oscillator, no power to the transmit path, and its output switch held still.
_IDLE_PINS = {"VCTRL_1": 1} | dict.fromkeys(
    ("VCTRL_2", "TR", "RX_LOAD", "TX_SW", "DIV_MR", "DIV_S0", "DIV_S1", "DIV_S2"), 0
)
_TRANSMIT_CHANNEL = 1

_RECEIVING = {
    # The registers hold the beam and the bias, and not the chip's memory.
    **dict.fromkeys(("sequencer_enable", "beam_mem_enable", "bias_mem_enable"), 0),
    # Receive, as chosen over SPI, with the board's switches set to match.
    "tr_source": 0,
    "tr_spi": 0,
    "tx_en": 0,
    "rx_en": 1,
    "pol": 0,
    "sw_drv_en_pol": 0,
    "sw_drv_en_tr": 1,
    "sw_drv_tr_state": 1,
    **dict.fromkeys(("rx_lna_enable", "rx_vm_enable", "rx_vga_enable"), 1),
    # The board's LNAs bias themselves.
    "bias_current_rx_lna": 8,
    "bias_current_rx": 22,
    "lna_bias_out_enable": 0,
}


class PhaserDriver:
    """``phaser://PLACE?radio=PLACE&spacing_mm=14&phase_sign=-1&rx0=BEAM0``."""

    def __init__(self, uri: str) -> None:
        self._address = address = Address(uri, SETTINGS)
        self._spacing_m = address.number("spacing_mm", 14.0, 5, 50) / 1000
        # A code is a delay, and an ADAR1000 advances the signal by the phase that it is given.
        self._phase_sign = int(address.choice("phase_sign", "-1", "1"))
        self._rx0 = address.choice("rx0", *ANTENNAS)
        board = address.place
        if "radio" in address.options:
            self._radio = Place(address.options["radio"], uri)
        elif board.host and board.port in (None, IIOD_PORT):
            self._radio = board.at_port(_FORWARDED_PORT)
        else:
            raise ValueError(f"{uri} does not say where the Pluto is: add ?radio=HOST:PORT")

    def open_array_control(self) -> ArrayControl:
        return PhaserArray(self._address, self._spacing_m, self._phase_sign)

    def open_radio(self) -> Radio:
        return PhaserRadio(self._address, self._radio, self._rx0)


class PhaserArray(ArrayControl):
    """Eight antennas in a row. Chain 0 has the first four, and chain 1 the rest."""

    transmits = False

    def __init__(self, address: Address, spacing_m: float, phase_sign: int) -> None:
        self._link = link = Connection(address.place, "the Phaser", address.timeout_s, "array")
        self.spacing_m, self._phase_sign = spacing_m, phase_sign
        serial = link.attribute("hw_serial") or "CN0566"
        super().__init__(ArrayCapabilities(8, 2, _PHASE_BITS, "subarray", serial=serial))
        try:
            for chip in ANTENNAS:
                for name, value in _RECEIVING.items():
                    link.write(chip, name, value)
                for number in range(4):
                    channel = Channel(chip, f"voltage{number}")
                    link.write(channel, "powerdown", 0)
                    link.write(channel, "attenuation", 1)  # which bypasses the attenuator
                    link.write(channel, "hardwaregain", _FULL_GAIN)
            self._apply(self._latched)
        except BaseException:
            link.close()
            raise

    def close(self) -> None:
        super().close()
        self._link.close()

    def _apply(self, codes: Codes) -> None:
        part = self.capabilities
        # The kernel rounds negative phases wrongly, so each is an exact step within one turn.
        degrees = self._phase_sign * codes[part.connections] % part.states * 360 / part.states
        for chip, antennas in ANTENNAS.items():
            for number, antenna in enumerate(antennas):
                self._link.write(
                    Channel(chip, f"voltage{number}"), "phase", f"{degrees[antenna]:.4f}"
                )
        self._latch_chips()

    def _latch_chips(self) -> None:
        for chip in ANTENNAS:
            self._link.write(chip, "rx_load_spi", 1)


class PhaserRadio(AD9361):
    """The Pluto as the antennas see it: tuned in the X band, with a channel for each chain.

    The board's oscillator lies above the carrier, which inverts the spectrum in both directions.
    """

    def __init__(self, address: Address, radio: Place, rx0: str) -> None:
        self._board = board = Connection(address.place, "the Phaser", address.timeout_s)
        # Chain 0 is the chip BEAM1.
        self._channel_of_chain = [1, 0] if rx0 == "BEAM0" else [0, 1]
        try:
            labels = board.labels(board.channels(_PINS, output=True))
            self._pins = {label.strip().upper(): pin for pin, label in labels.items()}
            super().__init__(radio, address.timeout_s)
        except BaseException:
            board.close()
            raise
        try:
            if self.capabilities.receive_channels != 2:
                raise DeviceError(
                    f"{self._link.name} has one receive channel, but the Phaser needs two: "
                    "set the Pluto up as an AD9361 in the mode 2r2t"
                )
            for name, level in _IDLE_PINS.items():
                self._set_pin(name, level)
        except BaseException:
            self.close()
            raise
        transmitters = int(self.capabilities.transmit_channels > _TRANSMIT_CHANNEL)
        self.capabilities = replace(
            self.capabilities, carrier_hz=_CARRIER_HZ, transmit_channels=transmitters
        )

    def _tune(self, carrier_hz: float, sample_rate_hz: float) -> tuple[float, float]:
        if_hz, sample_rate_hz = super()._tune(_IF_HZ, sample_rate_hz)
        self._board.write(_PLL, "ramp_mode", "disabled")
        self._board.write(_PLL, "frequency", round((carrier_hz + if_hz) / _PLL_DIVIDER))
        self._board.write(_PLL, "powerdown", 0)  # last, as it loads the other settings
        return _PLL_DIVIDER * float(self._board.read(_PLL, "frequency")) - if_hz, sample_rate_hz

    def _capture(self, vectors: int, fresh: bool) -> Capture:
        capture = super()._capture(vectors, fresh)
        return replace(capture, samples=upright(capture.samples.take(self._channel_of_chain, 1)))

    def _send(self, samples: Frame, gain_db: float) -> None:
        both = np.zeros((len(samples), 2), np.complex64)
        both[:, _TRANSMIT_CHANNEL] = upright(samples[:, 0])
        self._set_pin("VCTRL_2", 1)
        self._send_on([_TRANSMIT_CHANNEL], both, gain_db)

    def _mute(self) -> None:
        try:
            super()._mute()
        finally:
            with suppress(DeviceError):  # With the Pluto muted, the path has nothing to send.
                self._set_pin("VCTRL_2", 0)

    def _release(self) -> None:
        super()._release()
        self._board.close()

    def _set_pin(self, name: str, level: int) -> None:
        if name not in self._pins:
            raise DeviceError(f"{self._board.name} has no pin {name}")
        self._board.write(self._pins[name], "raw", level)


def upright(samples: Frame) -> Frame:
    """Undo the mixer's inversion of the spectrum."""
    return samples.conj()
