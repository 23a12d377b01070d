"""The formula's view of a link whose controller does not know the whole truth."""

import math
from typing import Any

import numpy as np

from ...mimo.arrays import antenna_count
from ...mimo.channels.band import MultipathBand
from ...mimo.estimation.estimators import error_energies, retimed
from ...mimo.schemes.band.hybd import side_by_side
from ...runtime import Message, param
from ...runtime.stream.frames import Array
from ..control.announcing import describe_design, with_formula
from ..control.policy import Policy
from ..control.views import Design, View, joined, middle, view_of_messages, views_at
from ..messages import Estimates, Loading, Precoding, Realized, TrueChannel
from ..on_grid import OnGrid
from ..parameter_types import Count, Decibels
from ..roles import Role
from .totals import FIRST_EPOCHS

# The formula's mean over an epoch of a moving channel rests on at most so many instants.
_MOST_INSTANTS = 6


class Assessor(OnGrid, name="assessor"):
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
        self._latest: tuple[View, Design] | None = None
        self._first: dict[str, list[float]] = {"own": [], "digital": []}
        self._errors = {"equivalent": np.zeros(2), "intermediate": np.zeros(2)}

    def work(self) -> None:
        # Every input is read in every epoch, or its sender would be held up.
        link, channel, precoder, rf = map(self.receive, ("link", "channel", "precoder", "rf"))
        receivers = [self.receive(f"ms{user}") for user in range(self.users)]
        if self.connected("baseband0"):  # each MS is two blocks, and each tells its own weights
            receivers = [ms | self.receive(f"baseband{k}") for k, ms in enumerate(receivers)]
        estimates = self.receive("estimates") if self.connected("estimates") else {}
        if any(stage["matrix"] is None for stage in (rf, *receivers)):
            self.publish("out", link | {"rates": None, "sinr": None})
            return
        design, learned = self._design(precoder, rf, receivers), receivers[0]["baseband"] is None
        truth, found = view_of_messages([channel], self.grid), []
        for view in self._during_data(channel) if "motion" in channel else [truth]:
            found.append(view.reception(design, self.snr_db, learned=learned))
        equalizers, sinr, rates = joined(found)
        self.publish("out", with_formula(link, rates.mean(axis=0), sinr))
        if grid := self.grid:  # The picture shows what each MS does with its chains.
            centres = np.arange(0, grid.subcarriers, grid.subband) + grid.subband // 2
            shown = equalizers[:1, np.minimum(centres, grid.subcarriers - 1)]
            self._latest = truth, Design(*design.matrices[:3], shown)
        else:
            self._latest = truth, design
        if len(self._first["own"]) < FIRST_EPOCHS:
            self._first["own"].append(float(rates.mean(axis=0).sum()))
            is_plain = not (grid or "motion" in channel or "scheduling" in (self.twin or {}))
            if self.power_w and self.digital_power_w and is_plain:
                policy = Policy(design.baseband_combiners.shape[-1], "bd", self.snr_db)
                self._first["digital"].append(float(policy.decide(truth).expected.rates.sum()))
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

    def _design(self, precoder: Precoding, rf: Any, receivers: list[Any]) -> Design:
        """The weights that the devices realized, as one draw."""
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
        return Design(*(each[None] for each in stages))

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
