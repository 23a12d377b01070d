"""What an MS does with the pilots on its RF chains. The receiver blocks are composed of these."""

from typing import Any

import numpy as np

from ...hw import ArrayCalibration, ArrayCapabilities
from ...mimo.estimation.estimators import Sounding, pilot_equalizer
from ...mimo.estimation.plan import TrainingPlan
from ...runtime import Block, param
from ...runtime.stream.frames import Array
from ..parameter_types import Count, check_user
from .layout import FIRST_TRAINING, Guard, Preamble, Spacing


class PilotParameters(Block):
    """What a receiver must know of the pilots among the data."""

    users: Count = param("The number of mobile stations (MSs) in the link.")
    user: int = param("The index of this MS, counted from 0.", default=0, ge=0)
    chains: Count = param("The number of RF chains.")
    streams: Count = param("The number of this user's streams.")
    spacing: Spacing = param(
        "The length of the data between two tracking pilots. 0 means that there are none.",
        default=64,
        unit="vectors",
    )
    guard: Guard = param(
        "How long to wait for the phase shifters to settle after a change.",
        default=0,
        unit="vectors",
    )
    phase_noise: float = param(
        "The growth of the phase's variance that the tracker expects.",
        default=1e-5,
        unit="rad²/vector",
        ge=0,
    )
    carrier_offset: float = param(
        "The rms frequency error that the tracker expects.", default=1e-3, unit="rad/vector", ge=0
    )

    def check(self) -> None:
        super().check()
        check_user(self.user, self.users)


class Equalizer:
    """Fits itself to each epoch's preamble, and then tracks the carrier's phase in the data."""

    def __init__(self, block: PilotParameters) -> None:
        from ...mimo.estimation.tracking import PhaseTracker
        from ...mimo.kernels import Product

        self._block, self._product_of = block, Product
        self._preamble = Preamble(block.users * block.streams, block.chains, block.guard)
        self._tracker = PhaseTracker(block.spacing, block.phase_noise, block.carrier_offset)
        self._step = _Step()
        self._product: Product | None = None

    def fit(self, chains: Array, weights: dict[str, Any]) -> Array | None:
        """Hear a frame of the preamble. After the last, return the baseband combiner.

        Of the controller's ``matrix`` it uses only which columns are zero: those streams are off.
        """
        if (heard := self._step.gather(chains, self._preamble.vectors)) is None:
            return None
        block = self._block
        first = block.user * block.streams
        pilots = self._preamble.pilots[:, first : first + block.streams]
        combiner, sinr = pilot_equalizer(
            heard[block.guard :], pilots, weights["matrix"].any(axis=0)
        )
        self._product = self._product_of(combiner.conj().T)
        self._tracker.restart(pilots, sinr)
        return combiner

    def apply(self, chains: Array) -> Array:
        """The equalized symbols in a frame of data, without the tracking pilots."""
        if self._product is None:
            raise ValueError("data came before any preamble; send it through a pilot_precoder")
        block = self._block
        symbols = block.buffer(len(chains), block.streams)
        self._product.apply(chains, symbols)
        return (
            self._tracker.apply(symbols, block.buffer(*symbols.shape)) if block.spacing else symbols
        )


class BeamSearch:
    """An MS's part in one epoch's training: the beams that it listens on, and what it reports.

    ``codebook`` is phase codes ``(beams, antennas, chains)``. Each chain has its own, because
    its shifters have their own errors.
    """

    def __init__(self, plan: TrainingPlan, array: ArrayCapabilities, codebook: Array) -> None:
        self._plan, self._codebook, self._step = plan, codebook, _Step()
        nominal = ArrayCalibration(array)
        beams = nominal.weights(nominal.codes(plan.ms_beams.T[..., None]))
        self._sounding = Sounding(plan, beams[..., 0].T)

    def codes(self, number: int) -> Array | None:
        """The codes for the step of this number, or None where the controller chooses them."""
        step = self._plan.steps[number - FIRST_TRAINING]
        if step.stage == "pilots":
            return None
        return self._codebook[self._sounding.beams(step), :, range(self._plan.ms_chains)].T

    def hear(self, number: int, chains: Array) -> dict[str, Any] | None:
        """Take a frame of that step, and return the feedback if any is now due."""
        plan = self._plan
        step = plan.steps[number - FIRST_TRAINING]
        if (heard := self._step.gather(chains, plan.length(step))) is None:
            return None
        if step.stage == "pilots":
            heard = self._sounding.steadied(heard)
            return {"measured": plan.despread(heard, step), "noise": plan.disturbance(heard)}
        self._sounding.hear(step, heard)
        if number < FIRST_TRAINING + len(plan.steps) - 2:
            return None
        indices, measured = self._sounding.report()
        return {"indices": indices, "measured": measured}


class _Step:
    """Joins the frames of one step."""

    def __init__(self) -> None:
        self._frames: list[Array] = []

    def gather(self, frame: Array, vectors: int) -> Array | None:
        """The whole step of that length, once its last frame is in."""
        self._frames.append(frame.astype(np.complex128))
        if sum(map(len, self._frames)) < vectors:
            return None
        whole, self._frames = np.concatenate(self._frames), []
        return whole
