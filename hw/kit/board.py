"""The emulated Phaser board, and the beacon that stands before it.

It shares no table with the driver, so that a mistake in either shows.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..calibrating.beacon import BURST, LEVEL, beacon_waveform
from ..calibrating.sounding import SPEED_OF_LIGHT
from ..devices.interfaces import Matrix, Request
from ..emulated.array import EmulatedArray
from ..profile import Profile
from .iio_device import DEVICE, Device, Holder, inward, outward, refusal
from .pluto import Signal

_SPACING_M, _ANTENNAS, _STEP_DEG = 0.014, 8, 360 / 128
# Each chip's label, and the numbers that the board prints beside the antennas of its channels.
_CHIPS = (("BEAM0", (7, 8, 5, 6)), ("BEAM1", (3, 4, 1, 2)))
_PINS = ("DIV_S0", "RX_LOAD", "TR", "DIV_S1", "DIV_S2", "DIV_MR", "VCTRL_1", "VCTRL_2", "TX_SW")
_ATTENUATOR = 10 ** (-23 / 20)
# From the Pluto's second transmitter, through the board's own antenna, to each of the array's.
_OWN_PATH = 10 ** (-45 / 20)
_MOST_PPM = 20.0

_ON_TO_RECEIVE = ("rx_en", "rx_lna_enable", "rx_vm_enable", "rx_vga_enable")
_OTHER_SETTINGS = (
    *("sequencer_enable", "tr_source", "tr_spi", "tx_en", "pol", "sw_drv_en_pol", "sw_drv_en_tr"),
    *("sw_drv_tr_state", "bias_current_rx_lna", "bias_current_rx", "lna_bias_out_enable"),
)


@dataclass(frozen=True)
class Beacon:
    """A transmitter in the far field. Its bursts are at the radio's sample rate.

    Attributes:
        snr_db: Of a symbol, Es/N0, once all eight antennas are combined without loss.
        offset_hz: How far it is off its carrier. None draws up to 20 ppm, as for its clock.
    """

    angle_deg: float = 20.0
    snr_db: float = 20.0
    sends: Literal["bursts", "tone", "nothing"] = "bursts"
    carrier_hz: float = 10.525e9
    offset_hz: float | None = None

    def __post_init__(self) -> None:
        for what, value, least, most in (
            ("angle", self.angle_deg, -90, 90),
            ("SNR", self.snr_db, -100, 150),
            ("carrier", self.carrier_hz, 8e9, 12e9),
            ("carrier offset", self.offset_hz or 0, -1e9, 1e9),
        ):
            if not least <= value <= most:
                raise ValueError(
                    f"the beacon's {what} is from {least:g} to {most:g}, not {value:g}"
                )


class Beamformer(Device):
    """An ADAR1000. It starts switched off, and set to take its beams from its empty memory.

    Its vector modulator multiplies the signal by cos φ + j sin φ, and so advances it by φ.
    """

    def __init__(self, number: int, label: str) -> None:
        self._inputs = [inward(f"voltage{n}") for n in range(4)]
        channel = {"phase": "0.000000", "hardwaregain": 0, "attenuation": 0, "powerdown": 1}
        own = dict.fromkeys((*_ON_TO_RECEIVE, *_OTHER_SETTINGS, "rx_load_spi"), 0)
        own |= {"beam_mem_enable": 1, "bias_mem_enable": 1}
        values: dict[Holder, Mapping[str, object]] = dict.fromkeys(self._inputs, channel)
        values[DEVICE] = own
        super().__init__(f"adar1000_{number}", values, label)
        self.codes, self._gains = [0] * 4, [0.0] * 4

    def write(self, holder: Holder, name: str, text: str) -> None:
        if name == "phase":
            # Like the kernel, it wraps the whole degrees, and then adds the fraction unsigned.
            fraction, whole = math.modf(float(text))
            text = f"{round((whole % 360 + abs(fraction)) / _STEP_DEG) % 128 * _STEP_DEG:.6f}"
        elif not 0 <= int(text) <= 127:
            raise refusal()
        if name != "rx_load_spi":
            return super().write(holder, name, text)
        self.codes = [round(self.number(each, "phase") / _STEP_DEG) for each in self._inputs]
        self._gains = [
            self.number(each, "hardwaregain")
            / 127
            * (1 if self.number(each, "attenuation") else _ATTENUATOR)
            for each in self._inputs
        ]
        return None

    def gains(self) -> list[float]:
        """Each channel's amplitude, as it was latched."""
        on = all(self.number(DEVICE, name) for name in _ON_TO_RECEIVE) and not any(
            self.number(DEVICE, name) for name in ("beam_mem_enable", "tr_spi")
        )
        powered = (on and not self.number(each, "powerdown") for each in self._inputs)
        return [gain * alive for gain, alive in zip(self._gains, powered, strict=True)]


