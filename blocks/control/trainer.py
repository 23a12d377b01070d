"""The BS's part in training: it steers the arrays, and learns the channel from the feedback."""

from collections import deque
from dataclasses import replace

import numpy as np

from ...mimo.arrays import ArraySize, grid
from ...mimo.estimation.estimators import SweepEstimator, consistent_channel, shrink_in_angle
from ...mimo.estimation.plan import DESIGNED, TrainingPlan
from ...mimo.matrices import adjoint, energy, reciprocal
from ...runtime import Block
from ...runtime.stream.frames import Array
from ..messages import Estimates, Feedback
from ..station.layout import FIRST_TRAINING
from .policy import Decision, Policy
from .steering import Beams, Steering
from .views import Wide, view_of_matrices


class Trainer:
    """Talks to the arrays and to the MSs through the ports of a controller ``block``.

    Args:
        steering: What it knows of the arrays, unless they are full-digital.
        learned: What it has learned and not yet used. It outlasts a live change.
    """

    def __init__(
        self,
        block: Block,
        policy: Policy,
        plan: TrainingPlan,
        steering: Steering | None,
        users: int,
        bs_antennas: ArraySize,
        learned: deque[tuple[Decision, Estimates]],
    ) -> None:
        self._block, self._policy, self._plan, self._steering = block, policy, plan, steering
        self._users, self._panel = range(users), grid(bs_antennas)
        self._noise_power, self._last = 10 ** (-policy.snr_db / 10), len(plan.steps) - 1
        self._learned = learned
        # The subbands' centres, counted in subcarriers.
        self._centres = np.zeros(1)
        if band := policy.grid:
            self._centres = (band.subband_offsets_hz - band.offsets_hz[0]) / band.spacing_hz
        if steering:
            bs, settings = steering.bs, {step.setting for step in plan.steps} - {DESIGNED}
            self._bs_codes = {setting: bs.codes(plan.bs_beams(setting)) for setting in settings}
            swept = np.hstack([bs.weights(self._bs_codes[n]) for n in range(plan.settings)])
            self._estimator = SweepEstimator(plan, swept, bs_antennas)
            beams = np.repeat(plan.ms_beams.T[..., None], plan.ms_chains, axis=-1)
            self._codebooks = [np.array([ms.codes(b) for b in beams]) for ms in steering.ms]

    def train(self) -> tuple[Decision, Estimates]:
        """Go through one epoch's training. The decision is the oldest that is kept."""
        self._learned.append(
            self._with_beams(self._steering) if self._steering else self._digital()
        )
        return self._learned[0]

    def _with_beams(self, steering: Steering) -> tuple[Decision, Estimates]:
        policy, band = self._policy, self._policy.grid
        channel = self._sweep(steering)
        swept = view_of_matrices(channel, band)
        (aim,) = policy.aim(swept, [policy.snr_db])
        beams = steering.beams(aim.design)
        self._steer_bs(self._last, beams.bs_codes[0])
        for user, codes in enumerate(beams.ms_codes[0]):
            self._block.publish(f"ms{user}", {"codes": codes}, step=FIRST_TRAINING + self._last)
        everywhere = np.arange(band.subcarriers if band else 0)
        responses, _, derating = self._pilots(beams, np.concatenate([self._centres, everywhere]))
        equivalent, on_subcarriers = np.split(responses, [len(self._centres)])
        derated = equivalent * derating
        design = policy.kept_baseband(swept, aim, beams)
        design = design or policy.behind(beams, derated[None], aim.schedules)
        # The formula takes H, and any will do that has this W^H·H·F. A band needs it for a picture.
        pictured = derated[[len(derated) // 2]]
        known = view_of_matrices(
            consistent_channel(pictured, beams.precoder[0], beams.combiners[0]), band
        )
        if isinstance(known, Wide):
            known = replace(known, measured=on_subcarriers * derating)
        intermediate = adjoint(beams.combiners[0]) @ channel
        estimates: Estimates = {"intermediate": intermediate, "equivalent": equivalent}
        return Decision(policy, known, design, beams), estimates

    def _digital(self) -> tuple[Decision, Estimates]:
        """Every antenna sends pilots of its own, which give H at once."""
        policy = self._policy
        for user in self._users:
            self._block.publish(f"ms{user}", {"codebook": None}, step=FIRST_TRAINING)
        for number in range(self._last + 1):
            self._steer_bs(number, None)
        channel, variance, derating = self._pilots(None, self._centres)
        if self._plan.estimator == "sparse" and not policy.grid:
            channel = shrink_in_angle(channel, variance[:, None, None], self._panel)
        known = view_of_matrices(channel * derating, policy.grid)
        return policy.decide(known), {"equivalent": channel}

    def _sweep(self, steering: Steering) -> Array:
        """Take the arrays through the search and the sweep, and estimate H in each subband."""
        plan = self._plan
        for user, codebook in enumerate(self._codebooks):
            self._block.publish(f"ms{user}", {"codebook": codebook}, step=FIRST_TRAINING)
        for number, step in enumerate(plan.steps[:-1]):
            self._steer_bs(number, self._bs_codes[step.setting])
        reports, listened = self._feedback(self._last - 1), []
        for report, ms, codebook in zip(reports, steering.ms, self._codebooks, strict=True):
            groups = np.reshape(report["indices"], (-1, plan.ms_chains))
            chains = range(plan.ms_chains)
            listened.append(np.hstack([ms.weights(codebook[g, :, chains].T) for g in groups]))
        measured = np.array([report["measured"] for report in reports])
        given = np.array(listened), measured, self._noise_power, self._centres
        channel = self._estimator.estimate(*given)
        return channel.reshape(-1, *channel.shape[-3:])

    def _pilots(self, beams: Beams | None, at: Array) -> tuple[Array, Array, Array]:
        """W^H·H·F at these subcarriers, the variance of each user's measurements, and its derating.

        That is ``(K, 1, 1)``: the amplitude that a user loses to noise that ``snr_db`` leaves out.
        """
        plan, reports = self._plan, self._feedback(self._last)
        noise, repeats = np.array([each["noise"] for each in reports]), plan.steps[-1].repeats
        measured = np.array([each["measured"] for each in reports], np.complex128)
        variance = noise / repeats / plan.pilot_energy
        gain = energy(beams.combiners[0]) / plan.ms_chains if beams else np.ones(1)
        thermal = self._noise_power * gain
        # The estimate's own error comes back as interference.
        total = noise[:, None, None] * (1 + 1 / repeats)
        derating = np.sqrt(thermal * reciprocal(np.maximum(total, thermal)))
        return plan.responses(measured, variance, at), variance, derating

    def _steer_bs(self, number: int, codes: Array | None) -> None:
        self._block.publish("rf", {"codes": codes, "training": True}, step=FIRST_TRAINING + number)

    def _feedback(self, number: int) -> list[Feedback]:
        step = FIRST_TRAINING + number
        return [self._block.receive(f"feedback{user}", step=step) for user in self._users]
