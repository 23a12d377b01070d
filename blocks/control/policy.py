"""From what the BS knows to what it sends. The controller, sweeps and `hybd design` all use this.

Everything here is pure, and takes channels with a leading axis of draws.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ... import mimo
from ...mimo.arrays import ArraySize
from ...mimo.matrices import adjoint, unit_columns
from ...mimo.phases import phase_codes
from ...mimo.rates import Reception, reception
from ...mimo.schemes import scheme_info
from ...mimo.schemes.redesigning import has_baseband_stage, redesign_baseband
from ...mimo.weights import at_full_power, stack_designs
from ...phy.modulation import BITS, adaptive_bits
from ...runtime.stream.frames import Array
from .steering import Beams, Steering

#: For equal power, a scheme that switches streams off is asked again at SNRs this much higher.
_ENCOURAGEMENTS_DB = (10, 30, 90)
#: These share the power equally by themselves when they are asked to.
_EQUALIZING = ("mrt", "zf", "rzf", "phased-zf")


class Loading(NamedTuple):
    """Each stream's bits per symbol, and whether it carries anything: ``(draws, K·N_S)`` each."""

    bits: Array
    active: Array


@dataclass(frozen=True)
class Policy:
    """How a BS acts. The fields are the parameters of the controller block.

    ``steering`` is what it knows of the arrays from a calibration table, if it has one.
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
    weights: Sequence[float] | None = None
    power_allocation: str = "water-filling"
    estimation_error_db: float | None = None
    modulation: str = "qpsk"
    target_ber: float = 1e-3
    steering: Steering | None = None

    def estimate(self, channel: mimo.Channel, keys: Sequence[int]) -> mimo.Channel:
        """What the BS knows of these channels. Each draw's key seeds its error."""
        if self.estimation_error_db is None:
            return channel
        noisy = [
            mimo.channels.with_estimation_error(
                matrix, self.estimation_error_db, np.random.default_rng(key)
            )
            for matrix, key in zip(channel.matrix, keys, strict=True)
        ]
        return mimo.Channel(np.stack(noisy), channel.paths)

    def decide(self, known: mimo.Channel) -> "Decision":
        """What to send on channels that are known, or believed, to be these."""
        return self.decide_over_snr(known, [self.snr_db])[0]

    def decide_over_snr(self, known: mimo.Channel, snrs: Sequence[float]) -> list["Decision"]:
        """:meth:`decide` at each SNR, with the work that is free of the SNR done once."""
        decisions = []
        for snr_db, design in zip(snrs, self.design(known, snrs), strict=True):
            policy, beams = replace(self, snr_db=snr_db), None
            if self.steering:
                beams = self.steering.beams(design)
                if has_baseband_stage(self.scheme):
                    equivalent = adjoint(beams.combiners) @ known.matrix @ beams.precoder[:, None]
                    design = policy.design_baseband(equivalent, beams)
            decisions.append(Decision(policy, known, design, beams))
        return decisions

    def design(self, known: mimo.Channel, snrs: Sequence[float]) -> list[mimo.Design]:
        """The scheme's weights at each SNR."""
        asked = [tried for snr_db in snrs for tried in self._tries(snr_db)]
        designs = mimo.design_over_snr(
            known.matrix, self.scheme, snr_db=asked, paths=known.paths, **self.design_options()
        )
        each = len(asked) // len(snrs)
        return [self._allocate(designs[at : at + each]) for at in range(0, len(asked), each)]

    def design_options(self) -> dict[str, Any]:
        """The keywords that a scheme is given."""
        # With a table the states are not where the data sheet has them, and it picks among them.
        info = scheme_info(self.scheme)
        free = self.steering and info.built_in and has_baseband_stage(self.scheme)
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

    def design_baseband(self, equivalent: Array, beams: Beams) -> mimo.Design:
        """Weights for the W^H·H·F that these beams give: by the scheme's own stage, or else BD."""
        options = self.design_options()
        aims = {key: options[key] for key in ("streams", "weights", "effort", "equal_power")}
        given = equivalent, beams.precoder, beams.combiners, self.scheme
        return self._allocate(
            [redesign_baseband(*given, snr, **aims) for snr in self._tries(self.snr_db)]
        )

    def kept_baseband(
        self, channel: Array, design: mimo.Design, beams: Beams
    ) -> mimo.Design | None:
        """``design``'s own B and M behind these beams, or None if `design_baseband` can redo them.

        It can for a scheme that offers its baseband stage, and for one whose stage proves to be BD
        on ``channel``, which ``design`` was made for.
        """
        if has_baseband_stage(self.scheme):
            return None
        rf, baseband, combiners, receivers = design.matrices
        nominal = beams._replace(precoder=rf, combiners=combiners)
        plain = self.design_baseband(adjoint(combiners) @ channel @ rf[:, None], nominal)
        rates = [mimo.user_rates(channel, each, self.snr_db) for each in (design, plain)]
        if np.allclose(rates[0], rates[1], rtol=1e-5, atol=0):
            return None
        baseband = at_full_power(beams.precoder, baseband)
        return mimo.Design(beams.precoder, baseband, beams.combiners, receivers)

    def load(self, powered: Array, sinr: Array) -> Loading:
        """What each stream carries, from the SINRs ``(draws, K, N_S)`` that the BS expects."""
        active = (powered & (sinr > 0)).reshape(len(sinr), -1)
        if self.modulation == "adaptive":
            bits = adaptive_bits(sinr.reshape(active.shape) * active, self.target_ber)
            return Loading(bits, bits > 0)
        return Loading((active * BITS.get(self.modulation, 0)).astype(np.uint8), active)

    def assess(self, channel: mimo.Channel, decision: "Decision") -> Reception:
        """The formula: what a decision achieves on the true channel. The BS never learns this."""
        if channel is decision.known:
            return decision.expected
        return reception(channel.matrix, decision.design, decision.policy.snr_db)

    def _is(self, *schemes: str) -> bool:
        """Whether the scheme is one of these built-in ones, and not a user's of the same name."""
        info = scheme_info(self.scheme)
        return info.built_in and info.name in schemes

    def _tries(self, snr_db: float) -> list[float]:
        reluctant = self.power_allocation == "equal" and not self._is(*_EQUALIZING)
        more = _ENCOURAGEMENTS_DB if reluctant else ()
        return [snr_db, *(snr_db + step for step in more)]

    def _allocate(self, tries: list[mimo.Design]) -> mimo.Design:
        """For equal power: each draw's first try with the most streams on, and those made equal."""
        if self.power_allocation != "equal":
            return tries[0]
        best = np.argmax([each.active.sum(axis=(1, 2)) for each in tries], axis=0)
        chosen = [tries[number][draw] for draw, number in enumerate(best)]
        design = stack_designs(chosen, best.shape, digital=scheme_info(self.scheme).digital)
        rf, baseband = design.rf_precoder, design.baseband_precoder
        baseband = unit_columns(baseband)
        lengths = np.linalg.norm(rf @ baseband, axis=-2, keepdims=True)
        baseband = at_full_power(rf, baseband / np.where(lengths > 0, lengths, 1))
        return replace(design, baseband_precoder=baseband)


@dataclass(frozen=True, eq=False)
class Decision:
    """What a policy sends on the ``known`` channels. Each part is worked out when it is asked for.

    ``beams`` has the phase codes where a table or training chose them, and not the scheme.
    """

    policy: Policy
    known: mimo.Channel
    design: mimo.Design
    beams: Beams | None = None

    @cached_property
    def expected(self) -> Reception:
        """What the design would achieve if the BS knew the truth."""
        return reception(self.known.matrix, self.design, self.policy.snr_db)

    @cached_property
    def loading(self) -> Loading:
        return self.policy.load(self.design.active, self.expected.sinr)

    @cached_property
    def codes(self) -> tuple[Array, Array] | None:
        """The BS's phase codes and the MSs', or None for a full-digital scheme."""
        policy, design = self.policy, self.design
        if self.beams:
            return self.beams.bs_codes, self.beams.ms_codes
        if scheme_info(policy.scheme).digital:
            return None
        bs_bits, ms_bits = policy.phase_bits, policy.ms_phase_bits
        ms_bits = bs_bits if ms_bits is None else ms_bits
        return phase_codes(design.rf_precoder, bs_bits), phase_codes(design.rf_combiners, ms_bits)
