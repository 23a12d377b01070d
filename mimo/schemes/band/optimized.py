"""The phases of both RF stages, searched for the mean rate over a band, and WMMSE at baseband."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...channels.band import Band, SampledBand, spread
from ...diagonalization import RESOLUTION, strongest_directions
from ...matrices import Complex, Real, adjoint, energy, own_blocks, reciprocal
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
    sample = band.through(picks=picks).astype(np.complex128, order="C")
    plain, terms = hybd.design(band, problem), _Terms.of(sample)
    # One scale for all frequencies, from a channel that has each user's mean power.
    amplitudes = np.sqrt(energy(sample).mean(axis=0)) + 0j

    def at_snr(snr_db: float) -> Design:
        typical = replace(problem, snr_db=snr_db, channel=amplitudes)
        scale = dual_uplink.search_scale(typical)
        search = _Search(sample, terms, scale, problem)
        search.run(problem)
        found = _with_baseband(band, typical, scale, search, picks)

        def rate(design: Design) -> float:
            rf, baseband, combiners, receivers = design.matrices
            sampled = WidebandDesign(rf, baseband[picks], combiners, receivers[picks])
            return float(user_rates(sample, sampled, snr_db).mean(axis=0) @ problem.weights)

        return max(plain(snr_db), found, key=rate)

    return at_snr


class _Terms(NamedTuple):
    """A band's channel as a sum of fewer matrices than it has frequencies, if its delays allow.

    Attributes:
        shares: Each term's part in each frequency, in orthonormal columns,
            ``(K, frequencies, terms)``.
        matrices: The terms side by side, ``(K, N_MS, terms × N_BS)``.
    """

    shares: Complex
    matrices: Complex

    @classmethod
    def of(cls, channel: Complex) -> "_Terms":
        """Leave out only what is too weak to be told from the rounding of complex64."""
        count, users, outputs, _ = channel.shape
        flat = channel.reshape(count, users, -1).swapaxes(0, 1)
        powers, vectors = np.linalg.eigh([each @ adjoint(each) for each in flat])
        kept = max(1, (powers > RESOLUTION**2 * powers[:, -1:]).sum(axis=1).max())
        shares = np.ascontiguousarray(vectors[..., -kept:])
        matrices = (adjoint(shares) @ flat).reshape(users, kept, outputs, -1)
        return cls(shares, matrices.swapaxes(1, 2).reshape(users, outputs, -1))


class _Search(optimized.Search):
    """The narrowband search, with the beams' baseband part and their power for each frequency."""

    free_iterations = 160

    def __init__(self, channel: Complex, terms: _Terms, scale: float, problem: Problem) -> None:
        self.weights = problem.weights
        # The products with the channel take most of the time, and half as much in 32 bits.
        self.shares = terms.shares.astype(np.complex64)
        self.wide = (terms.matrices * scale).astype(np.complex64)[:, None]
        start = strongest_directions(terms.matrices, problem.ms_chains)
        self.combiners = Shifters(start, problem.ms_phase_bits, problem.ms_connectivity)
        rows = hybd.directions(SampledBand(channel), self.combiners.weights, len(channel)) * scale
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
        _, users, chains, _ = self.mixture.shape
        overlap = adjoint(combiners) @ combiners @ self.mixture
        power = (self.mixture.conj() * overlap).real.sum(axis=(1, 2, 3), keepdims=True)
        shrink = reciprocal(np.sqrt(power))
        mixture: Complex = self.mixture * shrink

        # In this basis of F's span, a baseband precoder's norm is the power that it is charged.
        gram = adjoint(rf) @ rf + BASEBAND_COST * np.eye(rf.shape[1])
        inverse_root = np.asarray(np.linalg.inv(np.linalg.cholesky(gram)), np.complex128)
        span = (rf @ adjoint(inverse_root)).astype(np.complex64)
        # Each chain is a vector of its own, since BLAS would copy the channel for a matrix.
        listening = adjoint(combiners).astype(np.complex64, order="C")
        rows = (listening[:, :, None] @ self.wide).reshape(-1, len(rf))
        terms = rows @ span
        equivalent = self.shares[:, None] @ terms.reshape(users, chains, -1, len(gram))
        equivalent = equivalent.transpose(2, 0, 1, 3).astype(np.complex128, order="C")
        rates, pulls = _rates_and_slopes(adjoint(mixture) @ equivalent, self.weights)
        pulls *= -1.0 / len(rates)

        by_equivalent = (mixture @ pulls).transpose(1, 2, 0, 3).astype(np.complex64, order="C")
        # The conjugate is taken here, where the arrays are small.
        by_terms = (self.shares.conj().mT[:, None] @ by_equivalent).reshape(terms.shape).conj()
        by_rf = (by_terms.T @ rows - by_terms.T @ terms @ span.conj().T).conj().T @ inverse_root
        by_rows = (by_terms @ span.T).reshape(users, chains, -1, 1)
        by_combiners = (self.wide @ by_rows)[..., 0].mT
        by_mixture = equivalent @ adjoint(pulls)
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


def _rates_and_slopes(heard: Complex, weights: Real) -> tuple[Real, Complex]:
    """Each frequency's rate, as `dual_uplink.weighted_errors` has it, and its gradient.

    ``heard`` is the conjugate of how each stream arrives, ``(frequencies, K, N_S, M_BS)``.
    """
    from .compiled import inverted

    count, users, streams, _ = heard.shape
    stacked = heard.reshape(count, users * streams, -1)
    errors, _ = inverted(stacked @ adjoint(stacked) + np.eye(users * streams))
    own, logarithms = inverted(own_blocks(errors.reshape(count, users, streams, -1)))
    weighted = (2.0 * weights[:, None, None] * own) @ (errors @ stacked).reshape(heard.shape)
    return -logarithms @ weights, (errors @ weighted.reshape(stacked.shape)).reshape(heard.shape)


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
