"""Phased zero-forcing (Liang, Xu and Dong, 2014): the channel's phases at RF, then zero-forcing."""

from ..diagonalization import strongest_directions
from ..matrices import Complex, adjoint
from ..phases import phase_only
from .baseband import zero_forcing
from .hybd import equal_gain_precoder
from .problem import DesignAtSnr, Problem


def design(problem: Problem) -> DesignAtSnr:
    """The paper's users have one antenna. Here each MS chain takes the place of one."""
    combiners = rf_combiners(problem.channel, problem)
    heard = adjoint(combiners) @ problem.channel
    rf = equal_gain_precoder(heard, problem.bs_chains, problem.phase_bits, problem.connectivity)
    return zero_forcing(problem, heard @ rf[..., None, :, :], rf, combiners)


def rf_combiners(channel: Complex, problem: Problem) -> Complex:
    """The phases of each user's strongest singular vectors."""
    directions = strongest_directions(channel, problem.ms_chains)
    # A singular vector's own phase is arbitrary, and would decide how its entries are rounded.
    directions = directions * phase_only(directions[..., :1, :]).conj()
    return phase_only(directions, problem.ms_phase_bits, problem.ms_connectivity)
