"""An MS's part in one epoch's training: the beams that it listens on, and what it reports."""

from collections.abc import Sequence

import numpy as np

from ...hw import ArrayCalibration, ArrayCapabilities
from ...mimo.estimation.band_plan import BandTrainingPlan
from ...mimo.estimation.estimators import Sounding
from ...mimo.estimation.plan import TrainingPlan, orthogonal_pilots
from ...phy import ResourceGrid
from ...phy.ofdm.waveform import to_elements
from ...runtime.stream.frames import Array
from ..messages import Feedback
from .bursts import TrainingBurst


class Listener:
    """Steps are numbered here from 0, as the plan has them.

    Args:
        bursts: Those in which training comes, if the MS must find their timing.
        array: The data sheet of its shifters. A full-digital MS has none.
        codebook: Phase codes ``(beams, antennas, chains)``. Each chain has its own, because its
            shifters have their own errors.

    Attributes:
        missed: Whether the latest burst was not found, so that nothing was measured in it.
    """

    def __init__(
        self,
        plan: TrainingPlan,
        grid: ResourceGrid | None,
        bursts: Sequence[TrainingBurst],
        array: ArrayCapabilities | None,
        codebook: Array | None,
    ) -> None:
        self._plan, self._grid, self._bursts, self._codebook = plan, grid, bursts, codebook
        self._nominal = ArrayCalibration(array) if array else None
        beams = plan.ms_beams
        if self._nominal:
            beams = self._nominal.weights(self._nominal.codes(beams.T[..., None]))[..., 0].T
        self._sounding = Sounding(plan, beams)
        self.missed = False
        #: The frames of each step that is not done with, and how many steps are.
        self._frames: dict[int, list[Array]] = {}
        self._done = self._clock = 0
        self._looks: list[Array] = []
        self._turn: float | None = None
        self._beams: list[int] | None = None
        stages = [step.stage for step in plan.steps]
        self._last_sweep = max((n for n, stage in enumerate(stages) if stage == "sweep"), default=0)

    def codes(self, number: int) -> Array | None:
        """The codes for a step that begins now, or None to leave the beams as they are set."""
        plan, step = self._plan, self._plan.steps[number]
        if step.stage == "pilots" or self._nominal is None or self._codebook is None:
            return None
        if step.stage == "beacon":  # Each chain has a wide beam of its own.
            self._beams = None
            return self._nominal.codes(orthogonal_pilots(len(self._codebook), plan.ms_chains))
        if self._bursts and step.group is None and not self._done:
            self._read(self._bursts[0], number)  # The search must be judged before its burst ends.
        before, self._beams = self._beams, self._sounding.beams(step)
        if self._beams == before:
            return None
        return self._codebook[self._beams, :, np.arange(plan.ms_chains)].T

    def hear(self, number: int, chains: Array) -> Feedback | None:
        """Take a frame of that step, and return the feedback if any is now due."""
        if number < self._done:  # the silence after a burst
            return None
        self._frames.setdefault(number, []).append(chains)
        count = sum(map(len, self._frames[number]))
        if not self._bursts:
            step = self._plan.steps[number]
            if count < self._samples(self._plan.length(step)):
                return None
            frames = self._frames.pop(number)
            samples = np.vstack(frames) if len(frames) > 1 else chains
            return self._measure(number, self._steadied(number, samples))
        burst = next(each for each in self._bursts if number in each.steps)
        if number < burst.steps[-1] or count < burst.heard_of_last:
            return None
        feedback = self._read(burst, number + 1)
        self._frames.clear()
        return feedback

    def _read(self, burst: TrainingBurst, stop: int) -> Feedback | None:
        """Find the burst in what has been heard of it, and measure its steps up to ``stop``."""
        heard = np.vstack([frame for frames in self._frames.values() for frame in frames])
        opening = sum(map(len, self._frames[burst.steps[0]]))
        payloads, self.missed = burst.read(heard, opening, whole=stop > burst.steps[-1])
        feedback = None
        for number in range(max(self._done, burst.steps[0]), stop):
            if number in payloads:
                feedback = self._measure(number, payloads[number])
        self._done = stop
        return feedback

    def _measure(self, number: int, samples: Array) -> Feedback | None:
        plan, grid = self._plan, self._grid
        step, self._done = plan.steps[number], number + 1
        heard: Array = to_elements(grid, samples) if grid else samples
        precision = np.complex64 if grid else np.complex128  # A band's reports are large.
        if step.stage == "pilots":
            heard = self._sounding.steadied(heard.astype(np.complex128))
            measured = plan.despread(heard, step).astype(precision)
            return {"measured": measured, "noise": plan.disturbance(heard)}
        self._sounding.hear(step, heard)
        if number < self._last_sweep:
            return None
        indices, measured = self._sounding.report()
        return {"indices": indices, "measured": measured.astype(precision)}

    def _samples(self, vectors: int) -> int:
        grid = self._grid
        return vectors // grid.subcarriers * grid.symbol_samples if grid else vectors

    def _steadied(self, number: int, samples: Array) -> Array:
        """OFDM's samples, without the carrier offset that the first look on each beam showed."""
        plan, grid = self._plan, self._grid
        if not (grid and isinstance(plan, BandTrainingPlan)):
            return samples
        if number < plan.groups:
            self._looks.append(samples.astype(np.complex128))
            if not plan.digital:
                return samples
        if self._turn is None:
            self._turn = plan.carrier_offset(self._looks, grid.symbol_samples, grid.prefix_samples)
        times, self._clock = self._clock + np.arange(len(samples)), self._clock + len(samples)
        steady: Array = samples * np.exp(-1j * self._turn * times).astype(np.complex64)[:, None]
        return steady
