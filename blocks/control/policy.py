"""From what the BS knows to what it sends. The controller, sweeps and `hybd design` all use this.

It takes a `View` of some draws, narrowband or wideband. It is pure, but for the memory of a
scheduler, which takes the draws as epochs in turn.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ... import mimo
from ...mimo.arrays import ArraySize
from ...mimo.matrices import unit_columns
from ...mimo.phases import phase_codes
from ...mimo.rates import Reception
from ...mimo.scheduling import Schedule, Scheduler, diagonalize_chosen_streams, searched_frequencies
from ...mimo.schemes import scheme_info
from ...mimo.schemes.redesigning import has_baseband_stage, redesign_baseband
from ...mimo.weights import at_full_power
from ...phy import ResourceGrid
from ...phy.modulation import BITS, adaptive_bits
from ...runtime.stream.frames import Array
from .steering import Beams, Steering
from .views import Design, View, stacked, view_of

#: For equal power, a scheme that switches streams off is asked again at SNRs this much higher.
_ENCOURAGEMENTS_DB = (10, 30, 90)
#: These share the power equally by themselves when they are asked to.
_EQUALIZING = ("mrt", "zf", "rzf", "phased-zf")


class Load(NamedTuple):
    """Each stream's bits per symbol, and whether it is on: ``(draws, subcarriers, K·N_S)`` each."""

    bits: Array
    active: Array


class Aim(NamedTuple):
    """The scheme's weights for some draws, and who is served in each if not everyone is."""

    design: Design
    schedules: Sequence[Schedule] | None = None


