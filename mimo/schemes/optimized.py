"""Phase-only RF stages and a baseband stage, chosen together for the weighted sum rate."""

import math

import numpy as np

from ..diagonalization import strongest_directions
from ..matrices import Complex, Real, adjoint, split_users, stack_users, whitener
from ..power import linear_snr
from ..weights import Design, at_full_power
from . import dual_uplink, hybd, wmmse
from .lbfgs import minimize
from .problem import Problem
from .shifters import BASEBAND_COST, Shifters

# Iterations at effort 1: of the climbs before and after F is fitted, and of that fit.
_FIRST_CLIMB, _SECOND_CLIMB, _FIT = 15, 40, 50
# Iterations after each round of quantizing, and at baseband.
_ROUND_CLIMB, _BASEBAND_ITERATIONS = 7, 40

# Shifters this coarse are fitted at once, since rounding would undo any finer work.
_COARSE_BITS = 3

# The part of the shifters that has been put on a state after each round.
_ROUNDS = (0.2, 0.35, 0.5, 0.62, 0.72, 0.8, 0.87, 0.92, 0.96, 0.985, 1.0)
_MS_ROUNDS = (0.3, 0.55, 0.75, 0.9, 1.0)


def design(problem: Problem) -> Design:
    """A gradient search over all the phases, never below ``hybd``."""
    scale = dual_uplink.search_scale(problem)
    search = Search(problem.channel * scale, problem)
    search.run(problem)
    rf, combiners = search.precoder.weights, search.combiners.weights
    equivalent = (adjoint(combiners) @ problem.channel @ rf)[None]
    stage = wmmse_baseband(problem, scale, equivalent, rf, combiners, search.mixture[None])
    found = Design(rf, stage[0][0], combiners, stage[1][0])
    return dual_uplink.best_design(problem, [hybd.design(problem)(problem.snr_db), found])


class Search:
    """F, W and the baseband part M of the dual uplink's beams W·M, as they improve."""

    free_iterations = 100  # of the climb, where F is not fitted
    #: A climb stops once its iterations improve the loss, on average, by less than this fraction.
    least_gain = 0.0

    def __init__(self, channel: Complex, problem: Problem) -> None:
        self.channel, self.weights = channel, problem.weights
        directions = strongest_directions(channel, problem.ms_chains)
        self.combiners = Shifters(directions, problem.ms_phase_bits, problem.ms_connectivity)
        listening = adjoint(self.combiners.weights) @ channel
        start = hybd.equal_gain_precoder(listening, problem.bs_chains, 0, problem.connectivity)
        self.precoder = Shifters(start, problem.phase_bits, problem.connectivity)
        modes = strongest_directions(listening @ start, problem.streams)
        self.mixture = dual_uplink.starting_beams(modes, self.weights) * math.sqrt(modes[:, 0].size)

    def run(self, problem: Problem) -> None:
        """Climb with free phases, and then put them on the shifters' states."""

        def times(iterations: int) -> int:
            return round(iterations * problem.effort)

        if not self.fits(problem):
            self.climb(times(self.free_iterations))
            self.quantize([self.precoder, self.combiners], _ROUNDS, times(_ROUND_CLIMB))
            return
        self.climb(times(_FIRST_CLIMB))
        if not 0 < problem.phase_bits <= _COARSE_BITS:
            self.precoder.fit(self.target(), times(_FIT), on_states=False)
            self.climb(times(_SECOND_CLIMB // 4 if problem.ms_phase_bits else _SECOND_CLIMB))
        self.quantize([self.combiners], _MS_ROUNDS, times(_ROUND_CLIMB))
        if problem.phase_bits:
            self.precoder.fit(self.target(), times(2 * _FIT), on_states=True)

    def fits(self, problem: Problem) -> bool:
        """Whether to fit F to :meth:`target`. Subarrays and very small arrays gain nothing."""
        antennas, chains = self.precoder.weights.shape
        return problem.connectivity == "full" and antennas >= 2 * chains

    def quantize(self, stages: list[Shifters], rounds: tuple[float, ...], iterations: int) -> None:
        """Fix these stages' phases a few at a time, and let the free ones make up for them."""
        if any(stage.bits for stage in stages):
            for part in rounds:
                for stage in stages:
                    stage.quantize(part)
                self.climb(iterations)

    def target(self) -> Complex:
        """A T for which the rate rises, to first order, with the power of T that F spans."""
        beams = dual_uplink.unit_power(self.combiners.weights @ self.mixture)
        arriving = adjoint(stack_users(adjoint(beams) @ self.channel))
        heard = adjoint(self.precoder.weights @ whitener(self.precoder.weights)) @ arriving
        _, errors, weighted = dual_uplink.weighted_errors(adjoint(heard) @ heard, self.weights)
        values, vectors = np.linalg.eigh(weighted @ errors)
        target: Complex = arriving @ (vectors * np.sqrt(np.maximum(values, 0.0)))
        return target

    def climb(self, iterations: int) -> None:
        if iterations:
            mixture = self.mixture.ravel().view(np.float64)
            start = np.concatenate([self.precoder.position(), self.combiners.position(), mixture])
            self.move(minimize(self.loss, start, iterations, self.least_gain))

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
        arriving = adjoint(stack_users(adjoint(beams) @ self.channel))
        listening = adjoint(rf)
        heard = listening @ arriving
        fit = np.linalg.solve(listening @ rf + BASEBAND_COST * np.eye(len(heard)), heard)
        rate, errors, weighted = dual_uplink.weighted_errors(adjoint(heard) @ fit, self.weights)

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
        beams = dual_uplink.unit_power(start)
        beams = wmmse.iterate(scale * white, beams, problem.weights, _BASEBAND_ITERATIONS)
        beams = dual_uplink.without_idle_streams(scale * white, beams)
        stages.append(dual_uplink.to_downlink(white * math.sqrt(linear_snr(problem.snr_db)), beams))
    precoders, beams = map(np.array, zip(*stages, strict=True))
    return at_full_power(rf, inputs @ precoders), outputs @ beams
