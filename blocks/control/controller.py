"""The block that turns each epoch's channel into weights for every stage."""

import math
from collections import deque
from pathlib import Path
from typing import Any

import numpy as np

from ... import hw, mimo
from ...mimo.matrices import adjoint, whitener
from ...mimo.phases import phase_codes
from ...mimo.rates import reception
from ...mimo.schemes import baseband_design, check_sizes, scheme_info, scheme_names
from ...mimo.schemes.registry import BUILT_IN
from ...phy.modulation import BITS, adaptive_bits
from ...runtime import Block, Message, param
from ...runtime.block import random_key
from ...runtime.frames import Array
from ..parameter_types import (
    ArraySize,
    Codebook,
    Connectivity,
    Count,
    Decibels,
    Delay,
    Modulation,
    PhaseBits,
    Weights,
)
from .steering import Beams, Steering, array_builds

#: With a calibration table, these schemes' baseband is designed for the calibrated weights. Any
#: other keeps its own design, which the table only helps the shifters to form.
_REDESIGNED = ("hybd", "optimized")


class Controller(Block, name="controller"):
    """Designs the link for each epoch, and sends every stage its weights.

    ``precoder`` gets B/√(K·N_S) as ``matrix``, and ``rf`` the BS's phase ``codes``. Each ``ms``
    gets its ``codes`` and, as ``matrix``, its equalizing baseband combiner. ``link`` tells the
    source and the sink each stream's ``bits`` per symbol and whether it is ``active``, and gives
    the formula's ``rates`` and ``sinr``.
    """

    users: Count = param("Mobile stations.")
    streams: Count = param("Streams for each user.")
    bs_antennas: ArraySize = param("A number is a ULA, [rows, columns] a UPA.")
    ms_antennas: ArraySize = param("The same, at each MS.")
    ms_chains: Count | None = param("RF chains at each MS; by default, streams.", default=None)
    bs_chains: Count | None = param("At the BS; by default, users × ms_chains.", default=None)
    scheme: str = param("How weights are designed.", default="hybd", live=True)
    snr_db: Decibels = param("The SNR to design for.", default=0.0, unit="dB", live=True)
    phase_bits: PhaseBits = param("Shifter resolution; 0 is continuous.", default=0, live=True)
    ms_phase_bits: PhaseBits | None = param("At the MSs, if different.", default=None, live=True)
    weights: Weights | None = param("Each user's weight in the sum rate.", default=None, live=True)
    connectivity: Connectivity = param("How BS chains reach the antennas.", default="full")
    codebook: Codebook = param("The MS beams of hybd.", default="dft")
    effort: float = param("Scales the work of iterative schemes.", default=1.0, ge=0, le=1000)
    estimation_error_db: Decibels | None = param(
        "The error of the channel that the design sees.", default=None, unit="dB"
    )
    feedback_delay: Delay = param("The age of that channel.", default=0, unit="epochs")
    calibration: Path | None = param("A table of the arrays' errors.", default=None)
    modulation: Modulation = param("What the streams carry.", default="qpsk")
    target_ber: float = param("For adaptive modulation.", default=1e-3, gt=0, lt=0.5)

    inputs = (Message("channel"),)
    outputs = (
        Message("link", optional=True),
        Message("precoder"),
        Message("rf", optional=True),
        Message("ms", count="users"),
    )

    @property
    def movable(self) -> bool:
        # A scheme that a script has registered is unknown in any other process.
        return set(scheme_names()) <= set(BUILT_IN)

    def check(self) -> None:
        self._chains()
        if self.weights is not None and (len(self.weights) != self.users or not any(self.weights)):
            raise ValueError(f"weights needs a number for each of {self.users} users, not all 0")
        if self.calibration and scheme_info(self.scheme).digital:
            raise ValueError(f"scheme {self.scheme!r} has no phase shifters to calibrate")

    def preflight(self) -> None:
        self._known_arrays()

    def start(self) -> None:
        self._latest: tuple[Array, mimo.Design, dict[str, Any]] | None = None
        self._history: deque[dict[str, Any]] = deque(maxlen=self.feedback_delay + 1)
        self.changed()

    def changed(self) -> None:
        self._steering = self._known_arrays()

    def on_channel(self, message: dict[str, Any]) -> None:
        self._history.append(message)
        oldest = self._history[0]
        known = self.estimate(oldest["matrix"], self.seed, self.frame.epoch)
        design, beams = self._design(known, oldest.get("paths")), None
        if self.calibration:
            beams = self._steering.beams(design)
            if self.scheme in _REDESIGNED:
                design = self._baseband(adjoint(beams.combiners) @ known @ beams.precoder, beams)
        self._distribute(message["matrix"], design, beams)

    def result(self) -> dict[str, Any] | None:
        """The latest design as `describe_design` gives it, its ``rf_codes`` and ``phase_bits``."""
        if self._latest is None:
            return None
        channel, design, shifters = self._latest
        return describe_design(channel, design) | shifters

    snapshot = result

    def estimate(self, channel: Array, seed: int, epoch: int) -> Array:
        """The channel as the design sees it, in that epoch of a run with that seed."""
        if self.estimation_error_db is None:
            return channel
        rng = np.random.default_rng(random_key(seed, self.name, epoch))
        return mimo.channels.with_estimation_error(channel, self.estimation_error_db, rng)

    def _chains(self) -> tuple[int, int]:
        return check_sizes(
            self.scheme,
            users=self.users,
            streams=self.streams,
            bs_antennas=self.bs_antennas,
            ms_antennas=self.ms_antennas,
            ms_chains=self.ms_chains,
            bs_chains=self.bs_chains,
            connectivity=self.connectivity,
            prefix="",
        )

    def _known_arrays(self) -> Steering:
        ms_chains, bs_chains = self._chains()
        keys = ("bs_antennas", "ms_antennas", "phase_bits", "ms_phase_bits", "connectivity")
        sizes = {key: getattr(self, key) for key in keys}
        bs, ms = array_builds(ms_chains=ms_chains, bs_chains=bs_chains, **sizes)
        if not self.calibration:
            return Steering(hw.ArrayCalibration(bs), (hw.ArrayCalibration(ms),) * self.users)
        table = hw.load_calibration(self.calibration)
        return Steering(
            table.of("bs", 0, bs), tuple(table.of("ms", k, ms) for k in range(self.users))
        )

    def _design(self, channel: Array, paths: dict[str, Array] | None) -> mimo.Design:
        # With a table the states are not where the data sheet has them, and it picks among them.
        free = self.calibration and self.scheme in _REDESIGNED
        bits = (0, 0) if free else (self.phase_bits, self.ms_phase_bits)
        return mimo.design(
            channel,
            self.scheme,
            streams=self.streams,
            snr_db=self.snr_db,
            ms_chains=self.ms_chains,
            bs_chains=self.bs_chains,
            phase_bits=bits[0],
            ms_phase_bits=bits[1],
            weights=self.weights,
            paths=mimo.Paths(**paths) if paths else None,
            codebook=self.codebook,
            ms_array=self.ms_antennas,
            connectivity=self.connectivity,
            effort=self.effort,
        )

    def _baseband(self, equivalent: Array, beams: Beams) -> mimo.Design:
        """The baseband stage for what the beams really give: WMMSE for ``optimized``, else BD."""
        rf, combiners = beams.precoder, beams.combiners
        aim: dict[str, Any] = {"streams": self.streams, "snr_db": self.snr_db}
        if self.scheme != "optimized":
            return baseband_design(equivalent, rf, combiners, weights=self.weights, **aim)
        sending, hearing = whitener(rf), whitener(combiners)
        white = adjoint(hearing) @ equivalent @ sending
        inner = mimo.design(white, "wmmse", weights=self.weights, effort=self.effort, **aim)
        precoder, receivers = inner.baseband_precoder, inner.baseband_combiners
        return mimo.Design(rf, sending @ precoder, combiners, hearing @ receivers)

    def _distribute(self, channel: Array, design: mimo.Design, beams: Beams | None) -> None:
        equalizers, sinr, rates = reception(channel, design, self.snr_db)
        bits, active = self._load(design.active & (sinr > 0), sinr)
        self.publish("link", {"bits": bits, "active": active, "rates": rates, "sinr": sinr})
        scale = 1 / math.sqrt(self.users * self.streams)
        self.publish("precoder", {"matrix": scale * design.baseband_precoder})
        bs_codes: Array | None = None
        ms_codes: Any = [None] * self.users
        if beams:
            bs_codes, ms_codes = beams.bs_codes, beams.ms_codes
        elif not scheme_info(self.scheme).digital:
            ms_bits = self.phase_bits if self.ms_phase_bits is None else self.ms_phase_bits
            bs_codes = phase_codes(design.rf_precoder, self.phase_bits)
            ms_codes = phase_codes(design.rf_combiners, ms_bits)
        self.publish("rf", {"codes": bs_codes})
        for user in range(self.users):
            self.publish(f"ms{user}", {"codes": ms_codes[user], "matrix": equalizers[user]})
        self._latest = channel, design, {"rf_codes": bs_codes, "phase_bits": self.phase_bits}

    def _load(self, active: Array, sinr: Array) -> tuple[Array, Array]:
        """Each stream's bits per symbol, and whether it carries anything: ``(K·N_S,)`` each."""
        if self.modulation == "adaptive":
            bits = adaptive_bits(sinr * active, self.target_ber)
            return bits.ravel(), bits.ravel() > 0
        return (active * BITS.get(self.modulation, 0)).astype(np.uint8).ravel(), active.ravel()


def describe_design(channel: Array, design: mimo.Design) -> dict[str, Any]:
    """A design's matrices, ``equivalent_channel`` W^H·H·F and ``stream_channel`` M^H·W^H·H·F·B.

    The users' rows are stacked.
    """
    equivalent = adjoint(design.rf_combiners) @ channel @ design.rf_precoder
    streams = adjoint(design.baseband_combiners) @ equivalent @ design.baseband_precoder
    return {
        **vars(design),
        "equivalent_channel": np.concatenate(equivalent),
        "stream_channel": np.concatenate(streams),
    }
