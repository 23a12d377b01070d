"""The block that turns each epoch's channel into weights for every stage."""

import math
from typing import Any

import numpy as np

from .. import mimo
from ..mimo.modulation import BITS, adaptive_bits
from ..mimo.phases import phase_codes
from ..mimo.rates import reception
from ..mimo.schemes import check_sizes, scheme_info, scheme_names
from ..mimo.schemes.registry import BUILT_IN
from ..runtime import Block, Message, param
from ..runtime.block import random_key
from ..runtime.frames import Array
from .fields import (
    ArraySize,
    Codebook,
    Connectivity,
    Count,
    Decibels,
    Modulation,
    PhaseBits,
    Weights,
)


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
    modulation: Modulation = param("What the streams carry.", default="qpsk")
    target_ber: float = param("For adaptive modulation.", default=1e-3, gt=0, lt=0.5)

    inputs = (Message("channel"),)
    outputs = (
        Message("link"),
        Message("precoder"),
        Message("rf", optional=True),
        Message("ms", count="users"),
    )

    @property
    def movable(self) -> bool:
        # A scheme that a script has registered is unknown in any other process.
        return set(scheme_names()) <= set(BUILT_IN)

    def check(self) -> None:
        check_sizes(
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
        if self.weights is not None and (len(self.weights) != self.users or not any(self.weights)):
            raise ValueError(f"weights needs a number for each of {self.users} users, not all 0")

    def start(self) -> None:
        self._latest: tuple[Array, mimo.Design] | None = None

    def on_channel(self, message: dict[str, Any]) -> None:
        channel = message["matrix"]
        design = self._design(channel, message.get("paths"))
        equalizers, sinr, rates = reception(channel, design, self.snr_db)
        bits, active = self._load(design.active & (sinr > 0), sinr)
        self.publish("link", {"bits": bits, "active": active, "rates": rates, "sinr": sinr})
        scale = 1 / math.sqrt(self.users * self.streams)
        self.publish("precoder", {"matrix": scale * design.baseband_precoder})
        ms_codes: Any = [None] * self.users
        if not scheme_info(self.scheme).digital:
            self.publish("rf", {"codes": phase_codes(design.rf_precoder, self.phase_bits)})
            ms_bits = self.phase_bits if self.ms_phase_bits is None else self.ms_phase_bits
            ms_codes = phase_codes(design.rf_combiners, ms_bits)
        for user in range(self.users):
            self.publish(f"ms{user}", {"codes": ms_codes[user], "matrix": equalizers[user]})
        self._latest = channel, design

    def result(self) -> dict[str, Array] | None:
        """The latest design's matrices, and what they make of the channel.

        ``equivalent_channel`` is W^H·H·F, and ``stream_channel`` M^H·W^H·H·F·B, users stacked.
        """
        if self._latest is None:
            return None
        channel, design = self._latest
        equivalent = design.rf_combiners.conj().mT @ channel @ design.rf_precoder
        streams = design.baseband_combiners.conj().mT @ equivalent @ design.baseband_precoder
        return {
            **vars(design),
            "equivalent_channel": np.concatenate(equivalent),
            "stream_channel": np.concatenate(streams),
        }

    snapshot = result

    def estimate(self, channel: Array, seed: int, epoch: int) -> Array:
        """The channel as the design sees it, in that epoch of a run with that seed."""
        if self.estimation_error_db is None:
            return channel
        rng = np.random.default_rng(random_key(seed, self.name, epoch))
        return mimo.channels.with_estimation_error(channel, self.estimation_error_db, rng)

    def _design(self, channel: Array, paths: dict[str, Array] | None) -> mimo.Design:
        return mimo.design(
            self.estimate(channel, self.seed, self.frame.epoch),
            self.scheme,
            streams=self.streams,
            snr_db=self.snr_db,
            ms_chains=self.ms_chains,
            bs_chains=self.bs_chains,
            phase_bits=self.phase_bits,
            ms_phase_bits=self.ms_phase_bits,
            weights=self.weights,
            paths=mimo.Paths(**paths) if paths else None,
            codebook=self.codebook,
            ms_array=self.ms_antennas,
            connectivity=self.connectivity,
            effort=self.effort,
        )

    def _load(self, active: Array, sinr: Array) -> tuple[Array, Array]:
        """Each stream's bits per symbol, and whether it carries anything: ``(K·N_S,)`` each."""
        if self.modulation == "adaptive":
            bits = adaptive_bits(sinr * active, self.target_ber)
            return bits.ravel(), bits.ravel() > 0
        return (active * BITS.get(self.modulation, 0)).astype(np.uint8).ravel(), active.ravel()
