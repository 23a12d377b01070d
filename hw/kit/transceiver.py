"""The settings of an emulated AD9361, and its FIR filter."""

import errno

import numpy as np

from ..devices.interfaces import Frame
from .iio_device import DEVICE, Device, Holder, inward, outward, refusal

RX_LO, TX_LO = outward("altvoltage0"), outward("altvoltage1")
# libiio takes the file in_out_voltage_filter_fir_en for an attribute of a channel named "out".
_BOTH, _FIR = inward("out"), "voltage_filter_fir_en"
# A full-scale waveform at a transmit gain of 0 dB, over the noise of a receiver.
_TRANSMIT_DB = 70.0
_SLOWEST_HZ, _SLOWEST_FILTERED_HZ, _FASTEST_HZ = 2_083_333, 520_833, 61_440_000
# The LTE filter that ADI's examples leave on: cycles per sample, and the gains there in dB.
_FIR_RESPONSE = (0.3, 0.3375, 0.375), (0.0, -20.0, -80.0)


class Transceiver(Device):
    """The chip's settings. It starts as a Pluto does: under AGC, with its transmitters on."""

    def __init__(self, channels: int) -> None:
        self.channels = channels
        shared = {
            **_ranged("sampling_frequency", 30_720_000, _SLOWEST_HZ, _FASTEST_HZ),
            **_ranged("rf_bandwidth", 18_000_000, 200_000, 40_000_000),
        }
        receiver = {"gain_control_mode": "slow_attack", **_ranged("hardwaregain", 71, -3, 71)}
        transmitter = _ranged("hardwaregain", -10, -89.75, 0, 0.25)
        oscillator = {**_ranged("frequency", 2_400_000_000, 70e6, 6e9), "powerdown": 0}
        super().__init__(
            "ad9361-phy",
            {
                **{inward(f"voltage{n}"): receiver | shared for n in range(channels)},
                **{outward(f"voltage{n}"): transmitter | shared for n in range(channels)},
                RX_LO: oscillator,
                TX_LO: oscillator,
                _BOTH: {_FIR: 0},
                DEVICE: {"ensm_mode": "fdd"},
            },
        )

    @property
    def sample_rate_hz(self) -> float:
        return self.number(inward("voltage0"), "sampling_frequency")

    @property
    def filtering(self) -> bool:
        return bool(self.number(_BOTH, _FIR))

    def read(self, holder: Holder, name: str) -> str:
        if name == "hardwaregain":
            return f"{self.number(holder, name):.6f} dB"
        if name == "sampling_frequency_available" and self.filtering:
            return f"[{_SLOWEST_FILTERED_HZ} 1 {_FASTEST_HZ}]"
        return super().read(holder, name)

    def write(self, holder: Holder, name: str, text: str) -> None:
        values = self.values[holder]
        if name.endswith("_available"):
            raise refusal(errno.EACCES)
        if (allowed := f"{name}_available") in values:
            least, step, most = map(float, self.read(holder, allowed).strip("[]").split())
            if not least <= (value := float(text.removesuffix("dB"))) <= most:
                raise refusal()
            text = f"{step * round(value / step):.12g}"
        elif name in ("powerdown", _FIR):
            text = str(int(bool(int(text))))
        if (name, text) == (_FIR, "0") and self.sample_rate_hz < _SLOWEST_HZ:
            raise refusal()  # The converters cannot run so slowly without the filter's decimation.
        if name == "hardwaregain" and values.get("gain_control_mode", "manual") != "manual":
            return
        everywhere = name == "sampling_frequency"
        for each in self.values.values() if everywhere else [values]:
            if name in each:
                each[name] = text

    def transmit_gains(self) -> list[float]:
        """Each transmitter's amplitude at full scale; 0 while their oscillator is off."""
        on = not self.number(TX_LO, "powerdown")
        gains = (self.number(outward(f"voltage{n}"), "hardwaregain") for n in range(self.channels))
        return [on * 10 ** ((_TRANSMIT_DB + gain) / 20) for gain in gains]

    def receive_gains_db(self) -> list[float | None]:
        """Each receiver's gain; None under AGC."""
        return [
            self.number(each, "hardwaregain")
            if self.values[each]["gain_control_mode"] == "manual"
            else None
            for each in (inward(f"voltage{n}") for n in range(self.channels))
        ]


def fir_filtered(samples: Frame) -> Frame:
    """``(vectors, channels)``, after the receivers' FIR filter."""
    gains_db = np.interp(np.abs(np.fft.fftfreq(len(samples))), *_FIR_RESPONSE)
    spectrum = np.fft.fft(samples, axis=0) * 10 ** (gains_db[:, None] / 20)
    return np.ascontiguousarray(np.fft.ifft(spectrum, axis=0), np.complex64)


def _ranged(name: str, value: int, least: float, most: float, step: float = 1) -> dict[str, object]:
    return {name: value, f"{name}_available": f"[{least:.12g} {step:g} {most:.12g}]"}