class Numbers(Device):
    """A device whose attributes, but for a ramp's mode, take whole numbers alone."""

    def write(self, holder: Holder, name: str, text: str) -> None:
        super().write(holder, name, text if name == "ramp_mode" else str(int(text)))


class Board:
    """Everything between the Pluto's connectors: mixers, oscillator, array, air and beacon.

    Attributes:
        beacon: It may be replaced at any time.
        devices: What the board's Raspberry Pi serves.
    """

    def __init__(self, beacon: Beacon, profile: Profile, rng: np.random.Generator) -> None:
        self.beacon = beacon
        self._chips = [Beamformer(number, label) for number, (label, _) in enumerate(_CHIPS)]
        synthesizer = {"frequency": 3_000_000_000, "powerdown": 0, "ramp_mode": "disabled"}
        self._pll = Numbers("adf4159", {outward("altvoltage0"): synthesizer}, "pll0")
        pins = {outward(f"voltage{n}"): {"label": name, "raw": 0} for n, name in enumerate(_PINS)}
        self._pins = Numbers("one-bit-adc-dac", pins, "gpios")
        self.devices: list[Device] = [self._pins, self._pll, *reversed(self._chips)]
        self._array = EmulatedArray(profile, Request("ms", 0, 2, _ANTENNAS, 1, 7, "subarray"))
        self.serial = self._array.capabilities.serial
        self._bursts = beacon_waveform() / np.float32(LEVEL)
        self._carrier_error, self._clock_error = 1e-6 * rng.uniform(-_MOST_PPM, _MOST_PPM, 2)
        # No two chains are equally long, whatever else is ideal. It is a property of the parts.
        self._chain_phases = np.exp(2j * np.pi * np.random.default_rng(profile.seed).random(2))

    def pin(self, name: str) -> bool:
        return bool(self._pins.number(outward(f"voltage{_PINS.index(name)}"), "raw"))

    def __call__(self, sent: list[Signal]) -> list[Signal]:
        """What reaches the Pluto's two receivers, when its transmitters send these."""
        pll = outward("altvoltage0")
        if not self.pin("VCTRL_1") or self._pll.number(pll, "powerdown"):
            return []
        oscillator_hz = 4 * self._pll.number(pll, "frequency")

        def mixed(signal: Signal) -> Signal:
            frequency_hz = oscillator_hz - signal.frequency_hz
            return Signal(signal.waveform.conj(), frequency_hz, signal.gains.conj(), signal.clock)

        own = [mixed(each._replace(gains=_OWN_PATH * each.gains[1:])) for each in sent]
        on_air = [*self._beacon_signal(), *(own if self.pin("VCTRL_2") else [])]
        return [
            mixed(each._replace(gains=each.gains * self._response(each.frequency_hz)))
            for each in on_air
            if each.gains.any()
        ]

    def _beacon_signal(self) -> list[Signal]:
        beacon = self.beacon
        if beacon.sends == "nothing":
            return []
        offset_hz = beacon.offset_hz
        if offset_hz is None:
            offset_hz = self._carrier_error * beacon.carrier_hz
        power = 10 ** (beacon.snr_db / 10) / (_ANTENNAS * BURST.samples_per_symbol)
        waveform = self._bursts if beacon.sends == "bursts" else np.ones((1, 1), np.complex64)
        gains = np.array([math.sqrt(power)], np.complex128)
        return [Signal(waveform, beacon.carrier_hz + offset_hz, gains, 1 + self._clock_error)]

    def _response(self, frequency_hz: float) -> Matrix:
        """The gain from the beacon's direction to each channel of the Pluto."""
        codes, gains = np.zeros((_ANTENNAS, 2), np.int64), np.zeros(_ANTENNAS)
        for chip, (_, numbers) in zip(self._chips, _CHIPS, strict=True):
            antennas = np.subtract(numbers, 1)
            codes[antennas], gains[antennas] = np.c_[chip.codes], chip.gains()
        self._array.write(-codes % 128)  # The array's codes are delays, and the chips advance.
        self._array.latch()
        path = np.arange(_ANTENNAS) * _SPACING_M * math.sin(math.radians(self.beacon.angle_deg))
        wave = gains * np.exp(2j * np.pi * path * frequency_hz / SPEED_OF_LIGHT)
        # Each chain then has the noise of one antenna, and antennas 5 to 8 feed channel 0.
        chains = math.sqrt(2) * wave @ self._array.linear_response().conj() * self._chain_phases
        return np.asarray(chains[::-1], np.complex128)
