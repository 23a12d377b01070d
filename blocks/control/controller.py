"""The block that turns each epoch's channel into weights for every stage."""

import warnings
from collections import defaultdict, deque
from collections.abc import Sequence
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ... import hw
from ...mimo.arrays import antenna_count
from ...mimo.rates import Reception
from ...mimo.scheduling import Policy as Rule
from ...mimo.scheduling import Scheduler
from ...mimo.schemes import check_sizes, scheme_info, scheme_names
from ...mimo.schemes.band import check_scheme
from ...mimo.schemes.registry import BUILT_IN
from ...runtime import Message, param
from ...runtime.authoring.batches import epochs_in_hand, messages_in_hand, publish_batch
from ...runtime.authoring.block import random_key
from ...runtime.stream.frames import Array
from ..design_kernels import load_design_kernels
from ..lengths import MESSAGE_BYTES
from ..messages import (
    Codes,
    Combining,
    Estimates,
    Feedback,
    Loading,
    Precoding,
    TrainingBegins,
    TrueChannel,
    channels_at_once,
)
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
from ..station.layout import Trains
from .announcing import announcements, describe_design, effective_sinr, for_message
from .policy import Decision, Policy
from .steering import Steering, array_builds
from .trainer import Trainer
from .views import Design, View, joined, middle, view_of_matrices, view_of_messages, views_at


