"""An emulated bank of RF chains."""

import math

import numpy as np

from ..devices.interfaces import ChainCapabilities, Frame, Matrix, Request, RFChain
from ..profile import ChainProfile, Profile
from .chain_kernel import impair, scratch_for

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
        self._noise_key = int(rng.integers(1 << 63))
        self._noise_std = math.sqrt((10 ** (part.noise_figure_db / 10) - 1) * request.noise_power)

        rate = request.sample_rate_hz or profile.sample_rate_hz
        self._turn = 2 * math.pi * part.carrier_offset_hz / rate
        # A Wiener phase gains 2π·linewidth of variance a second; a PLL pulls it back towards 0.
        self._phase_std = math.sqrt(2 * math.pi * part.linewidth_hz / rate)
        self._pull = math.exp(-2 * math.pi * part.pll_bandwidth_hz / rate)
        self._phases = np.zeros(request.chains if part.oscillator == "separate" else 1)

        mismatch = 10 ** (part.iq_gain_db / 20) * np.exp(1j * np.radians(part.iq_phase_deg))
        self._direct, self._image = complex(1 + mismatch) / 2, complex(1 - mismatch) / 2
        self._offsets = np.zeros(request.chains, np.complex64)
        if part.dc_offset_db is not None:
            identity = [profile.seed, request.side == "ms", request.index, 1]
            turns = np.random.default_rng(identity).random(request.chains)
            self._offsets[:] = 10 ** (part.dc_offset_db / 20) * np.exp(2j * np.pi * turns)

        headroom_db = part.headroom_db
        if headroom_db is None:
            headroom_db = part.best_headroom_db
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
        if self.nonlinearity:  # now, rather than in the time of the first frame
            impair.load()

    def linear_response(self) -> Matrix:
        return self._direct * np.eye(self.capabilities.chains, dtype=np.complex128)

    def _transmit(self, x: Frame) -> Frame:
        return self._pass(x, receiving=False)

    def _receive(self, x: Frame) -> Frame:
        return self._pass(x, receiving=True)

    def _pass(self, x: Frame, receiving: bool) -> Frame:
        if self.nonlinearity is None:
            return x
        noise, out = (self._noise_key, self._noise_std if receiving else 0.0), np.empty_like(x)
        oscillator = (self._clock, self._turn, self._phase_std, self._pull, self._phases)
        mixer = (self._direct, self._image, self._offsets)
        bits = self.capabilities.converter_bits
        converter = (self._full_scale, bits, self._agc_rate, self._powers)
        impair(x, out, receiving, *noise, *oscillator, *mixer, *converter, scratch_for(x.shape[1]))
        self._clock += len(x)
        return out
