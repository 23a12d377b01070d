"""Receivers that learn from pilots."""

from typing import Any

import numpy as np

from ...hw import ArrayCalibration
from ...mimo.estimation import Sounding, pilot_equalizer
from ...runtime import Message, param
from ...runtime.frames import Array
from ..parameter_types import Count
from ..receive.combiner import Combiner
from .layout import (
    DATA,
    FIRST_TRAINING,
    PREAMBLE,
    Guard,
    Preamble,
    Spacing,
    Training,
    training_plan,
)


class PilotCombiner(Combiner, name="pilot_combiner"):
    """A combiner that fits its equalizer to each epoch's preamble, and tracks the carrier's phase.

    Of the controller's ``matrix`` it uses only which columns are zero: those streams are off.
    """

    users: Count = param("Mobile stations in the link.")
    spacing: Spacing = param("Data between tracking pilots; 0 is none.", default=64, unit="vectors")
    guard: Guard = param("The wait for shifters to settle.", default=0, unit="vectors")
    phase_noise: float = param(
        "The variance that the tracker expects the phase to gain.",
        default=1e-5,
        unit="rad²/vector",
        ge=0,
    )
    carrier_offset: float = param(
        "The rms frequency error that it expects.", default=1e-3, unit="rad/vector", ge=0
    )

    on_weights = None  # type: ignore[assignment]

    def nonlinearity(self) -> str:
        return "it learns from pilots and takes them out"

    def check(self) -> None:
        super().check()
        if self.user >= self.users:
            raise ValueError(f"user = {self.user} needs users > {self.user}, not {self.users}")

    def start(self) -> None:
        from ...mimo.tracking import PhaseTracker

        self._preamble = Preamble(self.users * self.streams, self.chains, self.guard)
        self._tracker = PhaseTracker(self.spacing, self.phase_noise, self.carrier_offset)
        self._heard: list[Array] = []
        self._equalizer = None
        super().start()

    def work(self, *arrays: Array) -> Any:
        if self.frame.step != DATA:
            return self._hear_pilots(*arrays)
        if self._equalizer is None:
            raise ValueError("data came before any preamble; send it through a pilot_precoder")
        symbols = super().work(*arrays)
        return (
            self._tracker.apply(symbols, self.buffer(*symbols.shape)) if self.spacing else symbols
        )

    def _hear_pilots(self, y: Array) -> None:
        from ...mimo.kernels import Product

        weights = self.receive("weights", step=PREAMBLE)
        self._steer(weights["codes"])
        if (received := self._gather(y, self._preamble.vectors)) is not None:
            first = self.user * self.streams
            pilots = self._preamble.pilots[:, first : first + self.streams]
            active = weights["matrix"].any(axis=0)
            equalizer, sinr = pilot_equalizer(received[self.guard :], pilots, active)
            self._equalizer = Product(equalizer.conj().T)
            self._tracker.restart(pilots, sinr)
            self._tell_realized(baseband=equalizer)

    def _gather(self, y: Array, vectors: int) -> Array | None:
        """The chains' output for a whole step of that length, once its last frame is in."""
        self._heard.append(self._to_chains(y).astype(np.complex128))
        if sum(map(len, self._heard)) < vectors:
            return None
        received, self._heard = np.concatenate(self._heard), []
        return received


class TrainingCombiner(PilotCombiner, name="training_combiner"):
    """A pilot combiner that also takes part in training.

    It picks its own DFT beams, and sends on ``feedback`` their ``indices`` with what it
    ``measured`` in the sweep; later, what it ``measured`` of the equivalent channel,
    and the ``noise`` on a chain.
    """

    training: Training = param("The fields of a TrainingPlan.")

    outputs = (*Combiner.outputs, Message("feedback", optional=True))  # type: ignore[assignment]

    def start(self) -> None:
        self._plan = training_plan(self.training)
        super().start()

    def _hear_pilots(self, y: Array) -> None:
        plan, number = self._plan, self.frame.step
        if number == PREAMBLE:
            return super()._hear_pilots(y)
        step = plan.steps[number - FIRST_TRAINING]
        if not self._heard:
            if number == FIRST_TRAINING:
                self._begin_training()
            if step.stage == "pilots":
                self._steer(self.receive("weights")["codes"])
            else:
                self._steer(self._codebook[self._sounding.beams(step), :, range(self.chains)].T)
        received = self._gather(y, plan.length(step))
        if received is not None and step.stage == "pilots":
            received = self._sounding.steadied(received)
            report = {"measured": plan.despread(received), "noise": plan.disturbance(received)}
            self.publish("feedback", report, step=number)
        elif received is not None:
            self._sounding.hear(step, received)
            if number == FIRST_TRAINING + len(plan.steps) - 2:
                indices, measured = self._sounding.report()
                self.publish("feedback", {"indices": indices, "measured": measured}, step=number)
        return None

    def _begin_training(self) -> None:
        assert self._array
        #: Codes ``(beams, antennas, chains)``: each chain has its own, as its shifters have errors.
        self._codebook: Array = self.receive("weights")["codebook"]
        nominal = ArrayCalibration(self._array.capabilities)
        beams = nominal.weights(nominal.codes(self._plan.ms_beams.T[..., None]))
        self._sounding = Sounding(self._plan, beams[..., 0].T)
