"""Hybrid block diagonalization (Ni and Dong): DFT combiners, equal-gain transmission, then BD."""

import numpy as np
from numpy.typing import ArrayLike

from ..diagonalization import RESOLUTION, block_diagonalize, strongest_directions
from ..matrices import (
    Complex,
    Real,
    adjoint,
    energy,
    precoded,
    reciprocal,
    stack_users,
    unit_columns,
    whitener,
)
from ..phases import phase_only
from ..weights import Design, at_full_power, with_fixed_phases
from .codebooks import select_beams
from .problem import DesignAtSnr, Problem, checked_channel, checked_weights

_SUBARRAY_STEPS = 10
_SUBARRAY_RIDGE = 0.3  # ε, as a part of the power that one subarray can send to one MS chain


def design(problem: Problem) -> DesignAtSnr:
    """The RF stages, and a baseband stage for the phases that they really have."""
    shape = problem.ms_array if problem.codebook == "dft-2d" else problem.channel.shape[-2]
    rf_combiners, intermediate = select_beams(
        problem.channel, problem.ms_chains, shape, problem.ms_phase_bits, problem.ms_connectivity
    )
    rf_precoder = equal_gain_precoder(
        intermediate, problem.bs_chains, problem.phase_bits, problem.connectivity
    )
    equivalent = precoded(intermediate, rf_precoder)
    return baseband(equivalent, rf_precoder, rf_combiners, problem.streams, problem.weights)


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
        return _subarray_precoder(wanted, chains, bits)
    precoder = phase_only(wanted, bits)
    while (spare := chains - precoder.shape[-1]) > 0:
        span = precoder @ whitener(precoder)
        missed = wanted - span @ (adjoint(span) @ wanted)
        worst = np.argsort(-energy(missed, -2), axis=-1, kind="stable")[..., :spare]
        added = phase_only(np.take_along_axis(missed, worst, -1), bits)
        precoder = np.concatenate([precoder, added], axis=-1)
    return precoder


def _subarray_precoder(wanted: Complex, chains: int, bits: int) -> Complex:
    """Equal-gain phases on each subarray, then turned so that the subarrays differ.

    A subarray's beam is too wide to tell users apart by chance, as a whole array's does, and BD
    would spend most of the power on nulling. The steps raise det(ε·I + H_eq·H_eq^H).
    """
    outputs = wanted.shape[-1]
    precoder = phase_only(wanted[..., np.arange(chains) % outputs], 0, "subarray")
    rows, ridge = unit_columns(wanted), _SUBARRAY_RIDGE / chains**2 * np.eye(outputs)
    for _ in range(_SUBARRAY_STEPS):
        equivalent = adjoint(rows) @ precoder
        covariance = equivalent @ adjoint(equivalent) + ridge
        precoder = phase_only(rows @ np.linalg.solve(covariance, equivalent), 0, "subarray")
    return phase_only(precoder, bits, "subarray")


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
    return with_fixed_phases(baseband(equivalent, precoder, combiners, streams, checked)(snr_db))


def baseband(
    equivalent: Complex,
    rf_precoder: Complex,
    rf_combiners: Complex,
    streams: int,
    weights: Real,
    resolution: float = RESOLUTION,
) -> DesignAtSnr:
    """:func:`baseband_design`, unchecked and for any SNR."""
    users, ms_chains, bs_chains = equivalent.shape[-3:]
    # Quantized beams are not orthogonal, so the noise that they pass is not white.
    white = whitener(rf_combiners)
    equivalent = adjoint(white) @ equivalent
    # The paper takes F's columns for orthogonal, which is kept wherever the paper applies.
    if bs_chains == users * ms_chains:
        scale = reciprocal(np.sqrt(energy(rf_precoder) / bs_chains))[..., None, :, :]
        modes = block_diagonalize(equivalent * scale, streams, resolution=resolution)
    else:
        inputs = whitener(rf_precoder)
        equivalent = equivalent @ inputs[..., None, :, :]
        modes = block_diagonalize(
            equivalent, streams, listen=bs_chains // users, resolution=resolution
        )
        modes = modes._replace(precoder=inputs @ modes.precoder)
    combiners = white @ modes.combiners

    def at_snr(snr_db: float) -> Design:
        precoder = at_full_power(rf_precoder, modes.water_filled(snr_db, weights))
        return Design(rf_precoder, precoder, rf_combiners, combiners)

    return at_snr
