"""Limited-feedback hybrid precoding (Alkhateeb, Leus and Heath, 2014), one stream a user."""

import numpy as np

from ..diagonalization import block_diagonalize
from ..matrices import adjoint, energy, reciprocal
from ..phases import phase_only
from ..weights import Design, at_full_power
from .problem import DesignAtSnr, Problem


def design(problem: Problem) -> DesignAtSnr:
    """Each user's strongest pair of path responses, then zero-forcing with equal powers."""
    assert problem.paths is not None
    departures = phase_only(problem.paths.bs, problem.phase_bits)
    arrivals = phase_only(problem.paths.ms, problem.ms_phase_bits)
    pairs = np.abs(adjoint(arrivals) @ (problem.channel @ departures))
    arrival, departure = np.divmod(pairs.reshape(problem.users, -1).argmax(axis=1), pairs.shape[2])
    user = np.arange(problem.users)
    rf_precoder = departures[user, :, departure].T
    rf_combiners = arrivals[user, :, arrival][..., None]

    # With one output a user BD is zero-forcing, and it copes with a singular channel.
    modes = block_diagonalize(adjoint(rf_combiners) @ problem.channel @ rf_precoder, 1)
    scale = reciprocal(np.sqrt(energy(rf_precoder @ modes.precoder, -2))) * (problem.weights > 0)
    precoder = at_full_power(rf_precoder, modes.precoder * scale)
    result = Design(rf_precoder, precoder, rf_combiners, modes.combiners)
    return lambda snr_db: result
