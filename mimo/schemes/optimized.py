"""Phase-only RF stages and a baseband stage, chosen together for the weighted sum rate."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from ..diagonalization import strongest_directions
from ..matrices import Complex, Real, adjoint, join_users, split_users, whitener
from ..phases import phase_levels, phase_only, wiring
from ..power import linear_snr
from ..weights import Design, at_full_power
from . import hybd, uplink, wmmse
from .problem import Problem

# Iterations at effort 1: with all phases free, after each round of quantizing, and at baseband.
_FREE_ITERATIONS = 100
_ROUND_ITERATIONS = 7
_BASEBAND_ITERATIONS = 40

# The part of the shifters that has been put on a state after each round.
_ROUNDS = (0.2, 0.35, 0.5, 0.62, 0.72, 0.8, 0.87, 0.92, 0.96, 0.985, 1.0)

# Charging a little for baseband power keeps the search from beams that nearly cancel each other.
BASEBAND_COST = 1e-4


def design(problem: Problem) -> Design:
    """A gradient search over all the phases, never below ``hybd``."""
    scale = uplink.search_scale(problem)
    search = Search(problem.channel * scale, problem)
    search.run(problem)
    rf, combiners = search.precoder.weights, search.combiners.weights
    equivalent = (adjoint(combiners) @ problem.channel @ rf)[None]
    stage = wmmse_baseband(problem, scale, equivalent, rf, combiners, search.mixture[None])
    found = Design(rf, stage[0][0], combiners, stage[1][0])
    return uplink.best_design(problem, [hybd.design(problem)(problem.snr_db), found])


class Shifters:
    """The phases of an RF stage ``(..., antennas, chains)``, of which the free ones can move."""

    def __init__(self, start: Complex, bits: int, connectivity: str) -> None:
        antennas, chains = start.shape[-2:]
        wired = np.broadcast_to(wiring(antennas, chains, connectivity), start.shape)
        self.bits = bits
        # Repeated beams, and real ones on a real channel, are saddle points: start a little aside.
        dither = np.exp(0.02j * np.sin(np.arange(start.size) ** 2.0)).reshape(start.shape)
        self.weights = np.ascontiguousarray(phase_only(start * dither, 0, connectivity))
        self.free = np.flatnonzero(wired)
        self.count = len(self.free)
        self.modulus = 1.0 / math.sqrt(antennas)
        # The rate's curvature in a phase is about 1/(antennas on the chain). In these units it is
        # about 1, as in the baseband variables, which the search needs to converge quickly.
        self.unit = math.sqrt(wired[..., 0].sum(axis=-1).max())

    def position(self) -> Real:
        return np.angle(self.weights.flat[self.free]) / self.unit

    def move(self, position: Real) -> None:
        self.weights.reshape(-1)[self.free] = self.modulus * np.exp((1j * self.unit) * position)

    def slope(self, gradient: Complex) -> Real:
        """The gradient in :meth:`position`, from that in the weights."""
        return (gradient * self.weights.conj()).imag.take(self.free) * self.unit

    def quantize(self, part: float) -> None:
        """Fix the phases that are nearest to a state, until ``part`` of them are fixed."""
        if not self.bits:
            return
        step = 2 * np.pi / phase_levels(self.bits)
        phases = np.angle(self.weights.flat[self.free])
        nearest = step * np.rint(phases / step)
        order = np.argsort(np.abs(phases - nearest), kind="stable")
        fixed, loose = np.split(order, [len(order) - int((1.0 - part) * self.count)])
        self.weights.flat[self.free[fixed]] = self.modulus * np.exp(1j * nearest[fixed])
        self.free = np.sort(self.free[loose])


class Search:
    """F, W and the baseband part M of the dual uplink's beams W·M, as they improve."""

    free_iterations = _FREE_ITERATIONS

    def __init__(self, channel: Complex, problem: Problem) -> None:
        self.channel, self.uplink, self.weights = channel, adjoint(channel), problem.weights
        directions = strongest_directions(channel, problem.ms_chains)
        self.combiners = Shifters(directions, problem.ms_phase_bits, problem.ms_connectivity)
        listening = adjoint(self.combiners.weights) @ channel
        start = hybd.equal_gain_precoder(listening, problem.bs_chains, 0, problem.connectivity)
        self.precoder = Shifters(start, problem.phase_bits, problem.connectivity)
        modes = strongest_directions(listening @ start, problem.streams)
        self.mixture = uplink.starting_beams(modes, self.weights) * math.sqrt(modes[:, 0].size)

    def run(self, problem: Problem) -> None:
        """Climb with free phases, and then put them on the shifters' states a few at a time."""
        self.climb(round(self.free_iterations * problem.effort))
        if problem.phase_bits or problem.ms_phase_bits:
            for part in _ROUNDS:
                self.precoder.quantize(part)
                self.combiners.quantize(part)
                if part < 1.0:
                    self.climb(round(_ROUND_ITERATIONS * problem.effort))

    def climb(self, iterations: int) -> None:
        if iterations:
            mixture = self.mixture.ravel().view(np.float64)
            start = np.concatenate([self.precoder.position(), self.combiners.position(), mixture])
            self.move(_minimize(self.loss, start, iterations))

    def move(self, position: Real) -> None:
        first = len(self.precoder.free)
        second = first + len(self.combiners.free)
        self.precoder.move(position[:first])
        self.combiners.move(position[first:second])
        self.mixture = position[second:].copy().view(np.complex128).reshape(self.mixture.shape)

    def loss(self, position: Real) -> tuple[float, Real]:
        """Minus the weighted sum rate with the best B, and its gradient."""
        self.move(position)
        rf, combiners = self.precoder.weights, self.combiners.weights
        beams = combiners @ self.mixture
        norm = float(np.linalg.norm(beams))
        beams /= norm
        arriving = join_users(self.uplink @ beams)
        listening = adjoint(rf)
        heard = listening @ arriving
        fit = np.linalg.solve(listening @ rf + BASEBAND_COST * np.eye(len(heard)), heard)
        rate, errors, weighted = uplink.weighted_errors(adjoint(heard) @ fit, self.weights)

        pull = fit @ (-2.0 * weighted @ errors)
        by_rf = (arriving - rf @ fit) @ adjoint(pull)
        by_beams = self.channel @ split_users(rf @ pull, len(beams))
        by_beams = (by_beams - np.vdot(beams, by_beams).real * beams) / norm
        slopes = [
            self.precoder.slope(by_rf),
            self.combiners.slope(by_beams @ adjoint(self.mixture)),
            (adjoint(combiners) @ by_beams).ravel().view(np.float64),
        ]
        return -float(rate), np.concatenate(slopes)


