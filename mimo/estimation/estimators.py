"""Channel estimates from the measurements that a `TrainingPlan` yields."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..arrays import ArraySize, grid
from ..matrices import Complex, Real, adjoint, energy, reciprocal, unit_columns
from .band_plan import BandTrainingPlan
from .plan import Step, TrainingPlan

#: Directions that the beams span this weakly, relative to the strongest, are left unestimated.
_WEAKEST = 1e-2
#: The angular power spectrum is smoothed over about this many beamwidths.
_SMOOTHING = 1.5


class Sounding:
    """One MS's side of one round of training: it hears each step, and reports what it measured.

    ``beams`` is the MS's codebook as its shifters form it, ``(ms_antennas, ms_antennas)``.
    """

    def __init__(self, plan: TrainingPlan, beams: Complex) -> None:
        self._plan, self._beams = plan, beams
        self._energies = np.zeros((2, beams.shape[1]))
        self._chosen: list[int] | None = None
        self._sweep: list[tuple[Step, float, Complex]] = []
        #: Steps of one length, with their middles, that wait to be despread in one product.
        self._waiting: list[tuple[Step, float, Complex]] = []
        self._clock, self._turn = 0, 0.0

    def beams(self, step: Step) -> list[int]:
        """The DFT indices to listen on during a step of the search or the sweep."""
        if step.group is not None:
            return self._plan.group_beams(step.group)
        if self._chosen is None:
            self._despread()
            self._chosen = self._strongest()
        return self._chosen

    def hear(self, step: Step, received: Complex) -> None:
        """Take in the chains' output ``(vectors, ms_chains)`` for a whole step."""
        if self._waiting and len(received) != len(self._waiting[0][2]):
            self._despread()
        middle = self._clock + (len(received) + self._plan.guard) / 2
        self._waiting.append((step, middle, np.array(received, np.complex128)))
        self._clock += len(received)
        if isinstance(self._plan, BandTrainingPlan):  # Its pilots differ from step to step.
            self._despread()

    def report(self) -> tuple[list[int], Complex]:
        """The sweep's DFT indices, and its measurements ``(indices, settings × bs_chains)``."""
        self._despread()
        plan = self._plan
        groups = 1 if plan.searches else plan.groups
        shape = (-1, groups * plan.settings)
        times = np.reshape([time for _, time, _ in self._sweep], shape)
        repeats = np.reshape([step.repeats for step, _, _ in self._sweep], shape)
        measured = np.array([each for _, _, each in self._sweep]).reshape(*times.shape, -1)
        if len(times) == 2:
            lag = np.mean(times[1] - times[0])
            self._turn = float(np.angle(np.vdot(measured[0], measured[1])) / lag)
            measured = measured * np.exp(-1j * self._turn * times)[..., None]
        mean = (measured * (repeats / repeats.sum(axis=0))[..., None]).sum(axis=0)
        rows = mean.reshape(groups, plan.settings, plan.ms_chains, -1).swapaxes(1, 2)
        firsts = self._sweep[: groups * plan.settings : plan.settings]
        indices = [index for step, _, _ in firsts for index in self.beams(step)]
        return indices, rows.reshape(len(indices), -1)

    def steadied(self, received: Complex) -> Complex:
        """Later samples ``(vectors, ms_chains)`` without the carrier offset that `report` found.

        Where no sweep has told it, the repeats among these samples do.
        """
        plan = self._plan
        if plan.digital or plan.beacons:
            repeats, pilots, self._turn = plan.steps[-1].repeats, received[plan.guard :], 0.0
            for apart in (1, repeats // 2) if repeats > 1 else ():
                lag = apart * len(pilots) // repeats
                echo = np.vdot(pilots[:-lag], pilots[lag:]) * np.exp(-1j * self._turn * lag)
                self._turn += float(np.angle(echo)) / lag
        steady: Complex = received * np.exp(-1j * self._turn * np.arange(len(received)))[:, None]
        return steady

    def _despread(self) -> None:
        """Measure the steps that are waiting."""
        waiting, self._waiting = self._waiting, []
        if len(waiting) > 1:
            measured = self._plan.despread(np.array([received for _, _, received in waiting]))
        elif waiting:
            measured = self._plan.despread(waiting[0][2], waiting[0][0])[None]
        else:
            return
        pairs = list(zip(waiting, measured, strict=True))
        self._sweep += [(step, at, each) for (step, at, _), each in pairs if step.stage != "search"]
        if searched := [n for n, (step, _, _) in enumerate(waiting) if step.stage == "search"]:
            beams = [self.beams(waiting[n][0]) for n in searched]
            np.add.at(self._energies[0], beams, energy(measured[searched], -1)[..., 0])
            np.add.at(self._energies[1], beams, 1)

    def _strongest(self) -> list[int]:
        # Coarse shifters make some beams the same, and a second copy would waste a chain.
        beams = unit_columns(self._beams)
        copies = np.triu(np.abs(adjoint(beams) @ beams) > 0.9, 1).any(axis=0)
        power = np.where(copies, -1.0, self._energies[0] / self._energies[1])
        return [int(index) for index in np.argsort(-power, kind="stable")[: self._plan.ms_chains]]


class SweepEstimator:
    """The controller's side: from every MS's report to an estimate of H.

    Args:
        bs_beams: F for each setting of the sweep, side by side, as the shifters form them.
        bs_array: The BS's size or ``(rows, columns)``, which sets the angular domain.
    """

    def __init__(self, plan: TrainingPlan, bs_beams: Complex, bs_array: ArraySize) -> None:
        self._plan, self._panel = plan, grid(bs_array)
        self._inverse = np.linalg.pinv(bs_beams, _WEAKEST).astype(np.complex128)
        sweep = [step for step in plan.steps if step.stage == "sweep"]
        repeats = sum(step.repeats for step in sweep if step[:3] == sweep[0][:3])
        self._energy = repeats * plan.pilot_energy

    def estimate(
        self, ms_beams: Complex, measured: Complex, noise_power: float, at: Real | None = None
    ) -> Complex:
        """H ``(K, N_MS, N_BS)``, which is zero in the directions that an MS did not listen to.

        ``ms_beams`` ``(K, N_MS, beams)`` are those that gave ``measured`` ``(K, beams, pilots)``.
        Over a band, H has a leading axis for the subcarriers ``at``, which may be halves.
        """
        plan, noise = self._plan, noise_power / self._energy * energy(ms_beams, -2)
        if isinstance(plan, BandTrainingPlan):
            assert at is not None
            swept = plan.interpolate(measured, "sweep", noise.mean(axis=(1, 2)), at)
            rows = (swept.reshape(-1, swept.shape[-1]) @ self._inverse).reshape(
                *swept.shape[:3], -1
            )
        else:
            rows = measured @ self._inverse
            if plan.estimator == "sparse":
                gain = energy(self._inverse).item() / plan.bs_antennas
                rows = shrink_in_angle(rows, gain * noise.mT, self._panel)
        return np.asarray(np.linalg.pinv(adjoint(ms_beams), _WEAKEST) @ rows, np.complex128)


def shrink_in_angle(rows: Complex, noise: Real, panel: tuple[int, int]) -> Complex:
    """Wiener-filter ``(..., antennas)`` over departure angle, given each entry's noise variance.

    Paths leave in clusters, so most directions hold noise alone. The filter takes each
    direction's power from its neighbourhood. The grid is twice as fine as the beams, so that a
    path between two beams is treated as one on a beam is.
    """
    fine = tuple(2 * size if size > 1 else 1 for size in panel)
    spectrum = np.fft.fft2(rows.reshape(*rows.shape[:-1], *panel), fine)
    # Smoothing the spectrum is tapering its autocorrelation. Two axes share the width.
    width = _SMOOTHING if min(panel) == 1 else _SMOOTHING / 3
    tapers = [np.exp(-2 * (2 * np.pi * width * np.fft.fftfreq(size)) ** 2) for size in fine]
    power = np.fft.fft2(np.fft.ifft2(np.abs(spectrum) ** 2) * np.outer(*tapers)).real
    gain = np.clip(1 - rows.shape[-1] * noise[..., None] * reciprocal(power), 1e-3, 1)
    kept: Complex = np.fft.ifft2(spectrum * gain)[..., : panel[0], : panel[1]]
    return kept.reshape(rows.shape)


def consistent_channel(equivalent: Complex, precoder: Complex, combiners: Complex) -> Complex:
    """The smallest H ``(K, N_MS, N_BS)`` whose W^H·H·F is ``equivalent``, for the rate formulas."""
    channel: Complex = np.linalg.pinv(adjoint(combiners)) @ equivalent @ np.linalg.pinv(precoder)
    return channel


def error_energies(estimate: ArrayLike, truth: ArrayLike) -> tuple[float, float]:
    """‖estimate − truth‖² and ‖truth‖² over ``(K, rows, columns)``.

    Each user's common phase is taken out: it is that of an oscillator, and no part of the channel.
    """
    guess, true = np.asarray(estimate, np.complex128), np.asarray(truth, np.complex128)
    turn = np.exp(1j * np.angle((true * guess.conj()).sum(axis=(-2, -1), keepdims=True)))
    return float(energy(guess * turn - true).sum()), float(energy(true).sum())


def retimed(estimate: Complex, truth: NDArray[Any], offsets_hz: Real) -> Complex:
    """``(frequencies, K, rows, columns)`` with each user's delay against the truth taken out.

    That delay is the MS's timing, and no part of the channel.
    """
    if len(offsets_hz) < 2:
        return estimate
    agreement = (truth * estimate.conj()).sum(axis=(-2, -1)).T
    # Turns of phase from one frequency to the next: all over the circle, and then about the best.
    places = (offsets_hz - offsets_hz[0]) / (offsets_hz[1] - offsets_hz[0])
    turns, reach = np.zeros((len(agreement), 1)), np.pi
    for count in (4 * len(places), 32, 32):
        tried = turns + np.linspace(-reach, reach, count + 1)
        fits = abs(np.exp(-1j * tried[..., None] * places) @ agreement[..., None])[..., 0]
        turns, reach = np.take_along_axis(tried, fits.argmax(1)[:, None], 1), 2 * reach / count
    aligned: Complex = estimate * np.exp(1j * turns * places).T[..., None, None]
    return aligned
