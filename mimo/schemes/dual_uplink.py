"""The dual uplink, in which the iterative schemes search.

Linear beamforming reaches the same rates in a downlink as in the uplink with the adjoint channel
and the same total power. There the BS's best filter is the MMSE one, known in closed form, so only
the users' *beams* V remain to be found: ``(K, N_MS, N_S)``, with ‖V‖ = 1. They come back as the
downlink's combiners. Every function here is for one channel, scaled so that noise has unit power.
"""

import math
from collections.abc import Iterable

import numpy as np

from ..matrices import (
    Complex,
    Real,
    adjoint,
    energy,
    join_users,
    own_blocks,
    reciprocal,
    split_users,
)
from ..power import linear_snr
from ..rates import user_rates
from ..weights import Design
from .problem import Problem

# The strongest user's SNR, array gain included, between which the search is accurate. Beyond
# these the best beams hardly change, so the search runs at the nearer one.
_SEARCH_SNR = (1e-2, 1e8)

# A stream is switched off if it has less than this part of an equal share of the power, and its
# SINR is below this too. A search only ever approaches zero.
_NEGLIGIBLE = 1e-2


def search_scale(problem: Problem) -> float:
    """The amplitude by which to scale the channel for the search."""
    strongest = float(energy(problem.channel).max())
    if strongest == 0.0:
        return 1.0
    return math.sqrt(np.clip(linear_snr(problem.snr_db) * strongest, *_SEARCH_SNR) / strongest)


def starting_beams(directions: Complex, weights: Real) -> Complex:
    """Beams along ``directions`` ``(K, outputs, N_S)``, with powers that follow the weights."""
    # The slope decides between users with one channel, where equal powers are a saddle point.
    beams = directions * (np.sqrt(weights) * np.linspace(1.0, 0.9, len(weights)))[:, None, None]
    return unit_power(beams)


def unit_power(beams: Complex) -> Complex:
    """``beams`` scaled to a total power of 1, unless they are all zero."""
    return beams / (float(np.linalg.norm(beams)) or 1.0)


def weighted_errors(gram: Complex, weights: Real) -> tuple[Real, Complex, Complex]:
    """The weighted sum rate in nats, for streams whose arrivals at the BS have this Gram matrix.

    Also returns the MMSE receiver's error covariance E = (I + gram)⁻¹, and E·Ω, where Ω is block
    diagonal with w_k·E_kk⁻¹. The rate's gradient with respect to ``gram`` is E·Ω·E. There may be
    leading axes.
    """
    users = len(weights)
    errors = np.asarray(np.linalg.inv(gram + np.eye(gram.shape[-1])), np.complex128)
    own = own_blocks(errors.reshape(*gram.shape[:-2], users, -1, gram.shape[-1]))
    rate = -(np.linalg.slogdet(own).logabsdet @ weights)
    omega = weights[:, None, None] * np.linalg.inv(own)
    return rate, errors, join_users(split_users(errors, users) @ omega)


def without_idle_streams(channel: Complex, beams: Complex) -> Complex:
    """Equivalent beams, strongest first, less those that the search was switching off."""
    beams, errors = _decorrelated(channel, beams)
    share = energy(beams, -2) * errors.size
    idle = (share < _NEGLIGIBLE) & (errors[:, None, :] > 1.0 - _NEGLIGIBLE)
    return unit_power(np.where(idle | (errors[:, None, :] > 1.0 - 1e-12), 0.0, beams))


def to_downlink(channel: Complex, beams: Complex) -> tuple[Complex, Complex]:
    """A precoder ``(inputs, K·N_S)`` and combiners that give each stream its uplink SINR."""
    sending = beams.any(axis=-2).ravel()
    filters, errors = _mmse(channel, beams)
    leaks = np.abs(errors) ** 2 * np.outer(sending, sending)
    np.fill_diagonal(leaks, 0.0)
    noise = energy(filters, -2)[0] + ~sending
    # Equal SINRs in the two directions are linear equations in the downlink's powers.
    scale = reciprocal(leaks.sum(axis=1) + noise)
    system = np.eye(len(leaks)) - leaks * scale
    powers = scale * np.linalg.lstsq(system, energy(beams, -2).ravel(), rcond=1e-15)[0]
    return filters * np.sqrt(np.maximum(powers, 0.0) * sending), beams


def best_design(problem: Problem, designs: Iterable[Design]) -> Design:
    """The design with the greatest weighted sum rate; of equals, the first."""
    return max(
        designs,
        key=lambda design: problem.weights @ user_rates(problem.channel, design, problem.snr_db),
    )


def _mmse(channel: Complex, beams: Complex) -> tuple[Complex, Complex]:
    """The BS's MMSE filters and their error covariance, accurate at any SNR."""
    left, values, right = np.linalg.svd(join_users(adjoint(channel) @ beams), full_matrices=False)
    shrink = 1.0 / (1.0 + values**2)
    return (left * (values * shrink)) @ right, (adjoint(right) * shrink) @ right


def _decorrelated(channel: Complex, beams: Complex) -> tuple[Complex, Real]:
    """Beams mixed so that a user loses nothing by decoding its streams apart, and their MSEs."""
    errors = _mmse(channel, beams)[1]
    values, vectors = np.linalg.eigh(own_blocks(errors.reshape(len(beams), -1, len(errors))))
    return beams @ vectors, values
