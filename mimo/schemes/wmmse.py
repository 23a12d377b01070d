"""Full-digital weighted MMSE (Christensen et al., 2008): the reference for linear precoding."""

import math

import numpy as np

from ..diagonalization import strongest_directions
from ..matrices import (
    Complex,
    Real,
    adjoint,
    energy,
    join_users,
    own_blocks,
    split_users,
    stack_users,
)
from ..power import linear_snr
from ..weights import Design, full_digital
from . import bd, dual_uplink
from .problem import Problem

_ITERATIONS = 300
_TOLERANCE = 1e-7

# WMMSE's steps shrink as the SNR grows. Above this one, array gain included, the solution found
# here is a second starting point.
_BRISK_SNR = 3e4


def design(problem: Problem) -> Design:
    """A local maximum of the weighted sum rate, never below ``bd``."""
    channel = problem.channel * dual_uplink.search_scale(problem)
    iterations = round(_ITERATIONS * problem.effort)
    starts = [
        dual_uplink.starting_beams(strongest_directions(channel, problem.streams), problem.weights)
    ]
    if (snr := float(energy(channel).max())) > _BRISK_SNR:
        quieter = channel * math.sqrt(_BRISK_SNR / snr)
        starts.append(iterate(quieter, starts[0], problem.weights, iterations))
    designs = [bd.design(problem)(problem.snr_db)]
    for start in starts:
        beams = iterate(channel, start, problem.weights, iterations)
        precoder, combiners = dual_uplink.to_downlink(
            problem.channel * math.sqrt(linear_snr(problem.snr_db)),
            dual_uplink.without_idle_streams(channel, beams),
        )
        precoder = dual_uplink.unit_power(precoder) * math.sqrt(precoder.shape[1])
        designs.append(full_digital(precoder, combiners))
    return dual_uplink.best_design(problem, designs)


def iterate(channel: Complex, beams: Complex, weights: Real, iterations: int) -> Complex:
    """Improve the dual uplink's ``beams`` until the weighted sum rate settles.

    Plain WMMSE crawls at high SNR, so each step carries momentum, dropped whenever the rate falls.
    """
    users, outputs, _ = channel.shape
    stacked = stack_users(channel)
    correlation = split_users(stacked @ adjoint(stacked), users)
    best, best_rate, previous, run = beams, 0.0, beams, 0
    for _ in range(iterations):
        heard = join_users(correlation @ beams).reshape(users, outputs, -1)
        gram = stack_users(adjoint(beams) @ heard)
        rate, errors, weighted = dual_uplink.weighted_errors(gram, weights)
        if rate <= best_rate * (1.0 + _TOLERANCE):
            if run <= 1:
                break
            beams, run = previous, 0
            continue
        best, best_rate = beams, float(rate)
        # The power constraint's multiplier has a closed form, since the beams may be rescaled.
        multiplier = np.vdot(errors, gram @ weighted).real
        wanted = heard @ weighted
        covariance = wanted @ adjoint(heard @ errors) + multiplier * np.eye(outputs)
        solved = np.linalg.solve(covariance, own_blocks(wanted))
        step = dual_uplink.unit_power(np.asarray(solved, np.complex128))
        beams = dual_uplink.unit_power(step + run / (run + 3) * (step - previous))
        previous, run = step, run + 1
    return best
