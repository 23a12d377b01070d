"""Spatially sparse precoding and combining (El Ayach et al., 2014), extended to many users."""

import math

import numpy as np

from ..matrices import Complex, adjoint, energy, join_users, reciprocal, split_users, whitener
from ..phases import phase_only
from ..weights import Design, at_full_power
from . import bd
from .problem import DesignAtSnr, Problem


def design(problem: Problem) -> DesignAtSnr:
    """Each user's full-digital BD weights, approximated by a few of its own path responses."""
    assert problem.paths is not None
    users, streams = problem.users, problem.streams
    modes = bd.modes(problem)
    beams, mixtures = matching_pursuit(
        phase_only(problem.paths.bs, problem.phase_bits),
        split_users(modes.precoder, users),
        problem.bs_chains // users,
    )
    rf_combiners, combiners = matching_pursuit(
        phase_only(problem.paths.ms, problem.ms_phase_bits), modes.combiners, problem.ms_chains
    )
    mixtures *= math.sqrt(streams) * reciprocal(np.sqrt(energy(beams @ mixtures)))
    mixtures[problem.weights == 0] = 0.0
    rf_precoder = join_users(beams)
    precoder = np.einsum("kcs,kj->kcjs", mixtures, np.eye(users)).reshape(-1, users * streams)
    result = Design(rf_precoder, at_full_power(rf_precoder, precoder), rf_combiners, combiners)
    return lambda snr_db: result


def matching_pursuit(dictionary: Complex, target: Complex, picks: int) -> tuple[Complex, Complex]:
    """``picks`` columns of ``dictionary``, chosen greedily, and their best mixture for ``target``.

    The shapes are ``(..., antennas, atoms)`` and ``(..., antennas, streams)`` in, and
    ``(..., antennas, picks)`` and ``(..., picks, streams)`` out.
    """
    chosen, residual = dictionary[..., :0], target
    for _ in range(picks):
        best = energy(adjoint(residual) @ dictionary, -2).argmax(axis=-1, keepdims=True)
        chosen = np.concatenate([chosen, np.take_along_axis(dictionary, best, -1)], axis=-1)
        white = whitener(chosen)
        mixture = white @ adjoint(chosen @ white) @ target
        residual = target - chosen @ mixture
    return chosen, mixture