class Controller(Trains, name="controller", batches=True):
    """Designs the link for each epoch, and sends every stage its weights.

    The weights rest on the BS's own copy of the channel, which may be stale or noisy. With
    ``training``, it steers the arrays through that, and has only the MSs' feedback. The true
    channel serves only the formula's rates, and the equalizers of MSs that have no pilots.
    With ``served``, it picks that many of its ``users`` in each epoch, and the streams of each.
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

    served: Count | None = param(
        "The largest number of users to serve at once, for which the BS has RF chains. `weights` "
        "are then the users' priorities. Without it, all users are served.",
        default=None,
    )
    rule: Rule = param("The rule by which users are picked.", default="proportional-fair")
    window: int = param(
        "The time over which proportional fairness averages each user's rate.",
        default=100,
        unit="epochs",
        ge=2,
    )
    pilots: bool = param(
        "On a single carrier, whether the MSs learn their equalizers. If not, they are told "
        "them for each step of a moving channel. A grid's pilots say this themselves.",
        default=False,
    )

    roles = Role.CONTROLLER
    inputs = (
        Message("channel", holds=TrueChannel, when="true_channel"),
        Message("begin", holds=TrainingBegins, when="training"),
        Message("feedback", count="users", holds=Feedback, when="training"),
    )
    outputs = (
        Message("link", optional=True, holds=Loading),
        Message("precoder", holds=Precoding),
        Message("rf", optional=True, holds=Codes),
        Message("ms", count="users", holds=Combining),
        Message("estimates", optional=True, holds=Estimates, when="training"),
    )

    @property
    def true_channel(self) -> bool:
        """Whether it is given the channel, which it is unless it has ``training``."""
        return self.training is None

    @property
    def movable(self) -> bool:
        # A scheme that a script has registered is unknown in any other process.
        return all(name in BUILT_IN and scheme_info(name).built_in for name in scheme_names())

    @property
    def policy(self) -> Policy:
        """The pure function that this block applies to each epoch."""
        shared = self.parameters.keys() & {field.name for field in fields(Policy)}
        table = self._known_arrays() if self.calibration else None
        # A run keeps its schedulers across live changes. Anyone else gets new ones.
        schedulers = vars(self).get("_schedulers", self._new_schedulers())
        keys = {key: getattr(self, key) for key in shared}
        return Policy(**keys, steering=table, grid=self.grid, schedulers=schedulers)

    def check(self) -> None:
        super().check()
        scheme = scheme_info(self.scheme)
        if (self.served or 0) > self.users:
            raise ValueError(f"served = {self.served} is more than users = {self.users}")
        self._chains()
        if self.grid:
            check_scheme(self.scheme)
        if self.plan and scheme.needs_paths:
            raise ValueError(f"training cannot tell the true paths that {self.scheme!r} needs")
        if self.plan and self.plan.digital != scheme.digital:
            wanted = str(scheme.digital).lower()
            raise ValueError(f"training for scheme {self.scheme!r} needs digital = {wanted}")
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
        load_design_kernels()
        self._latest: tuple[View, Design, dict[str, Any]] | None = None
        self._history: deque[TrueChannel] = deque(maxlen=self.feedback_delay + 1)
        self._learned: deque[tuple[Decision, Estimates]] = deque(maxlen=self.feedback_delay + 1)
        self._schedulers = self._new_schedulers()
        self.changed()

    def changed(self) -> None:
        self._policy = policy = self.policy
        if plan := self.plan:
            arrays = None if plan.digital else self._known_arrays()
            sizes = self.users, self.bs_antennas, self._learned
            self._trainer = Trainer(self, policy, plan, arrays, *sizes)

    def on_channel(self, message: TrueChannel) -> None:
        """Decide this epoch, and with it those whose channels came together with its own."""
        messages, stale = messages_in_hand(self, "channel", message), []
        for each in messages:
            self._history.append(each)
            stale.append(self._history[0])
        policy, truth = self._policy, view_of_messages(messages, self.grid)
        expected = self.users, *map(antenna_count, (self.ms_antennas, self.bs_antennas))
        if (shape := truth.bands[0].shape[1:]) != expected:
            raise ValueError(f"the channel should have shape {expected}, but has {shape}")
        known = view_of_messages(stale, self.grid) if self.feedback_delay else truth
        keys = self.estimation_keys(self.seed, epochs_in_hand(self))
        decision = policy.decide(policy.estimate(known, keys))
        if "motion" in message and self._tells:
            self._follow(message, decision, truth)
        else:  # With a grid's pilots, the formula is left to an assessor.
            achieved = policy.assess(
                decision.known if self.grid and not self._tells else truth, decision
            )
            self._send(dict(announcements(decision, achieved, self._tells)), decision, truth)

    def work(self) -> None:
        if self.training is not None:
            decision, estimates = self._trainer.train()
            arrays: dict[str, Any] = dict(estimates)
            self.publish("estimates", {k: for_message(v, self.has_grid) for k, v in arrays.items()})
            messages = dict(announcements(decision, decision.expected, tells=False))
            self._send(messages, decision, decision.known)

    def result(self) -> dict[str, Any] | None:
        """The latest design as `describe_design` gives it, its ``rf_codes`` and ``phase_bits``.

        With ``ofdm``, it is the design of the middle subband.
        """
        if self._latest is None:
            return None
        view, design, more = self._latest
        return describe_design(*middle(view, design)) | more

    snapshot = result

    def estimate(self, channel: Array, seed: int, epoch: int) -> Array:
        """The channel as the design sees it, in that epoch of a run with that seed."""
        truth = view_of_matrices(np.asarray(channel)[None], None)
        known = self.policy.estimate(truth, self.estimation_keys(seed, [epoch]))
        return np.asarray(known.bands[0].through()[0])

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
        held = 16 * (8 * weights + waiting + digital + 4 * ms * ms)
        if not (grid := self.grid):
            return held
        # A design sees the whole channel in each subband if it is digital, noisy or a user's.
        dense = self.scheme != "hybd" or self.estimation_error_db is not None
        channel = 16 * self.users * ms * bs * (6 * grid.subbands if dense else 64)
        return held + channel + 10 * self.message_bytes("precoder")

    def message_bytes(self, port: str) -> float:
        (ms_chains, bs_chains), grid = self._chains(), self.grid
        bs, ms = antenna_count(self.bs_antennas), antenna_count(self.ms_antennas)
        streams, shifters = self.users * self.streams, not scheme_info(self.scheme).digital
        subcarriers, subbands = (grid.subcarriers, grid.subbands) if grid else (0, 0)
        steps = len(self.plan.steps) if self.plan else 0
        codes = 8 * bs * bs_chains * shifters
        on_each_subcarrier = self.streams * (1 + self._tells * (4 + 8 * ms_chains))
        sizes = {
            "link": (28 + 10 * subcarriers) * streams,
            "precoder": 8 * (2 + subbands) * bs_chains * streams,
            "rf": codes + steps * (codes + MESSAGE_BYTES),
            "ms": 8 * ms_chains * (2 * self.streams + shifters * ms * (1 + ms * bool(steps)))
            + subcarriers * on_each_subcarrier,
            "estimates": 8 * (subbands or 2) * self.users * ms_chains * (bs * shifters + bs_chains),
        }
        return sizes.get(port, 0)

    @property
    def _tells(self) -> bool:
        """Whether the MSs have no pilots, and are told their equalizers."""
        grid = self.grid
        return not (self.training or (grid.pilot_symbols if grid else self.pilots))

    def _most_epochs(self) -> int:
        """A scheme that iterates gains nothing from a batch, and would keep the link waiting."""
        scheme = scheme_info(self.scheme)
        if self.training or self.grid or not (scheme.built_in and scheme.batched):
            return 1
        return channels_at_once(self.receive("channel"))

    def _new_schedulers(self) -> dict[int, Scheduler] | None:
        if self.served is None:
            return None
        return defaultdict(partial(Scheduler, self.rule, self.served, self.streams, self.window))

    def _chains(self) -> tuple[int, int]:
        return check_sizes(
            self.scheme,
            users=self.served or self.users,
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

    def _follow(self, message: TrueChannel, decision: Decision, truth: View) -> None:
        """Send a decision with the formula's means over the epoch, and each step's equalizers."""
        motion = message["motion"]
        views = views_at(message, self.grid, motion["instants"])
        steps = joined([self._policy.assess(view, decision) for view in views])
        starts = motion["instants"] - motion["instants"][0]
        starts[-1] = 2 * motion["instants"][-1] - motion["seconds"]  # The last may be shorter.
        rates = np.average(steps.rates, 0, np.diff(starts, append=motion["seconds"]))
        means = Reception(steps.equalizers[:1], effective_sinr(steps.sinr)[None], rates[None])
        messages = dict(announcements(decision, means, tells=True))
        for user in range(self.users):
            matrices = np.array(
                [for_message(e, self.has_grid) for e in steps.equalizers[:, :, user]]
            )
            messages[f"ms{user}"][0] |= {
                "matrices": matrices,
                "step_vectors": motion["step_vectors"],
            }
        self._send(messages, decision, truth)

    def _send(self, messages: dict[str, list[Any]], decision: Decision, shown: View) -> None:
        """Publish each port's messages, for the epochs from this one on."""
        for port, each in messages.items():
            publish_batch(self, port, each)
        more = {"rf_codes": messages["rf"][-1]["codes"], "phase_bits": self.phase_bits}
        more |= {"scheduling": self.rule} if self.served else {}
        self._latest = shown, decision.design, more
