"""The blocks of an OFDM link that learns its channel. They mirror those of `blocks.training`."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ... import mimo
from ...mimo.estimation.band_plan import BandSweepEstimator, BandTrainingPlan
from ...mimo.estimation.estimators import consistent_channel
from ...mimo.matrices import adjoint
from ...mimo.schemes.band import SampledBand
from ...phy import ResourceGrid
from ...phy.ofdm.waveform import to_elements
from ...runtime import Frame, Message, Stream, param
from ...runtime.stream.frames import Array
from ..control.steering import Beams
from ..extent import Length
from ..messages import MS_WEIGHTS, PRECODER, REALIZED_ARRAY, TRAINING_BEGINS, TRAINING_FEEDBACK
from ..receive.analog_combiner import AnalogCombiner
from ..training.controller import TrainingController
from ..training.layout import DATA, FIRST_TRAINING, Training
from ..training.listening import BeamSearch
from ..training.source import TrainingSource
from .controller import WidebandController
from .grid import OnGrid
from .policy import BandDecision, Known, View
from .precoder import SubbandPrecoder
from .source import GridSource

# Longer steps are cut, so that no edge at the antennas has to hold them whole.
_FRAME_SYMBOLS = 4


class _Trains(OnGrid):
    training: Training = param(
        "The schedule of training, as a table of the fields of a `TrainingPlan`. Its lengths "
        "count resource elements."
    )

    @property
    def plan(self) -> BandTrainingPlan:
        return BandTrainingPlan(**self.training, subcarriers=self.grid.subcarriers)


class GridTrainingSource(TrainingSource, GridSource, name="grid_training_source"):
    """A grid source that opens each epoch with a marker, at which the precoder starts training."""

    replayable = True
    on_link = None  # type: ignore[assignment]


class SubbandTrainingPrecoder(_Trains, SubbandPrecoder, name="subband_training_precoder"):
    """A subband precoder that sends the symbols of training when a source's marker comes.

    It tells the controller so on ``begin``. Its other frames must be whole slots.
    """

    replayable = True
    inputs = (Stream("in", width="width"), Message("weights", holds=PRECODER))
    outputs = (
        Stream("out", width="chains", sample_rate="element_rate_hz"),
        Message("begin", optional=True, holds=TRAINING_BEGINS),
    )  # type: ignore[assignment]
    on_weights = None  # type: ignore[assignment]

    @property
    def element_rate_hz(self) -> float:
        return self.slot_elements / self.grid.slot_seconds

    def expected_length(self, arriving: Length) -> Length:
        return super().expected_length(arriving)._replace(pilots_per_epoch=self.plan.vectors)

    def start(self) -> None:
        super().start()
        self._plan, self._weighted = self.plan, -1

    def work(self, data: Array) -> Array | None:
        frame = self.frame
        if frame.step == FIRST_TRAINING:
            self._train()
            return None
        if len(data) % self.data_elements:
            raise ValueError(f"it needs whole slots of {self.data_elements}, not {len(data)}")
        if self._weighted != frame.epoch:
            self._weighted = frame.epoch
            super().on_weights(self.receive("weights"))
        return super().work(data)

    def _train(self) -> None:
        frame, longest = self.frame, _FRAME_SYMBOLS * self.grid.subcarriers
        self.publish("begin", {})
        for number, step in enumerate(self._plan.steps, FIRST_TRAINING):
            pilots = self._plan.pilots(step)
            for first in range(0, len(pilots), longest):
                self.emit("out", Frame(pilots[first : first + longest], frame.epoch, number))
        self._training_elements += self._plan.vectors
        # Sending whole frames has dropped the marker's tags, which belong to the data.
        for _, key, value in frame.tags:
            self.tag(key, value)


class OfdmTrainingCombiner(_Trains, AnalogCombiner, name="ofdm_training_combiner"):
    """An analog combiner that hears the symbols of training itself, and passes on only the data.

    It picks its own DFT beams, and sends on ``feedback`` what a training combiner does, with a
    value for each tooth of each chain's comb of subcarriers.
    """

    replayable = True
    inputs = (
        Stream("in", width="antenna_count", multiple="symbol_samples"),
        Message("weights", holds=MS_WEIGHTS),
    )
    outputs = (
        Stream("out", width="chains", sample_rate="sample_rate_hz"),
        Message("realized", optional=True, holds=REALIZED_ARRAY),
        Message("feedback", optional=True, holds=TRAINING_FEEDBACK),
    )  # type: ignore[assignment]
    on_weights = None  # type: ignore[assignment]

    @property
    def sample_rate_hz(self) -> float:
        return self.grid.sample_rate_hz

    def nonlinearity(self) -> str:
        return "it takes part in training"

    def expected_length(self, arriving: Length) -> Length:
        return arriving.without_pilots()

    def start(self) -> None:
        self._plan, self._steered_for = self.plan, (-1, DATA)
        super().start()

    def work(self, *arrays: Array) -> Any:
        epoch, step = self.frame.epoch, self.frame.step
        if self._steered_for != (epoch, step):
            self._steered_for = epoch, step
            self._begin(step)
        samples = self._to_chains(*arrays)
        if step == DATA:
            return samples
        elements = to_elements(self.grid, self._without_offset(samples, step))
        if feedback := self._search.hear(step, elements):
            feedback["measured"] = feedback["measured"].astype(np.complex64)
            self.publish("feedback", feedback, step=step)
        return None

    def _begin(self, step: int) -> None:
        if step == DATA:
            super().on_weights(self.receive("weights"))
            return
        if step == FIRST_TRAINING:
            assert self._array
            codebook = self.receive("weights")["codebook"]
            self._search = BeamSearch(self._plan, self._array.capabilities, codebook)
            self._turn: float | None = None
            self._looks: dict[int, list[Array]] = {}
            self._clock = 0
        codes = self._search.codes(step)
        self._steer(self.receive("weights")["codes"] if codes is None else codes)

    def _without_offset(self, samples: Array, step: int) -> Array:
        """Take out the carrier offset that the search's first look showed."""
        plan = self._plan
        if step - FIRST_TRAINING < plan.groups:
            self._looks.setdefault(step, []).append(samples.astype(np.complex128))
            return samples
        if self._turn is None:
            looks = [np.concatenate(frames) for frames in self._looks.values()]
            self._turn = plan.carrier_offset(looks, self.symbol_samples)
        times, self._clock = self._clock + np.arange(len(samples)), self._clock + len(samples)
        steady: Array = samples * np.exp(-1j * self._turn * times).astype(np.complex64)[:, None]
        return steady


