"""Receivers that learn from pilots."""

from typing import Any

from ...runtime import Message, Stream, param
from ...runtime.stream.frames import Array
from ..extent import Length
from ..messages import MS_WEIGHTS, REALIZED_BASEBAND, REALIZED_MS, TRAINING_FEEDBACK
from ..receive.analog_combiner import AnalogCombiner
from ..roles import Role
from .layout import DATA, FIRST_TRAINING, PREAMBLE, Training, training_plan
from .listening import BeamSearch, Equalizer, PilotParameters


class PilotEqualizer(PilotParameters, name="pilot_equalizer"):
    """A baseband combiner that is fitted to each epoch's preamble, and tracks the carrier's phase.

    Of the controller's ``matrix`` it uses only which columns are zero: those streams are off.
    """

    roles = Role.RECEIVER
    replayable = True
    inputs = (Stream("in", width="chains"), Message("weights", holds=MS_WEIGHTS))
    outputs = (
        Stream("out", width="streams", per_call=True),
        Message("realized", optional=True, holds=REALIZED_BASEBAND),
    )

    def expected_length(self, arriving: Length) -> Length:
        return arriving.without_pilots()

    def start(self) -> None:
        self._equalizer = Equalizer(self)

    def work(self, chains: Array) -> Array | None:
        if self.frame.step == DATA:
            return self._equalizer.apply(chains)
        baseband = self._equalizer.fit(chains, self.receive("weights"))
        if baseband is not None and self.connected("realized"):
            self.publish("realized", {"baseband": baseband})
        return None


class PilotCombiner(PilotParameters, AnalogCombiner, name="pilot_combiner"):
    """Takes an MS's antennas to its streams: an analog combiner and a pilot equalizer in one."""

    roles = Role.FRONT_END | Role.RECEIVER
    replayable = True
    outputs = (
        Stream("out", width="streams", per_call=True),
        Message("realized", optional=True, holds=REALIZED_MS),
    )
    on_weights = None  # type: ignore[assignment]

    def nonlinearity(self) -> str:
        return "it learns from pilots and takes them out"

    def expected_length(self, arriving: Length) -> Length:
        return arriving.without_pilots()

    def start(self) -> None:
        self._equalizer = Equalizer(self)
        super().start()

    def work(self, *arrays: Array) -> Any:
        if self.frame.step == DATA:
            return self._equalizer.apply(self._to_chains(*arrays))
        weights = self.receive("weights", step=PREAMBLE)
        self._steer(weights["codes"])
        if (baseband := self._equalizer.fit(self._to_chains(*arrays), weights)) is not None:
            self._tell_realized(baseband=baseband)
        return None


class TrainingCombiner(PilotCombiner, name="training_combiner"):
    """A pilot combiner that also takes part in training.

    It picks its own DFT beams, and tells the controller what it measured through ``feedback``.
    """

    training: Training = param(
        "The schedule of training, as a table of the fields of a `TrainingPlan`."
    )

    replayable = True
    outputs = (  # type: ignore[assignment]
        *PilotCombiner.outputs,
        Message("feedback", optional=True, holds=TRAINING_FEEDBACK),
    )

    def start(self) -> None:
        self._plan = training_plan(self.training)
        self._steered_for: tuple[int, int] | None = None
        super().start()

    def work(self, *arrays: Array) -> Any:
        epoch, step = self.frame.epoch, self.frame.step
        if step < FIRST_TRAINING:
            return super().work(*arrays)
        if self._steered_for != (epoch, step):
            self._steered_for = epoch, step
            self._begin(step)
        if feedback := self._search.hear(step, self._to_chains(*arrays)):
            self.publish("feedback", feedback, step=step)
        return None

    def _begin(self, step: int) -> None:
        if step == FIRST_TRAINING:
            assert self._array
            codebook = self.receive("weights")["codebook"]
            self._search = BeamSearch(self._plan, self._array.capabilities, codebook)
        codes = self._search.codes(step)
        self._steer(self.receive("weights")["codes"] if codes is None else codes)
