"""The formula's view of a link whose controller does not know the whole truth."""

import math
from collections.abc import Sequence
from operator import or_
from typing import Any

import numpy as np

from ... import mimo
from ...mimo.arrays import antenna_count
from ...mimo.channels.band import MultipathBand
from ...mimo.estimation.estimators import error_energies, retimed
from ...mimo.schemes.band.hybd import side_by_side
from ...runtime import Message, param
from ...runtime.authoring.batches import messages_in_hand, publish_batch
from ...runtime.stream.frames import Array
from ..control.announcing import describe_design, with_formula
from ..control.policy import Policy
from ..control.views import Design, View, joined, middle, stacked, view_of_messages, views_at
from ..design_kernels import load_design_kernels
from ..messages import Estimates, Loading, Precoding, Realized, TrueChannel, channels_at_once
from ..on_grid import OnGrid
from ..parameter_types import Count, Decibels
from ..roles import Role
from .totals import FIRST_EPOCHS

# The formula's mean over an epoch of a moving channel rests on at most so many instants.
_MOST_INSTANTS = 6


class Assessor(OnGrid, name="assessor", batches=True):
    """Works out each epoch's rates from the true channel and the weights that devices realized.

    It stands between the controller's ``link`` output and the sink. Nothing that it learns reaches
    the link. Its result has the errors of training, and the power and rates from which bit/J is
    computed. With ``ofdm``, an MS that learns from pilots is credited with the best combiner of
    its chains.
    """

    users: Count = param("The number of mobile stations (MSs).")
    snr_db: Decibels = param("The channel's SNR.", default=0.0, unit="dB", live=True)
    sample_rate_hz: float = param(
        "On a single carrier, the number of symbols in a second.", default=100e6, unit="Hz", gt=0
    )
    power_w: float | None = param(
        "The power that the hybrid link draws.", default=None, unit="W", gt=0
    )
    digital_power_w: float | None = param(
        "The power that a full-digital link would draw. On a flat channel that stands still, and "
        "if `power_w` is set too, the formula rates full-digital BD beside the link.",
        default=None,
        unit="W",
        gt=0,
    )
    own_timing: bool = param(
        "Whether each MS finds its own timing, which is then no error of its estimates.",
        default=False,
    )
    twin: dict[str, Any] | None = param(
        "The tables of a flowgraph for that full-digital link. After a flowgraph's own run, that "
        "one runs on the same channels, to measure its rate.",
        default=None,
    )

    roles = Role.ASSESSOR
    inputs = (
        Message("link", holds=Loading),
        Message("channel", holds=TrueChannel),
        Message("precoder", holds=Precoding),
        Message("rf", holds=Realized),
        Message("ms", count="users", holds=Realized),
        Message("baseband", count="users", optional=True, holds=Realized),
        Message("estimates", optional=True, holds=Estimates),
    )
    outputs = (Message("out", holds=Loading),)

    def check(self) -> None:
        super().check()
        for key in ("users", "streams", "bs_antennas", "ms_antennas") if self.twin else ():
            if key not in self._twin_sizes:
                raise ValueError(f"twin needs link.{key}")

    def bytes_held(self, vectors: int, width: int) -> float:
        """A full-digital link has a chain for each antenna, and so square matrices of that size."""
        if not self.twin:
            return 0
        bs, ms = (antenna_count(self._twin_sizes[key]) for key in ("bs_antennas", "ms_antennas"))
        return 64 * (bs * bs + 2 * ms * ms)

    def start(self) -> None:
        load_design_kernels()
        self._latest: tuple[View, Design] | None = None
        self._first: dict[str, list[float]] = {"own": [], "digital": []}
        self._errors = {"equivalent": np.zeros(2), "intermediate": np.zeros(2)}

    def work(self) -> None:
        # Every input is read in every epoch, or its sender would be held up.
        links, channels, precoders, rfs = map(self._all, ("link", "channel", "precoder", "rf"))
        receivers = list(zip(*map(self._receiver, range(self.users)), strict=True))
        estimates = self.receive("estimates") if self.connected("estimates") else {}
        if any(stage["matrix"] is None for stage in (rfs[0], *receivers[0])):
            publish_batch(self, "out", [link | {"rates": None, "sinr": None} for link in links])
            return
        design = stacked(list(map(self._design, precoders, rfs, receivers)))
        truth, channel = view_of_messages(channels, self.grid), channels[0]
        views = self._during_data(channel) if "motion" in channel else [truth]
        learned = receivers[0][0]["baseband"] is None
        found = joined([view.reception(design, self.snr_db, learned=learned) for view in views])
        # The first axis has several epochs, or else the instants of one.
        sinr, rates = (each.reshape(len(links), -1, *each.shape[1:]) for each in found[1:])
        rates = rates.mean(axis=1)
        publish_batch(self, "out", list(map(with_formula, links, rates, sinr)))
        if grid := self.grid:  # The picture shows what each MS does with its chains.
            centres = np.arange(0, grid.subcarriers, grid.subband) + grid.subband // 2
            shown = found.equalizers[:1, np.minimum(centres, grid.subcarriers - 1)]
            self._latest = truth, Design(*design.matrices[:3], shown)
        else:
            self._latest = truth, design
        if (room := FIRST_EPOCHS - len(self._first["own"])) > 0:
            self._first["own"] += rates.sum(axis=-1)[:room].tolist()
            is_plain = not (grid or "motion" in channel or "scheduling" in (self.twin or {}))
            if self.power_w and self.digital_power_w and is_plain:
                policy = Policy(design.baseband_combiners.shape[-1], "bd", self.snr_db)
                digital = policy.decide(truth).expected.rates
                self._first["digital"] += digital.sum(axis=-1)[:room].tolist()
        if estimates:
            self._add_errors(estimates, channel, truth, design)

    def snapshot(self) -> dict[str, Any] | None:
        """The latest weights as they were realized, in the form of the controller's result."""
        return describe_design(*middle(*latest)) if (latest := self._latest) else None

    def result(self) -> dict[str, Any] | None:
        if not (latest := self.snapshot()):
            return None
        own = {"power_w": self.power_w or self.digital_power_w, "sum_rate": self._first["own"]}
        costs = {"hybrid" if self.power_w else "full_digital": own} if own["power_w"] else {}
        if self.power_w and self.digital_power_w and (self._first["digital"] or self.twin):
            costs["full_digital"] = {
                "power_w": self.digital_power_w,
                "sum_rate": self._first["digital"],
            }
        errors = {
            name: 10 * math.log10(error / truth) if error and truth else None
            for name, (error, truth) in self._errors.items()
        }
        return latest | {
            "assessment": {
                "estimation_error_db": errors["equivalent"],
                "sweep_error_db": errors["intermediate"],
            },
            "costs": costs,
            "bandwidth_hz": self.grid.bandwidth_hz if self.grid else self.sample_rate_hz,
        }

    @property
    def _twin_sizes(self) -> Any:
        """Release 0.2 gave the keys of [link] without their table."""
        return (self.twin or {}).get("link", self.twin)

    def _most_epochs(self) -> int:
        is_single = self.grid or self.connected("estimates")
        return 1 if is_single else channels_at_once(self.receive("channel"))

    def _all(self, port: str) -> list[Any]:
        return messages_in_hand(self, port, self.receive(port))

    def _receiver(self, user: int) -> list[Any]:
        """What an MS realized in each epoch. If it is two blocks, each tells its own weights."""
        told = self._all(f"ms{user}")
        return (
            list(map(or_, told, self._all(f"baseband{user}")))
            if self.connected("baseband0")
            else told
        )

    def _design(self, precoder: Precoding, rf: Any, receivers: Sequence[Any]) -> mimo.Design:
        """The weights that the devices realized in one epoch."""
        combiners = np.array([each["matrix"] for each in receivers])
        baseband = precoder["matrix"].reshape(-1, *precoder["matrix"].shape[-2:])
        baseband = baseband * math.sqrt(baseband.shape[-1])
        shape = len(baseband), self.users, combiners.shape[-1], baseband.shape[-1] // self.users
        told: Array = np.ones(shape)
        if receivers[0]["baseband"] is not None:
            told = np.stack([each["baseband"] for each in receivers], axis=-3)
            # Within a subband, the equalizers that an MS is told all span the same combiner M.
            told = told[:: self.grid.subband] if self.grid else told[None]
        stages: tuple[Any, ...] = rf["matrix"], baseband, combiners, told.astype(np.complex128)
        return Design(*stages)

    def _during_data(self, channel: TrueChannel) -> Any:
        """A moving channel at a few instants that share the time of the epoch's data equally."""
        motion = channel["motion"]
        count = min(len(motion["instants"]), _MOST_INSTANTS)
        ends = np.linspace(motion["lead_seconds"], motion["seconds"], count + 1)
        return views_at(channel, self.grid, (ends[:-1] + ends[1:]) / 2)

    def _add_errors(
        self, estimates: dict[str, Array], channel: TrueChannel, truth: View, design: Design
    ) -> None:
        """Against the channel as it is when the data begin."""
        if "motion" in channel:
            (truth,) = views_at(channel, self.grid, np.array([channel["motion"]["lead_seconds"]]))
        (band,), (rf, _, combiners, _) = truth.bands, design[0].matrices
        for name, estimate in estimates.items():
            stages = combiners, rf if name == "equivalent" else None
            if (grid := self.grid) and isinstance(band, MultipathBand):
                true = band.expansion(*stages).at(grid.subband_offsets_hz)
                if self.own_timing:
                    estimate = retimed(estimate, true, grid.subband_offsets_hz)
            else:
                true, estimate = band.through(*stages), estimate[None]
            self._errors[name] += error_energies(side_by_side(estimate), side_by_side(true))
