"""Controllers that serve only some of a cell's users in each epoch.

Every candidate keeps its own streams and its own receiver. Those who are not served get no power.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any

import numpy as np

from ... import mimo
from ...mimo.matrices import Complex
from ...mimo.scheduling import Policy as Rule
from ...mimo.scheduling import Scheduler, diagonalize_chosen_streams, searched_frequencies
from ...mimo.schemes import check_sizes, scheme_info
from ...mimo.schemes.band import Band, MultipathBand, SampledBand
from ...mimo.weights import stack_designs
from ...runtime import param
from ...runtime.stream.frames import Array
from ..parameter_types import Count
from ..wideband.controller import WidebandController
from ..wideband.policy import BandPolicy
from .controller import Controller
from .policy import Policy

#: Gives the band of some candidates, and their design for some weights.
_Designer = Callable[[Array, Array], tuple[Band, mimo.WidebandDesign]]


def _schedule(
    policy: Policy, scheduler: Scheduler, band: Band, snr_db: float, design_for: _Designer
) -> mimo.WidebandDesign:
    """One epoch's design for all of a band's users."""
    picks = searched_frequencies(band.shape[0])
    priorities = 1.0 if policy.weights is None else policy.weights
    served, weights = scheduler.pick(_double(band.roughly(picks)), snr_db, priorities)
    own, design = design_for(served, weights)
    rf, baseband, combiners, receivers = design.matrices
    # The iterative schemes choose their streams by themselves.
    if policy._is("hybd", "bd") and policy.power_allocation != "equal":
        hybrid = not scheme_info(policy.scheme).digital
        baseband, receivers = diagonalize_chosen_streams(
            _double(own.through(combiners, rf) if hybrid else own.through()),
            *((rf, combiners) if hybrid else (None, None)),
            streams=policy.streams,
            snr_db=snr_db,
            weights=weights,
            serve_all=scheduler.policy == "round-robin",
        )
    candidates, rates = band.shape[1], np.zeros(band.shape[1])
    sampled = mimo.WidebandDesign(rf, baseband[picks], combiners, receivers[picks])
    rates[served] = mimo.user_rates(own.through(picks=picks), sampled, snr_db).mean(axis=0)
    scheduler.record(rates)

    # An MS that is not served keeps valid phases: those of the first one that is.
    places = np.zeros(candidates, np.intp)
    places[served] = range(len(served))
    columns = np.zeros((*baseband.shape[:2], candidates, policy.streams), complex)
    columns[:, :, served] = baseband.reshape(*baseband.shape[:2], len(served), -1)
    columns *= (candidates / len(served)) ** 0.5  # since ‖FB‖² is the number of columns
    spread = columns.reshape(*baseband.shape[:2], -1)
    listening = (served[places] == np.arange(candidates))[:, None, None]
    return mimo.WidebandDesign(rf, spread, combiners[places], receivers[:, places] * listening)


def _double(samples: Array) -> Complex:
    return np.asarray(samples, np.complex128)


def _as(kind: Any, policy: Policy, **changes: Any) -> Any:
    """A policy of that class, with those of these fields that it has."""
    names = {each.name for each in fields(kind)}
    return kind(**{k: v for k, v in (vars(policy) | changes).items() if k in names})


@dataclass(frozen=True)
class SchedulingPolicy(Policy):
    """A policy with a memory: it takes draws as epochs in turn.

    ``schedulers`` has one for each of the SNRs that are asked for together, by their place.
    """

    schedulers: Mapping[int, Scheduler] = field(default_factory=dict)

    def design(self, known: mimo.Channel, snrs: Sequence[float]) -> list[mimo.Design]:
        draws, digital = range(len(known.matrix)), scheme_info(self.scheme).digital
        return [
            stack_designs(
                [self._epoch(known, draw, self.schedulers[place], snr_db) for draw in draws],
                (len(draws),),
                digital=digital,
            )
            for place, snr_db in enumerate(snrs)
        ]

    def _epoch(
        self, known: mimo.Channel, draw: int, scheduler: Scheduler, snr_db: float
    ) -> mimo.Design:
        def design_for(served: Array, weights: Array) -> tuple[Band, mimo.WidebandDesign]:
            index = draw, served[None]
            own = mimo.Channel(known.matrix[index], known.paths and known.paths[index])
            (design,) = _as(Policy, self, weights=weights).design(own, [snr_db])
            rf, baseband, combiners, receivers = design.matrices
            found = mimo.WidebandDesign(rf[0], baseband, combiners[0], receivers)
            return SampledBand(own.matrix), found

        band = SampledBand(known.matrix[draw, None])
        return _schedule(self, scheduler, band, snr_db, design_for).at(0)


@dataclass(frozen=True)
class SchedulingBandPolicy(BandPolicy):
    """The same for a band. A user who is served has all of it."""

    schedulers: Mapping[int, Scheduler] = field(default_factory=dict)

    def designs_for(self, band: Band, snrs: Sequence[float]) -> list[mimo.WidebandDesign]:
        return [self._epoch(band, self.schedulers[n], snr_db) for n, snr_db in enumerate(snrs)]

    def _epoch(self, band: Band, scheduler: Scheduler, snr_db: float) -> mimo.WidebandDesign:
        def design_for(served: Array, weights: Array) -> tuple[Band, mimo.WidebandDesign]:
            own: Band
            if isinstance(band, MultipathBand):
                offsets = self.grid.subband_offsets_hz, self.grid.offsets_hz
                own = MultipathBand(band.channel[served], *offsets)
            else:
                own = SampledBand(band.through()[:, served])
            return own, _as(BandPolicy, self, weights=weights).designs_for(own, [snr_db])[0]

        return _schedule(self, scheduler, band, snr_db, design_for)


class SchedulingController(Controller, name="scheduling_controller"):
    """A controller that picks ``served`` of its ``users`` in each epoch, and the streams of each.

    It goes by the channels as the BS knows them. ``weights`` are the users' priorities.
    """

    served: Count = param(
        "The largest number of users to serve at once. The BS has RF chains for this many."
    )
    rule: Rule = param("The rule by which users are picked.", default="proportional-fair")
    window: int = param(
        "The time over which proportional fairness averages each user's rate.",
        default=100,
        unit="epochs",
        ge=2,
    )

    @property
    def policy(self) -> Any:
        plain = super().policy
        kind = SchedulingBandPolicy if isinstance(plain, BandPolicy) else SchedulingPolicy
        # A run keeps its schedulers across live changes. Anyone else gets new ones.
        return _as(kind, plain, schedulers=vars(self).get("_schedulers", self._new_schedulers()))

    def check(self) -> None:
        if self.served > self.users:
            raise ValueError(f"served = {self.served} is more than users = {self.users}")
        if self.calibration:
            raise ValueError("a calibration table cannot be used with scheduling")
        super().check()

    def start(self) -> None:
        self._schedulers = self._new_schedulers()
        super().start()

    def result(self) -> dict[str, Any] | None:
        return (latest := super().result()) and latest | {"scheduling": self.rule}

    def _new_schedulers(self) -> Mapping[int, Scheduler]:
        return defaultdict(partial(Scheduler, self.rule, self.served, self.streams, self.window))

    def _chains(self) -> tuple[int, int]:
        keys = "streams", "bs_antennas", "ms_antennas", "ms_chains", "bs_chains", "connectivity"
        sizes = {key: getattr(self, key) for key in keys}
        return check_sizes(self.scheme, users=self.served, **sizes, prefix="")


class WidebandSchedulingController(
    SchedulingController, WidebandController, name="wideband_scheduling_controller"
):
    """A ``wideband_controller`` that picks its users as a ``scheduling_controller`` does."""
