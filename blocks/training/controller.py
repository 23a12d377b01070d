"""A controller that never sees the channel."""

from collections import deque
from typing import NamedTuple

import numpy as np

from ... import mimo
from ...mimo.arrays import antenna_count
from ...mimo.estimation.estimators import SweepEstimator, consistent_channel
from ...mimo.estimation.plan import TrainingPlan
from ...mimo.matrices import adjoint, energy, reciprocal
from ...mimo.schemes import scheme_info
from ...runtime import Message, param
from ...runtime.stream.frames import Array
from ..control.controller import Controller
from ..control.policy import Decision
from ..control.steering import Beams
from ..extent import MESSAGE_BYTES
from ..messages import ESTIMATES, TRAINING_BEGINS, TRAINING_FEEDBACK
from .layout import FIRST_TRAINING, Training, training_plan


class _Acquired(NamedTuple):
    """What one round of training found: beams, and W^H·H and W^H·H·F through them.

    ``derated`` is W^H·H·F scaled for each user, as if its noise were that of ``snr_db``. ``kept``
    is the design of a scheme whose baseband stage cannot be redone for what was measured.
    """

    beams: Beams
    intermediate: Array
    equivalent: Array
    derated: Array
    kept: mimo.Design | None


class TrainingController(Controller, name="training_controller"):
    """Steers the arrays through training, and designs the link from the MSs' feedback alone.

    Its outputs are those of a ``controller``, and ``estimates``. ``rf`` also gets a message for
    each step of training.
    """

    training: Training = param(
        "The schedule of training, as a table of the fields of a `TrainingPlan`."
    )

    inputs = (  # type: ignore[assignment]
        Message("begin", holds=TRAINING_BEGINS),
        Message("feedback", count="users", holds=TRAINING_FEEDBACK),
    )
    outputs = (  # type: ignore[assignment]
        *Controller.outputs,
        Message("estimates", optional=True, holds=ESTIMATES),
    )

    @property
    def plan(self) -> TrainingPlan:
        return training_plan(self.training)

    def check(self) -> None:
        super().check()
        scheme = scheme_info(self.scheme)
        if scheme.digital or scheme.needs_paths:
            raise ValueError(
                f"training cannot serve scheme {self.scheme!r}; use a hybrid one without paths"
            )

    def message_bytes(self, port: str) -> float:
        (ms_chains, bs_chains), steps = self._chains(), len(self.plan.steps)
        bs, ms = antenna_count(self.bs_antennas), antenna_count(self.ms_antennas)
        more = {
            "rf": steps * (8 * bs * bs_chains + MESSAGE_BYTES),
            "ms": 8 * ms_chains * ms * ms,
            "estimates": 16 * self.users * ms_chains * (bs + bs_chains),
        }
        return super().message_bytes(port) + more.get(port, 0)

    def changed(self) -> None:
        super().changed()
        self._steering = self._known_arrays()
        self._plan = self.plan
        plan, bs = self._plan, self._steering.bs
        settings = range(1 + max(step.setting for step in plan.steps))
        self._bs_codes = [bs.codes(plan.bs_beams(setting)) for setting in settings]
        swept = np.hstack([bs.weights(codes) for codes in self._bs_codes[: plan.settings]])
        self._estimator = self._estimator_for(swept)
        beams = np.repeat(plan.ms_beams.T[..., None], plan.ms_chains, axis=-1)
        self._codebooks = [np.array([ms.codes(b) for b in beams]) for ms in self._steering.ms]
        self._acquired: deque[_Acquired] = deque(maxlen=self.feedback_delay + 1)

    def work(self) -> None:
        last = FIRST_TRAINING + len(self._plan.steps) - 1
        channel = self._sweep(last - 1)
        (design,) = self._policy.design(mimo.Channel(channel[None]), [self.snr_db])
        beams = self._steering.beams(design)
        reports = self._hear_pilots(beams, last)
        equivalent = np.array([report["measured"] for report in reports])
        derated = equivalent * self._derating(np.array([each["noise"] for each in reports]), beams)
        intermediate = adjoint(beams.combiners[0]) @ channel
        kept = self._policy.kept_baseband(channel[None], design, beams)
        self._acquired.append(_Acquired(beams, intermediate, equivalent, derated, kept))

        beams, intermediate, equivalent, derated, kept = self._acquired[0]
        self.publish("estimates", {"intermediate": intermediate, "equivalent": equivalent})
        channel = consistent_channel(derated, beams.precoder[0], beams.combiners[0])
        known = mimo.Channel(channel[None])
        design = kept or self._policy.design_baseband(derated[None], beams)
        self._send(Decision(self._policy, known, design, beams), known)

    def _estimator_for(self, swept: Array) -> SweepEstimator:
        return SweepEstimator(self._plan, swept, self.bs_antennas)

    def _hear_pilots(self, beams: Beams, step: int) -> list[dict[str, Array]]:
        """Steer to the beams that will carry the data, and wait for what each MS measures."""
        self.publish("rf", {"codes": beams.bs_codes[0], "training": True}, step=step)
        for user, codes in enumerate(beams.ms_codes[0]):
            self.publish(f"ms{user}", {"codes": codes}, step=step)
        return self._feedback(step)

    def _derating(self, measured: Array, beams: Beams) -> Array:
        """``(K, 1, 1)``: the amplitude that each user loses to noise that ``snr_db`` leaves out."""
        thermal = 10 ** (-self.snr_db / 10) * energy(beams.combiners[0]) / self._plan.ms_chains
        # The estimate's own error comes back as interference.
        total = measured[:, None, None] * (1 + 1 / self._plan.steps[-1].repeats)
        derating: Array = np.sqrt(thermal * reciprocal(np.maximum(total, thermal)))
        return derating

    def _sweep(self, last: int) -> Array:
        """Take the arrays through the search and the sweep, and estimate H from the reports."""
        plan = self._plan
        for user, codebook in enumerate(self._codebooks):
            self.publish(f"ms{user}", {"codebook": codebook}, step=FIRST_TRAINING)
        for number, step in enumerate(plan.steps[:-1], FIRST_TRAINING):
            codes = self._bs_codes[step.setting]
            self.publish("rf", {"codes": codes, "training": True}, step=number)
        reports = self._feedback(last)
        listened = []
        for report, ms, codebook in zip(reports, self._steering.ms, self._codebooks, strict=True):
            groups = np.reshape(report["indices"], (-1, plan.ms_chains))
            chains = range(plan.ms_chains)
            listened.append(np.hstack([ms.weights(codebook[g, :, chains].T) for g in groups]))
        measured = np.array([report["measured"] for report in reports])
        return self._estimator.estimate(np.array(listened), measured, 10 ** (-self.snr_db / 10))

    def _feedback(self, step: int) -> list[dict[str, Array]]:
        return [self.receive(f"feedback{user}", step=step) for user in range(self.users)]
