"""The block that turns each epoch's channel into weights for every stage."""

import math
import warnings
from collections import deque
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from ... import hw, mimo
from ...mimo.arrays import antenna_count
from ...mimo.matrices import adjoint
from ...mimo.schemes import check_sizes, scheme_info, scheme_names
from ...mimo.schemes.registry import BUILT_IN
from ...runtime import Block, Message, param
from ...runtime.authoring.batches import receive_batch
from ...runtime.authoring.block import random_key
from ...runtime.stream.frames import Array
from ..messages import ANY_CHANNEL, BS_WEIGHTS, LINK, MS_WEIGHTS, PRECODER
from ..parameter_types import (
    ArraySize,
    Codebook,
    Connectivity,
    Count,
    Decibels,
    Delay,
    Modulation,
    PhaseBits,
    PowerAllocation,
    Scheme,
    Weights,
)
from ..roles import Role
from ..spans import publish_epochs
from .policy import Decision, Policy
from .steering import Steering, array_builds


class Controller(Block, name="controller"):
    """Designs the link for each epoch, and sends every stage its weights.

    The weights rest on the BS's own copy of the channel, which may be stale or noisy. Only the
    formula's rates and the MSs' equalizers use the true channel.
    """

    users: Count = param("The number of mobile stations (MSs).")
    streams: Count = param("The number of streams for each user.")
    bs_antennas: ArraySize = param(
        "The BS's antennas. A number gives a linear array (ULA), and [rows, columns] a planar "
        "one (UPA)."
    )
    ms_antennas: ArraySize = param("Each MS's antennas, as a number or as [rows, columns].")
    ms_chains: Count | None = param(
        "The number of RF chains at each MS. By default, it equals `streams`.", default=None
    )
    bs_chains: Count | None = param(
        "The number of RF chains at the BS. By default, it is `users` × `ms_chains`.", default=None
    )
    scheme: Scheme = param(
        "The name of the scheme that designs the weights.", default="hybd", live=True
    )
    snr_db: Decibels = param("The SNR to design for.", default=0.0, unit="dB", live=True)
    phase_bits: PhaseBits = param(
        "The resolution of the phase shifters, in bits. 0 means continuous phase.",
        default=0,
        live=True,
    )
    ms_phase_bits: PhaseBits | None = param(
        "The resolution of the MSs' phase shifters, if it differs from `phase_bits`.",
        default=None,
        live=True,
    )
    weights: Weights | None = param("Each user's weight in the sum rate.", default=None, live=True)
    power_allocation: PowerAllocation = param(
        'With "water-filling", the scheme shares out the power. With "equal", every stream gets '
        "the same.",
        default="water-filling",
    )
    connectivity: Connectivity = param(
        'With "full", every BS chain reaches every antenna. With "subarray", each has antennas '
        "of its own.",
        default="full",
    )
    codebook: Codebook = param(
        'The beams from which hybd picks at each MS. "dft-2d" suits a UPA.', default="dft"
    )
    effort: float = param(
        "A factor on the number of iterations that iterative schemes may take.",
        default=1.0,
        ge=0,
        le=1000,
    )
    estimation_error_db: Decibels | None = param(
        "The power of the error that is added to the channel before the design, relative to the "
        "channel's own.",
        default=None,
        unit="dB",
    )
    feedback_delay: Delay = param(
        "The age of the channel that the design uses.", default=0, unit="epochs"
    )
    calibration: Path | None = param(
        "A calibration table that holds the measured errors of the arrays.", default=None
    )
    modulation: Modulation = param(
        'The modulation of every stream. With "adaptive", each stream gets its own.', default="qpsk"
    )
    target_ber: float = param(
        "The BER under which adaptive modulation keeps each stream.", default=1e-3, gt=0, lt=0.5
    )

    roles = Role.CONTROLLER
    inputs = (Message("channel", holds=ANY_CHANNEL),)
    outputs = (
        Message("link", optional=True, holds=LINK),
        Message("precoder", holds=PRECODER),
        Message("rf", optional=True, holds=BS_WEIGHTS),
        Message("ms", count="users", holds=MS_WEIGHTS),
    )

    @property
    def movable(self) -> bool:
        # A scheme that a script has registered is unknown in any other process.
        return all(name in BUILT_IN and scheme_info(name).built_in for name in scheme_names())

    @property
    def policy(self) -> Policy:
        """The pure function that this block applies to each epoch."""
        shared = self.parameters.keys() & {field.name for field in fields(Policy)}
        table = self._known_arrays() if self.calibration else None
        return Policy(**{key: getattr(self, key) for key in shared}, steering=table)

    def check(self) -> None:
        self._chains()
        if self.weights is not None and (len(self.weights) != self.users or not any(self.weights)):
            raise ValueError(f"weights needs a number for each of {self.users} users, not all 0")
        if self.calibration and scheme_info(self.scheme).digital:
            raise ValueError(f"scheme {self.scheme!r} has no phase shifters to calibrate")
        if self.estimation_error_db is not None and scheme_info(self.scheme).needs_paths:
            warnings.warn(
                f'the scheme "{self.scheme}" is given the true angles of the paths, which '
                "estimation_error_db leaves exact, so its rate is an upper bound and is not "
                "comparable with those of schemes that know only the noisy channel",
                stacklevel=1,
            )

    def preflight(self) -> None:
        self._known_arrays()

    def start(self) -> None:
        self._latest: tuple[Array, mimo.Design, dict[str, Any]] | None = None
        self._history: deque[dict[str, Any]] = deque(maxlen=self.feedback_delay + 1)
        self._decided = 0
        self.changed()

    def changed(self) -> None:
        self._policy = self.policy

    def on_channel(self, message: dict[str, Any]) -> None:
        """Decide this epoch, and with it those whose channels came together with its own."""
        if (epoch := self.frame.epoch) < self._decided:
            return
        messages = [message, *receive_batch(self, "channel")[1:]]
        self._decided = epoch + len(messages)
        stale = []
        for each in messages:
            self._history.append(each)
            stale.append(self._history[0])
        channel = _stacked(messages)
        keys = self.estimation_keys(self.seed, range(epoch, self._decided))
        known = self._policy.estimate(_stacked(stale) if self.feedback_delay else channel, keys)
        self._send(self._policy.decide(known), channel)

    def result(self) -> dict[str, Any] | None:
        """The latest design as `describe_design` gives it, its ``rf_codes`` and ``phase_bits``."""
        if self._latest is None:
            return None
        channel, design, shifters = self._latest
        return describe_design(channel, design) | shifters

    snapshot = result

    def estimate(self, channel: Array, seed: int, epoch: int) -> Array:
        """The channel as the design sees it, in that epoch of a run with that seed."""
        batch = mimo.Channel(np.asarray(channel)[None])
        known: Array = self.policy.estimate(batch, self.estimation_keys(seed, [epoch])).matrix[0]
        return known

    def estimation_keys(self, seed: int, epochs: Sequence[int]) -> list[int]:
        """What seeds the error of each epoch's estimate, in a run with that seed."""
        return [random_key(seed, self.name, epoch) for epoch in epochs]

    def bytes_held(self, vectors: int, width: int) -> float:
        """The weights as they are worked out, the channels that wait, and the MSs' codebook."""
        ms_chains, bs_chains = self._chains()
        bs, ms = antenna_count(self.bs_antennas), antenna_count(self.ms_antennas)
        weights = bs * bs_chains + self.users * ms * ms_chains
        waiting = self.feedback_delay * self.users * ms * bs
        digital = bs * bs * (self.scheme == "mo-altmin")  # It starts from a full-digital design.
        return 16 * (8 * weights + waiting + digital + 4 * ms * ms)

    def message_bytes(self, port: str) -> float:
        ms_chains, bs_chains = self._chains()
        streams, shifters = self.users * self.streams, not scheme_info(self.scheme).digital
        sizes = {
            "link": 28 * streams,
            "precoder": 16 * bs_chains * streams,
            "rf": 8 * antenna_count(self.bs_antennas) * bs_chains * shifters,
            "ms": 8 * ms_chains * (2 * self.streams + antenna_count(self.ms_antennas) * shifters),
        }
        return sizes.get(port, 0)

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

    def _send(self, decision: Decision, channel: mimo.Channel) -> None:
        """Publish the decision for each epoch from this one on, whose true channels these are."""

        def publish(port: str, **columns: Any) -> None:
            rows = zip(*columns.values(), strict=True)
            publish_epochs(self, port, [dict(zip(columns, row, strict=True)) for row in rows])

        equalizers, sinr, rates = self._policy.assess(channel, decision)
        loading, expected = decision.loading._asdict(), decision.expected.sinr
        publish("link", **loading, expected_sinr=expected, rates=rates, sinr=sinr)
        design, scale = decision.design, 1 / math.sqrt(self.users * self.streams)
        publish("precoder", matrix=scale * design.baseband_precoder)
        no_codes = np.full((len(rates), self.users), None)
        bs_codes, ms_codes = decision.codes or (no_codes[:, 0], no_codes)
        publish("rf", codes=bs_codes)
        for user in range(self.users):
            publish(f"ms{user}", codes=ms_codes[:, user], matrix=equalizers[:, user])
        shifters = {"rf_codes": bs_codes[-1], "phase_bits": self.phase_bits}
        self._latest = channel.matrix[-1], design[-1], shifters


def _stacked(messages: list[dict[str, Any]]) -> mimo.Channel:
    """The channels of these messages, with their paths if all have them."""
    matrix, paths = np.stack([each["matrix"] for each in messages]), None
    if all(each.get("paths") for each in messages):
        paths = mimo.Paths(*([each["paths"][end] for each in messages] for end in ("bs", "ms")))
    return mimo.Channel(matrix, paths)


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