@dataclass(frozen=True)
class Policy:
    """How a BS acts. Most fields are the parameters of the controller block.

    Attributes:
        steering: What it knows of the arrays from a calibration table, if it has one.
        schedulers: One for each of the SNRs that are asked for together, by their place. Every
            candidate then keeps its own streams, and those who are not served get no power.
    """

    streams: int
    scheme: str = "hybd"
    snr_db: float = 0.0
    ms_antennas: ArraySize | None = None
    ms_chains: int | None = None
    bs_chains: int | None = None
    phase_bits: int = 0
    ms_phase_bits: int | None = None
    connectivity: str = "full"
    codebook: str = "dft"
    effort: float = 1.0
    weights: Sequence[float] | Array | None = None
    power_allocation: str = "water-filling"
    estimation_error_db: float | None = None
    modulation: str = "qpsk"
    target_ber: float = 1e-3
    steering: Steering | None = None
    grid: ResourceGrid | None = None
    schedulers: Mapping[int, Scheduler] | None = None

    @property
    def is_digital(self) -> bool:
        return scheme_info(self.scheme).digital

    def estimate(self, truth: View, keys: Sequence[int]) -> View:
        """What the BS knows of these channels. Each draw's key seeds its error."""
        error_db = self.estimation_error_db
        return truth if error_db is None else truth.with_errors(error_db, keys)

    def decide(self, known: View | mimo.Channel) -> "Decision":
        """What to send on a batch of channels that are known, or believed, to be these."""
        view = view_of(known, self.grid) if isinstance(known, mimo.Channel) else known
        return self.decide_over_snr(view, [self.snr_db])[0]

    def decide_over_snr(self, known: View, snrs: Sequence[float]) -> list["Decision"]:
        """:meth:`decide` at each SNR, with the work that is free of the SNR done once."""
        decisions = []
        for snr_db, aim in zip(snrs, self.aim(known, snrs), strict=True):
            policy = self if snr_db == self.snr_db else replace(self, snr_db=snr_db)
            design, beams = aim.design, None
            if self.steering:
                beams = self.steering.beams(design)
                if has_baseband_stage(self.scheme):
                    design = policy.behind(beams, _through(known, beams), aim.schedules)
            decisions.append(Decision(policy, known, design, beams))
        return decisions

    def aim(self, known: View, snrs: Sequence[float]) -> list[Aim]:
        """The scheme's weights at each SNR."""
        if self.schedulers is None:
            asked = [tried for snr_db in snrs for tried in self._tries(snr_db)]
            designs = known.designs(self.scheme, asked, self._options())
            each = len(asked) // len(snrs)
            return [Aim(self._allocate(designs[n : n + each])) for n in range(0, len(asked), each)]
        aims = []
        for place, snr_db in enumerate(snrs):
            policy, scheduler = replace(self, snr_db=snr_db), self.schedulers[place]
            epochs = [policy._schedule(known, n, scheduler) for n in range(len(known.bands))]
            designs, schedules = map(list, zip(*epochs, strict=True))
            aims.append(Aim(stacked(designs), schedules))
        return aims

    def behind(
        self, beams: Beams, equivalent: Array, schedules: Sequence[Schedule] | None = None
    ) -> Design:
        """Weights for the W^H·H·F that these beams give: by the scheme's own stage, or else BD.

        ``equivalent`` is ``(draws, subbands, K, M_MS, M_BS)``.
        """
        equivalent = np.asarray(equivalent, np.complex128)
        if schedules is None:
            return self._baseband(equivalent, beams.precoder, beams.combiners)
        designs = []
        for draw, schedule in enumerate(schedules):
            own = equivalent[draw][:, schedule.served]
            rf, combiners = beams.precoder[draw], beams.combiners[draw]
            if self._chooses_streams:
                stages = self._chosen_streams(own, rf, combiners[schedule.served], schedule)
            else:
                given = own[None], rf[None], combiners[None, schedule.served]
                stages = self._among(schedule)._baseband(*given)[0].matrices[1::2]
            designs.append(_for_all_candidates(rf, combiners, *stages, schedule.served))
        return stacked(designs)

    def kept_baseband(self, known: View, aim: Aim, beams: Beams) -> Design | None:
        """The scheme's own B and M behind these beams, or None if `behind` can redo them.

        It can for a scheme that offers its baseband stage, and for one whose stage proves to be BD
        on ``known``, which the design was made for.
        """
        if has_baseband_stage(self.scheme):
            return None
        rf, baseband, combiners, receivers = aim.design.matrices
        nominal = beams._replace(precoder=rf, combiners=combiners)
        plain = self.behind(nominal, _through(known, nominal), aim.schedules)
        rates = [known.reception(each, self.snr_db).rates for each in (aim.design, plain)]
        if np.allclose(rates[0], rates[1], rtol=1e-5, atol=0):
            return None
        baseband = at_full_power(beams.precoder[:, None], baseband)
        return Design(beams.precoder, baseband, beams.combiners, receivers)

    def assess(self, truth: View, decision: "Decision") -> Reception:
        """The formula: what a decision achieves on the true channel. The BS never learns this."""
        if truth is decision.known:
            return decision.expected
        return truth.reception(decision.design, decision.policy.snr_db, self.is_digital)

    def _options(self) -> dict[str, Any]:
        """The keywords that a scheme is given."""
        # With a table the states are not where the data sheet has them, and it picks among them.
        free = (
            self.steering and scheme_info(self.scheme).built_in and has_baseband_stage(self.scheme)
        )
        return {
            "streams": self.streams,
            "ms_chains": self.ms_chains,
            "bs_chains": self.bs_chains,
            "phase_bits": 0 if free else self.phase_bits,
            "ms_phase_bits": 0 if free else self.ms_phase_bits,
            "weights": self.weights,
            "codebook": self.codebook,
            "ms_array": self.ms_antennas,
            "connectivity": self.connectivity,
            "effort": self.effort,
            "equal_power": self.power_allocation == "equal",
        }

    def _baseband(self, equivalent: Array, rf: Array, combiners: Array) -> Design:
        """To the baseband stage, each subband is a draw of its own."""
        options, lead = self._options(), equivalent.shape[:2]
        aims = {key: options[key] for key in ("streams", "weights", "effort", "equal_power")}
        repeated = (np.broadcast_to(m[:, None], lead + m.shape[1:]) for m in (rf, combiners))
        given = [each.reshape(-1, *each.shape[2:]) for each in (equivalent, *repeated)]
        tries = []
        for snr_db in self._tries(self.snr_db):
            flat = redesign_baseband(given[0], given[1], given[2], self.scheme, snr_db, **aims)
            baseband, receivers = (m.reshape(lead + m.shape[1:]) for m in flat.matrices[1::2])
            tries.append(Design(rf, baseband, combiners, receivers))
        return self._allocate(tries)

    def _schedule(self, known: View, draw: int, scheduler: Scheduler) -> tuple[Design, Schedule]:
        """One epoch's design for all candidates, without an axis of draws, and who is served."""
        band = known.bands[draw]
        picks = searched_frequencies(band.shape[0])
        priorities = 1.0 if self.weights is None else self.weights
        roughly = np.asarray(band.roughly(picks), np.complex128)
        schedule = scheduler.pick(roughly, self.snr_db, priorities)
        view = known.of_users(draw, served := schedule.served)
        ((design, _),), (own,) = self._among(schedule).aim(view, [self.snr_db]), view.bands
        rf, baseband, combiners, receivers = design[0].matrices
        if self._chooses_streams:
            stages = (None, None) if self.is_digital else (rf, combiners)
            equivalent = np.asarray(own.through(*stages[::-1]), np.complex128)
            baseband, receivers = self._chosen_streams(equivalent, stages[0], stages[1], schedule)
        rates, sampled = (
            np.zeros(band.shape[1]),
            Design(rf, baseband[picks], combiners, receivers[picks]),
        )
        rates[served] = mimo.user_rates(own.through(picks=picks), sampled, self.snr_db).mean(axis=0)
        scheduler.record(rates)
        # An MS that is not served keeps valid phases: those of the first one that is.
        places = np.zeros(len(rates), np.intp)
        places[served] = range(len(served))
        return _for_all_candidates(rf, combiners[places], baseband, receivers, served), schedule

    def _among(self, schedule: Schedule) -> "Policy":
        return replace(self, weights=schedule.weights, schedulers=None)

    @property
    def _chooses_streams(self) -> bool:
        """The iterative schemes choose their streams by themselves."""
        return self._is("hybd", "bd") and self.power_allocation != "equal"

    def _chosen_streams(
        self, equivalent: Array, rf: Array | None, combiners: Array | None, schedule: Schedule
    ) -> tuple[Array, Array]:
        assert self.schedulers is not None
        return diagonalize_chosen_streams(
            equivalent,
            rf,
            combiners,
            streams=self.streams,
            snr_db=self.snr_db,
            weights=schedule.weights,
            serve_all=self.schedulers[0].policy == "round-robin",
        )

    def _is(self, *schemes: str) -> bool:
        """Whether the scheme is one of these built-in ones, and not a user's of the same name."""
        info = scheme_info(self.scheme)
        return info.built_in and info.name in schemes

    def _tries(self, snr_db: float) -> list[float]:
        reluctant = self.power_allocation == "equal" and not self._is(*_EQUALIZING)
        more = _ENCOURAGEMENTS_DB if reluctant else ()
        return [snr_db, *(snr_db + step for step in more)]

    def _allocate(self, tries: list[Design]) -> Design:
        """For equal power: each draw's first try with the most streams on, and those made equal."""
        if self.power_allocation != "equal":
            return tries[0]
        best = np.argmax([each.active.sum(axis=(1, 2, 3)) for each in tries], axis=0)
        rf, baseband, combiners, receivers = (
            stage[0]  # A full-digital F or W is a view of an identity, and stays one.
            if self.is_digital and number % 2 == 0
            else np.stack([stage[chosen][draw] for draw, chosen in enumerate(best)])
            for number, stage in enumerate(zip(*(each.matrices for each in tries), strict=True))
        )
        baseband = unit_columns(baseband)
        lengths = np.linalg.norm(rf[:, None] @ baseband, axis=-2, keepdims=True)
        baseband = at_full_power(rf[:, None], baseband / np.where(lengths > 0, lengths, 1))
        return Design(rf, baseband, combiners, receivers)


