"""An emulated bank of RF chains."""

import math

import numpy as np

from ..mimo.kernels import add_noise, fill_noise
from .interfaces import ChainCapabilities, Frame, Matrix, Request, RFChain
from .profile import ChainProfile, Profile

DEFAULT_HEADROOM_DB = 12.0
DEFAULT_AGC_VECTORS = 64


class EmulatedChains(RFChain):
    """The chains that a profile describes.

    Transmitting: DAC, IQ imbalance, DC offset, oscillator. Receiving: noise figure, oscillator,
    IQ imbalance, DC offset, ADC. The AGC's gain is undone after the converter, so levels stay true.
    """

    def __init__(self, profile: Profile, request: Request) -> None:
        part: ChainProfile = getattr(profile, request.side).chains
        super().__init__(ChainCapabilities(request.chains, part.converter_bits))
        rng = np.random.default_rng([request.seed, request.side == "ms", request.index])
        self._noise_key, self._phase_key = map(int, rng.integers(1 << 63, size=2))
        self._noise_std = math.sqrt((10 ** (part.noise_figure_db / 10) - 1) * request.noise_power)

        self._turn = 2 * math.pi * part.carrier_offset_hz / profile.sample_rate_hz
        # A Wiener phase gains 2π·linewidth of variance a second; a PLL pulls it back towards 0.
        self._phase_std = math.sqrt(2 * math.pi * part.linewidth_hz / profile.sample_rate_hz)
        self._pull = math.exp(-2 * math.pi * part.pll_bandwidth_hz / profile.sample_rate_hz)
        self._phases = np.zeros(request.chains if part.oscillator == "separate" else 1)

        mismatch = 10 ** (part.iq_gain_db / 20) * np.exp(1j * np.radians(part.iq_phase_deg))
        self._direct, self._image = complex(1 + mismatch) / 2, complex(1 - mismatch) / 2
        self._offsets = np.zeros(request.chains, np.complex128)
        if part.dc_offset_db is not None:
            identity = [profile.seed, request.side == "ms", request.index, 1]
            turns = np.random.default_rng(identity).random(request.chains)
            self._offsets = 10 ** (part.dc_offset_db / 20) * np.exp(2j * np.pi * turns)

        headroom_db = part.headroom_db
        if headroom_db is None:
            headroom_db = DEFAULT_HEADROOM_DB if part.converter_bits else math.inf
        self._full_scale = 10 ** (headroom_db / 20) / math.sqrt(2)
        agc_vectors = part.agc_vectors
        if agc_vectors is None:
            agc_vectors = DEFAULT_AGC_VECTORS if request.side == "ms" else 0
        self._agc_rate = 1 / agc_vectors if agc_vectors else 0.0
        self._powers = np.full(request.chains, 0.0 if agc_vectors else float(request.signal_power))
        self._clock = 0

        reasons = {
            "its converters quantize": part.converter_bits,
            "its converters clip": part.headroom_db is not None,
            "its mixers have IQ imbalance": self._image,
            "it has a DC offset": part.dc_offset_db is not None,
            "its oscillator has a carrier offset": self._turn,
            "its oscillator has phase noise": self._phase_std,
            "it adds noise of its own": part.noise_figure_db,
        }
        self.nonlinearity = next((reason for reason, holds in reasons.items() if holds), None)

    def linear_response(self) -> Matrix:
        return self._direct * np.eye(self.capabilities.chains, dtype=np.complex128)

    def _transmit(self, x: Frame) -> Frame:
        if self.nonlinearity is None:
            return x
        out = x.copy()
        self._convert(out, receiving=False)
        self._mix(out)
        return out

    def _receive(self, x: Frame) -> Frame:
        if self.nonlinearity is None:
            return x
        out = np.empty_like(x)
        if self._noise_std:
            add_noise(self._noise_key, self._clock, self._noise_std, x, out)
        else:
            out[:] = x
        self._mix(out)
        self._convert(out, receiving=True)
        return out

    def _mix(self, x: Frame) -> None:
        from .chain_kernels import oscillate

        if self._turn or self._phase_std:
            kicks = np.empty((len(x), len(self._phases)), np.complex64)
            # Only the real parts are used, and they hold half of the variance.
            fill_noise(self._phase_key, self._clock, self._phase_std * math.sqrt(2), kicks)
            oscillate(x, self._clock, self._turn, kicks, self._pull, self._phases)
        self._clock += len(x)

    def _convert(self, x: Frame, receiving: bool) -> None:
        from .chain_kernels import convert

        bits = self.capabilities.converter_bits
        converter = (self._full_scale, bits, self._agc_rate, self._powers)
        convert(x, receiving, self._direct, self._image, self._offsets, *converter)
