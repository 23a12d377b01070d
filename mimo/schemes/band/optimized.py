"""The phases of both RF stages, searched for the mean rate over a band, and WMMSE at baseband."""

import math
from dataclasses import replace

import numpy as np

from ...channels.band import Band, SampledBand, spread
from ...diagonalization import strongest_directions
from ...matrices import Complex, Real, adjoint, energy, reciprocal
from ...rates import user_rates
from ...weights import Design, WidebandDesign
from .. import dual_uplink, optimized
from ..hybd import equal_gain_precoder
from ..problem import DesignAtSnr, Problem
from ..shifters import BASEBAND_COST, Shifters
from . import hybd

_MOST_FREQUENCIES = 66


def design(band: Band, problem: Problem) -> DesignAtSnr:
    """A gradient search over all the phases, never below ``hybd``."""
    picks = spread(band.shape[0], _MOST_FREQUENCIES)
    sample = band.through(picks=picks).astype(np.complex128)
    plain = hybd.design(band, problem)

    def at_snr(snr_db: float) -> Design:
        # One scale for all frequencies, from a channel that has each user's mean power.
        typical = replace(problem, snr_db=snr_db, channel=np.sqrt(energy(sample).mean(axis=0)) + 0j)
        scale = dual_uplink.search_scale(typical)
        search = _Search(sample * scale, problem)
        search.run(problem)
        found = _with_baseband(band, typical, scale, search, picks)

        def rate(design: Design) -> float:
            rf, baseband, combiners, receivers = design.matrices
            sampled = WidebandDesign(rf, baseband[picks], combiners, receivers[picks])
            return float(user_rates(sample, sampled, snr_db).mean(axis=0) @ problem.weights)

        return max(plain(snr_db), found, key=rate)

    return at_snr


class _Search(optimized.Search):
    """The narrowband search, with the beams' baseband part and their power for each frequency."""

    free_iterations = 160

    def __init__(self, channel: Complex, problem: Problem) -> None:
        self.weights = problem.weights
        wide = hybd.side_by_side(channel).astype(np.complex128, copy=False)
        # The two passes over the channel take most of the time, and half as much in 32 bits.
        self.wide = wide.astype(np.complex64)
        start = strongest_directions(wide, problem.ms_chains)
        self.combiners = Shifters(start, problem.ms_phase_bits, problem.ms_connectivity)
        rows = hybd.directions(SampledBand(channel), self.combiners.weights, len(channel))
        start = equal_gain_precoder(rows, problem.bs_chains, 0, problem.connectivity)
        self.precoder = Shifters(start, problem.phase_bits, problem.connectivity)
        equivalent = adjoint(self.combiners.weights) @ channel @ start
        modes = strongest_directions(equivalent, problem.streams)
        # At this size the mean rate's curvature in the mixture is about 1, as it is in the phases.
        size = math.sqrt(modes[0, :, 0].size / len(modes))
        self.mixture = np.array([size * dual_uplink.starting_beams(m, self.weights) for m in modes])

    def fits(self, problem: Problem) -> bool:
        """The band's streams arrive from more directions than F can span."""
        return False

    def loss(self, position: Real) -> tuple[float, Real]:
        self.move(position)
        rf, combiners = self.precoder.weights, self.combiners.weights
        count, users, chains, streams = self.mixture.shape
        overlap = adjoint(combiners) @ combiners @ self.mixture
        power = (self.mixture.conj() * overlap).real.sum(axis=(1, 2, 3), keepdims=True)
        shrink = reciprocal(np.sqrt(power))
        mixture: Complex = self.mixture * shrink

        rows = adjoint(combiners).astype(np.complex64) @ self.wide
        rows = rows.reshape(users * chains * count, -1).astype(np.complex128)
        equivalent = (rows @ rf).reshape(users, chains, count, -1).transpose(2, 0, 1, 3)
        heard = adjoint((adjoint(mixture) @ equivalent).reshape(count, users * streams, -1))
        gram = adjoint(rf) @ rf + BASEBAND_COST * np.eye(rf.shape[1])
        fit = np.linalg.inv(gram) @ heard
        rates, errors, weighted = dual_uplink.weighted_errors(adjoint(heard) @ fit, self.weights)

        pull = fit @ (-2.0 / count * weighted @ errors)
        pulls = pull.mT.reshape(count, users, streams, -1)
        by_equivalent = (mixture @ pulls.conj()).transpose(1, 2, 0, 3).reshape(len(rows), -1)
        by_rf = (adjoint(by_equivalent) @ rows).conj().T - rf @ (fit @ adjoint(pull)).sum(axis=0)
        by_rows = by_equivalent.conj().astype(np.complex64) @ rf.T.astype(np.complex64)
        by_combiners = self.wide @ by_rows.reshape(users, chains, -1).mT
        by_mixture = equivalent @ pulls.mT
        # Each frequency's beams are scaled to unit power, which takes out the part along them.
        along = (mixture.conj() * by_mixture).real.sum(axis=(1, 2, 3), keepdims=True)
        by_combiners = by_combiners - combiners @ (along * mixture @ adjoint(mixture)).sum(axis=0)
        by_mixture = (by_mixture - along * overlap * shrink) * shrink
        slopes = [
            self.precoder.slope(by_rf),
            self.combiners.slope(by_combiners),
            by_mixture.ravel().view(np.float64),
        ]
        return -float(rates.mean()), np.concatenate(slopes)


def _with_baseband(
    band: Band, problem: Problem, scale: float, search: _Search, picks: np.ndarray
) -> Design:
    """WMMSE at each frequency, from the beams that the search found at the nearest."""
    rf, combiners = search.precoder.weights, search.combiners.weights
    equivalent = band.through(combiners, rf).astype(np.complex128)
    nearest = abs(np.arange(len(equivalent))[:, None] - picks).argmin(axis=1)
    baseband, receivers = optimized.wmmse_baseband(
        problem, scale, equivalent, rf, combiners, search.mixture[nearest]
    )
    return WidebandDesign(rf, baseband, combiners, receivers)