class _Measured(View):
    """A channel of which only W^H·H·F is known, on each subcarrier."""

    def __init__(self, grid: ResourceGrid, equivalent: Array, beams: Beams) -> None:
        self.grid, self._equivalent, self._beams = grid, equivalent, beams

    def equivalents(self, *_: Array | None) -> Iterator[tuple[slice, Array]]:
        yield slice(None), self._equivalent

    def middle(self, design: mimo.Design) -> tuple[Array, mimo.Design]:
        at, beams = self.grid.subcarriers // 2, self._beams
        channel = consistent_channel(self._equivalent[at], beams.precoder[0], beams.combiners[0])
        return channel, mimo.WidebandDesign(*design.matrices).at(self.grid.subband_of[at])


class _Acquired(NamedTuple):
    """What one round of training found. ``derated`` is on each subcarrier, the rest by subband."""

    beams: Beams
    estimates: dict[str, Array]
    derating: Array
    derated: Array
    kept: mimo.WidebandDesign | None


class WidebandTrainingController(
    _Trains, WidebandController, TrainingController, name="wideband_training_controller"
):
    """Steers the arrays through training, and designs a wideband link from the feedback alone."""

    inputs = TrainingController.inputs
    outputs = TrainingController.outputs

    def message_bytes(self, port: str) -> float:
        return super().message_bytes(port) * (self.grid.subbands / 2 if port == "estimates" else 1)

    def work(self) -> None:
        plan, policy, grid = self.plan, self._policy, self.grid
        last = FIRST_TRAINING + len(plan.steps) - 1
        channel = self._sweep(last - 1)
        (design,) = policy.designs_for(SampledBand(channel), [self.snr_db])
        beams = self._steering.beams(policy.together([design]))
        reports = self._hear_pilots(beams, last)

        noise = np.array([each["noise"] for each in reports])
        measured = np.array([each["measured"] for each in reports], np.complex128)
        variance = noise / plan.steps[-1].repeats / plan.pilot_energy
        places = np.concatenate([self._centres, np.arange(grid.subcarriers)])
        centres, everywhere = np.split(
            plan.interpolate(measured, "pilots", variance, places), [grid.subbands]
        )
        estimates = {"intermediate": adjoint(beams.combiners[0]) @ channel, "equivalent": centres}
        derating = self._derating(noise, beams)
        acquired: Any = self._acquired
        kept = policy.kept_for(channel, design, beams)
        acquired.append(_Acquired(beams, estimates, derating, everywhere * derating, kept))

        beams, estimates, derating, derated, kept = acquired[0]
        self.publish("estimates", {k: v.astype(np.complex64, "C") for k, v in estimates.items()})
        design = kept or policy.baseband_for(estimates["equivalent"] * derating, beams)
        view = _Measured(grid, derated, beams)
        decision = BandDecision(policy, Known([view]), policy.together([design]), beams)
        self._publish(decision, decision.expected, view)

    @property
    def _centres(self) -> Array:
        """The subbands' centres, counted in subcarriers."""
        grid = self.grid
        return np.asarray((grid.subband_offsets_hz - grid.offsets_hz[0]) / grid.spacing_hz)

    def _estimator_for(self, swept: Array) -> Any:
        return BandSweepEstimator(self.plan, swept, self._centres)
