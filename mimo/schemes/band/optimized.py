"""The phases of both RF stages, searched for the mean rate over a band, and WMMSE at baseband."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...channels.band import Band, SampledBand, spread
from ...diagonalization import strongest_directions
from ...matrices import Complex, Real, adjoint, energy, own_blocks, reciprocal
from ...rates import user_rates
from ...weights import Design, WidebandDesign
from .. import dual_uplink, optimized
from ..hybd import equal_gain_precoder
from ..problem import DesignAtSnr, Problem
from ..shifters import BASEBAND_COST, Shifters
from . import hybd

# The search takes the first of these numbers of frequencies that stands for the band. On fewer than
# the first, it would fit the phases to those frequencies even where the delays are short.
_FREQUENCIES = (22, 33, 66)
# The largest relative error that they may leave in a user's covariance over the band.
_COVARIANCE_ERROR = 0.05
_NEGLIGIBLE = 1e-4  # of the strongest term's power
# The terms that the search leaves out hold at most this part of a user's power, and could together
# bring one of its streams at most this SNR.
_WEAK_PART, _WEAK_SNR = 1e-3, 4.0
# At effort 1, a climb ends once its iterations each add less than this part to the rate.
_LEAST_GAIN = 2e-5


def design(band: Band, problem: Problem) -> DesignAtSnr:
    """A gradient search over all the phases, never below ``hybd``."""
    picks = spread(band.shape[0], _FREQUENCIES[-1])
    sample = np.ascontiguousarray(band.through(picks=picks), np.complex128)
    overlaps = _overlaps(sample)
    few = _representative(overlaps)
    searched = sample[few]
    plain, terms = hybd.design(band, problem), _Terms.of(searched, overlaps[:, few[:, None], few])
    # One scale for all frequencies, from a channel that has each user's mean power.
    amplitudes = np.sqrt(energy(sample).mean(axis=0)) + 0j

    def at_snr(snr_db: float) -> Design:
        typical = replace(problem, snr_db=snr_db, channel=amplitudes)
        scale = dual_uplink.search_scale(typical)
        stream_snr = scale**2 / (band.shape[1] * problem.streams)
        search = _Search(searched, terms.audible(stream_snr), scale, problem)
        search.run(problem)
        found = _with_baseband(band, typical, scale, search, picks[few])

        def rate(design: Design) -> float:
            rf, baseband, combiners, receivers = design.matrices
            sampled = WidebandDesign(rf, baseband[picks], combiners, receivers[picks])
            return float(user_rates(sample, sampled, snr_db).mean(axis=0) @ problem.weights)

        return max(plain(snr_db), found, key=rate)

    return at_snr


def _overlaps(channel: Complex) -> Complex:
    """The inner products of each user's matrices, ``(K, frequencies, frequencies)``."""
    flat = channel.reshape(*channel.shape[:2], -1).swapaxes(0, 1)
    return np.array([each @ adjoint(each) for each in flat])


def _representative(overlaps: Complex) -> NDArray[np.intp]:
    """Evenly spaced frequencies over which each user's channel has about the band's covariance.

    Paths whose delays differ by the inverse of the spacing look like one path, and the search would
    count on the phase between them. That shows as an error in the mean of vec(H)·vec(H)^H, whose
    Frobenius norm follows from the `_overlaps` alone. If no fewer will do, these are all of them.
    """
    count = overlaps.shape[-1]
    powers, vectors = np.linalg.eigh(overlaps)
    # A line of sight would hide the paths that carry the other streams, so the strongest term
    # counts only as much as the next one, unless that one is negligible.
    cap = np.maximum(powers[:, -2:][:, :1], _NEGLIGIBLE * powers[:, -1:])
    levelled = np.minimum(powers * reciprocal(cap), 1.0)
    squares = abs((vectors * levelled[:, None]) @ adjoint(vectors)) ** 2
    allowed = _COVARIANCE_ERROR**2 * squares.mean(axis=(1, 2))
    for most in _FREQUENCIES:
        few = spread(count, most)
        excess = np.bincount(few, minlength=count) / len(few) - 1.0 / count
        if (excess @ squares @ excess <= allowed).all():
            break
    return few


class _Terms(NamedTuple):
    """A band's channel as a sum of matrices, of which few are strong if its delays are short.

    Attributes:
        shares: Each term's part in each frequency, in orthonormal columns,
            ``(K, frequencies, terms)``.
        matrices: The terms side by side, strongest first, ``(K, N_MS, terms × N_BS)``.
        powers: Each term's mean power over the frequencies, ``(K, terms)``.
    """

    shares: Complex
    matrices: Complex
    powers: Real

    @classmethod
    def of(cls, channel: Complex, overlaps: Complex) -> "_Terms":
        """All the terms of a channel that has these `_overlaps`."""
        count, users, outputs, _ = channel.shape
        powers, vectors = np.linalg.eigh(overlaps)
        shares = vectors[..., ::-1]
        flat = channel.reshape(count, users, -1).swapaxes(0, 1)
        matrices = (adjoint(shares) @ flat).reshape(users, count, outputs, -1).swapaxes(1, 2)
        return cls(shares, matrices.reshape(users, outputs, -1), powers[:, ::-1] / count)

    def audible(self, snr: float) -> "_Terms":
        """The terms that matter when a stream is sent with ``snr`` times the noise's power."""
        tails = self.powers[:, ::-1].cumsum(axis=1)
        total = tails[:, -1:]
        needed = (tails > _WEAK_PART * total) | (tails * snr > _WEAK_SNR)
        kept = max(1, needed.sum(axis=1).max())
        width = kept * self.matrices.shape[-1] // tails.shape[1]
        return _Terms(self.shares[..., :kept], self.matrices[..., :width], self.powers[:, :kept])


class _Search(optimized.Search):
    """The narrowband search, with the beams' baseband part and their power for each frequency."""

    free_iterations = 160

    def __init__(self, channel: Complex, terms: _Terms, scale: float, problem: Problem) -> None:
        self.weights = problem.weights
        self.least_gain = _LEAST_GAIN / max(1.0, problem.effort) ** 2
        # The products with the channel take most of the time, and half as much in 32 bits.
        self.shares = terms.shares.astype(np.complex64, order="C")
        self.wide = (terms.matrices * scale).astype(np.complex64)[:, None]
        wide = hybd.side_by_side(channel).astype(np.complex128, copy=False)
        start = strongest_directions(wide, problem.ms_chains)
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
