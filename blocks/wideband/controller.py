"""The block that turns each epoch's channel into weights for a whole band."""

import math
from collections import deque
from typing import Any

import numpy as np

from ... import mimo
from ...mimo.channels import Multipath
from ...mimo.rates import Reception
from ...mimo.schemes.band import check_scheme
from ...runtime.stream.frames import Array
from ..control.controller import Controller, describe_design
from .grid import OnGrid
from .policy import BandDecision, BandPolicy, View, effective_sinr
from .timing import from_message


class WidebandController(OnGrid, Controller, name="wideband_controller"):
    """A controller for OFDM: one set of phase codes, and a baseband stage for each subband.

    In ``link``, the rates and SINRs are means over the band, but ``expected_sinr`` has a value for
    each subcarrier.
    """

    _policy: BandPolicy

    @property
    def policy(self) -> BandPolicy:
        return BandPolicy(**vars(super().policy), grid=self.grid)

    def check(self) -> None:
        super().check()
        check_scheme(self.scheme)

    def start(self) -> None:
        self._shown: tuple[View, mimo.Design, dict[str, Any]] | None = None
        self._earlier: deque[Multipath] = deque(maxlen=self.feedback_delay + 1)
        self.changed()

    def on_channel(self, message: dict[str, Any]) -> None:
        policy, channel = self._policy, from_message(message)
        expected = (
            self.users,
            *map(mimo.arrays.antenna_count, (self.ms_antennas, self.bs_antennas)),
        )
        if channel.shape != expected:
            raise ValueError(f"the channel should have shape {expected}, but has {channel.shape}")
        self._earlier.append(channel[None])
        known = policy.estimate(
            self._earlier[0], self.estimation_keys(self.seed, [self.frame.epoch])
        )
        decision: Any = policy.decide(known)
        # With pilots the MSs equalize by themselves, and an assessor has the formula.
        told = not self.grid.pilot_symbols
        achieved = policy.assess(self._earlier[-1], decision) if told else decision.expected
        self._publish(decision, achieved, View.of(self.grid, channel))

    def result(self) -> dict[str, Any] | None:
        """The latest design at the middle subband, in the form of a narrowband controller's."""
        if self._shown is None:
            return None
        view, design, shifters = self._shown
        return describe_design(*view.middle(design)) | shifters

    snapshot = result

    def bytes_held(self, vectors: int, width: int) -> float:
        # A design sees the whole channel in each subband if it is digital, noisy or a user's.
        dense = self.scheme != "hybd" or self.estimation_error_db is not None
        sizes = map(mimo.arrays.antenna_count, (self.ms_antennas, self.bs_antennas))
        channel = 16 * self.users * math.prod(sizes) * (6 * self.grid.subbands if dense else 64)
        return super().bytes_held(vectors, width) + channel + 10 * self.message_bytes("precoder")

    def message_bytes(self, port: str) -> float:
        (ms_chains, bs_chains), grid = self._chains(), self.grid
        streams, told = self.users * self.streams, not grid.pilot_symbols
        more = {
            "link": 10 * streams * grid.subcarriers,
            "precoder": 8 * bs_chains * streams * grid.subbands,
            "ms": self.streams * grid.subcarriers * (1 + told * (4 + 8 * ms_chains)),
        }
        return super().message_bytes(port) + more.get(port, 0)

    def _publish(self, decision: BandDecision, achieved: Reception, view: View) -> None:
        equalizers, sinr, rates = (each[0] for each in achieved)
        bits, active = (each[0] for each in decision.by_subcarrier)
        design, scale = decision.design[0], 1 / math.sqrt(self.users * self.streams)
        link = {
            "bits": bits.max(axis=0),
            "active": active.any(axis=0),
            "expected_sinr": decision.expected.sinr[0].astype(np.float32),
            "subcarrier_bits": bits,
            "subcarrier_active": active,
        }
        self.publish("link", link | formula_fields(rates, sinr))
        self.publish(
            "precoder", {"matrix": (scale * design.baseband_precoder).astype(np.complex64)}
        )
        codes: Any = decision.codes or ([None], [[None] * self.users])
        bs_codes, ms_codes = (each[0] for each in codes)
        self.publish("rf", {"codes": bs_codes})
        powered = design.active[self.grid.subband_of]
        for user in range(self.users):
            message = {"codes": ms_codes[user], "active": np.ascontiguousarray(powered[:, user])}
            if not self.grid.pilot_symbols:
                message["matrix"] = equalizers[:, user].astype(np.complex64, order="C")
                message["sinr"] = sinr[:, user].astype(np.float32, order="C")
            self.publish(f"ms{user}", message)
        self._shown = view, design, {"rf_codes": bs_codes, "phase_bits": self.phase_bits}


def formula_fields(rates: Array, sinr: Array) -> dict[str, Array]:
    """What a ``link`` message says of the users' mean rates and each subcarrier's SINRs."""
    by_subcarrier = sinr.astype(np.float32, order="C")
    return {"rates": rates, "sinr": effective_sinr(sinr), "subcarrier_sinr": by_subcarrier}
