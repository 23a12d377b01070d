"""Hybrid block diagonalization (Ni and Dong): DFT combiners, equal-gain transmission, then BD."""

import numpy as np
from numpy.typing import ArrayLike

from ..diagonalization import block_diagonalize, strongest_directions
from ..matrices import Complex, Real, adjoint, energy, stack_users, whitener
from ..phases import phase_only
from ..weights import Design, at_full_power
from .codebooks import select_beams
from .problem import DesignAtSnr, Problem, checked_channel, checked_weights

# Below this, a low-rank channel that was stored as complex64 holds only rounding errors. To null
# them would take beams that cancel each other to seven digits.
_RESOLUTION = 1e-6


def design(problem: Problem) -> DesignAtSnr:
    """The RF stages, and a baseband stage for the phases that they really have."""
    shape = problem.ms_array if problem.codebook == "dft-2d" else problem.channel.shape[-2]
    rf_combiners, intermediate = select_beams(
        problem.channel, problem.ms_chains, shape, problem.ms_phase_bits, problem.ms_connectivity
    )
    rf_precoder = equal_gain_precoder(
        intermediate, problem.bs_chains, problem.phase_bits, problem.connectivity
    )
    equivalent = intermediate @ rf_precoder[..., None, :, :]
    return _baseband(equivalent, rf_precoder, rf_combiners, problem.streams, problem.weights)


def equal_gain_precoder(
    intermediate: Complex, chains: int, bits: int = 0, connectivity: str = "full"
) -> Complex:
    """F ``(..., N_BS, chains)`` from the phases of W^H·H, which is ``(..., K, M_MS, N_BS)``.

    The paper has one BS chain for each MS chain. With fewer, they go to each user's strongest
    modes. With more, the spare ones make up for the amplitudes that the others cannot set.
    """
    users, ms_chains = intermediate.shape[-3:-1]
    if chains < users * ms_chains:
        intermediate = adjoint(strongest_directions(intermediate, chains // users)) @ intermediate
    wanted = adjoint(stack_users(intermediate))
    if connectivity == "subarray":
        return phase_only(wanted[..., np.arange(chains) % wanted.shape[-1]], bits, connectivity)
    precoder = phase_only(wanted, bits)
    while (spare := chains - precoder.shape[-1]) > 0:
        span = precoder @ whitener(precoder)
        missed = wanted - span @ (adjoint(span) @ wanted)
        worst = np.argsort(-energy(missed, -2), axis=-1, kind="stable")[..., :spare]
        added = phase_only(np.take_along_axis(missed, worst, -1), bits)
        precoder = np.concatenate([precoder, added], axis=-1)
    return precoder


def baseband_design(
    equivalent_channel: ArrayLike,
    rf_precoder: ArrayLike,
    rf_combiners: ArrayLike,
    *,
    streams: int,
    snr_db: float,
    weights: ArrayLike | None = None,
) -> Design:
    """Hy-BD's baseband stage, for any RF stages and the W^H·H·F that was measured through them.

    ``equivalent_channel`` is ``(..., K, M_MS, M_BS)``. F serves only to meet the power constraint,
    and W to know the colour of the noise.
    """
    equivalent = checked_channel(equivalent_channel)
    precoder = np.asarray(rf_precoder, np.complex128)
    combiners = np.asarray(rf_combiners, np.complex128)
    users, ms_chains, bs_chains = equivalent.shape[-3:]
    if precoder.shape[-1:] != (bs_chains,) or combiners.shape[-3::2] != (users, ms_chains):
        raise ValueError(
            f"an equivalent channel of shape {equivalent.shape} needs F (..., bs_antennas, "
            f"{bs_chains}) and W (..., {users}, ms_antennas, {ms_chains}), "
            f"but they are {precoder.shape} and {combiners.shape}"
        )
    if not 1 <= streams <= min(ms_chains, bs_chains // users):
        raise ValueError(
            f"these chains carry 1 to {min(ms_chains, bs_chains // users)} streams a user, "
            f"but streams is {streams}"
        )
    checked = checked_weights(weights, equivalent.shape[:-2])
    return _baseband(equivalent, precoder, combiners, streams, checked)(snr_db)


def _baseband(
    equivalent: Complex, rf_precoder: Complex, rf_combiners: Complex, streams: int, weights: Real
) -> DesignAtSnr:
    users, ms_chains, bs_chains = equivalent.shape[-3:]
    # Quantized beams are not orthogonal, so the noise that they pass is not white.
    white = whitener(rf_combiners)
    equivalent = adjoint(white) @ equivalent
    # The paper takes F's columns for orthonormal, which is kept wherever the paper applies.
    if bs_chains == users * ms_chains:
        modes = block_diagonalize(equivalent, streams, resolution=_RESOLUTION)
    else:
        inputs = whitener(rf_precoder)
        equivalent = equivalent @ inputs[..., None, :, :]
        modes = block_diagonalize(
            equivalent, streams, listen=bs_chains // users, resolution=_RESOLUTION
        )
        modes = modes._replace(precoder=inputs @ modes.precoder)
    combiners = white @ modes.combiners

    def at_snr(snr_db: float) -> Design:
        precoder = at_full_power(rf_precoder, modes.water_filled(snr_db, weights))
        return Design(rf_precoder, precoder, rf_combiners, combiners)

    return at_snr