@dataclass(frozen=True, eq=False)
class Decision:
    """What a policy sends on the ``known`` channels. Each part is worked out when it is asked for.

    ``beams`` has the phase codes where a table or training chose them, and not the scheme.
    """

    policy: Policy
    known: View
    design: Design
    beams: Beams | None = None

    @cached_property
    def expected(self) -> Reception:
        """What the design would achieve if the BS knew the truth."""
        return self.known.reception(self.design, self.policy.snr_db, self.policy.is_digital)

    @cached_property
    def powered(self) -> Array:
        """Which streams have power on each subcarrier, ``(draws, subcarriers, K, N_S)``."""
        grid = self.policy.grid
        return self.design.active[:, grid.subband_of] if grid else self.design.active

    @cached_property
    def load(self) -> Load:
        """What each stream carries, by the SINRs that the BS expects."""
        policy, sinr = self.policy, self.expected.sinr
        active = (self.powered & (sinr > 0)).reshape(*sinr.shape[:2], -1)
        if policy.modulation == "adaptive":
            bits = adaptive_bits(sinr.reshape(active.shape) * active, policy.target_ber)
            return Load(bits, bits > 0)
        return Load((active * BITS.get(policy.modulation, 0)).astype(np.uint8), active)

    @cached_property
    def codes(self) -> tuple[Array, Array] | None:
        """The BS's phase codes and the MSs', or None for a full-digital scheme."""
        policy, design = self.policy, self.design
        if self.beams:
            return self.beams.bs_codes, self.beams.ms_codes
        if policy.is_digital:
            return None
        bs_bits, ms_bits = policy.phase_bits, policy.ms_phase_bits
        ms_bits = bs_bits if ms_bits is None else ms_bits
        return phase_codes(design.rf_precoder, bs_bits), phase_codes(design.rf_combiners, ms_bits)


def _through(known: View, beams: Beams) -> Array:
    each = zip(known.bands, beams.combiners, beams.precoder, strict=True)
    return np.stack([band.through(combiners, rf) for band, combiners, rf in each])


def _for_all_candidates(
    rf: Array, combiners: Array, baseband: Array, receivers: Array, served: Array
) -> Design:
    """One draw's design from every candidate's W, and the B and M of those who are served."""
    (subbands, chains, _), candidates = baseband.shape, len(combiners)
    columns = np.zeros((subbands, chains, candidates, receivers.shape[-1]), complex)
    columns[:, :, served] = baseband.reshape(subbands, chains, len(served), -1)
    columns *= (candidates / len(served)) ** 0.5  # since ‖FB‖² is the number of columns
    listening = np.zeros((subbands, candidates, *receivers.shape[2:]), complex)
    listening[:, served] = receivers
    return Design(rf, columns.reshape(subbands, chains, -1), combiners, listening)