def _minimize(loss: Callable[[Real], tuple[float, Real]], start: Real, iterations: int) -> Real:
    from scipy.optimize import minimize

    options = {"maxiter": iterations, "maxcor": 6, "ftol": 1e-9, "gtol": 1e-9}
    # NumPy and SciPy each bring a BLAS. Taking turns, their spinning threads cost a factor of ten.
    with _thread_pools().limit(limits=1):
        return np.asarray(minimize(loss, start, jac=True, method="L-BFGS-B", options=options).x)


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def wmmse_baseband(
    problem: Problem,
    scale: float,
    equivalents: Complex,
    rf: Complex,
    combiners: Complex,
    mixtures: Complex,
) -> tuple[Complex, Complex]:
    """B and M for each of several W^H·H·F, by WMMSE from the beams W·``mixtures``.

    ``scale`` is the amplitude that the search gave the channel.
    """
    inputs, outputs = whitener(rf), whitener(combiners)
    starts = adjoint(combiners @ outputs) @ combiners @ mixtures
    stages = []
    for white, start in zip(adjoint(outputs) @ equivalents @ inputs, starts, strict=True):
        beams = uplink.unit_power(start)
        beams = wmmse.iterate(scale * white, beams, problem.weights, _BASEBAND_ITERATIONS)
        beams = uplink.without_idle_streams(scale * white, beams)
        stages.append(uplink.to_downlink(white * math.sqrt(linear_snr(problem.snr_db)), beams))
    precoders, beams = map(np.array, zip(*stages, strict=True))
    return at_full_power(rf, inputs @ precoders), outputs @ beams
