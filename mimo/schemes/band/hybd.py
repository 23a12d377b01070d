"""Hy-BD for a band: the paper's RF stages from every frequency at once, and BD at each."""

import numpy as np

from ...channels.band import Band, spread
from ...channels.multipath import Samples
from ...diagonalization import strongest_directions
from ...matrices import Complex, adjoint, energy, unit_columns
from ...weights import WidebandDesign
from .. import hybd
from ..codebooks import select_beams
from ..problem import DesignAtSnr, Problem

# The RF stages follow angles, which these many frequencies show as well as all would.
_FOR_COMBINERS, _FOR_PRECODER = 8, 16

# Two chains of an MS hear the same cluster if their directions correlate by more than 1 − this.
_DISTINCT = 0.45
_FLAT = 1 - 1e-4


def design(band: Band, problem: Problem) -> DesignAtSnr:
    """On a flat channel this is the narrowband design."""
    rf_combiners = _combiners(band, problem)
    rf_precoder = hybd.equal_gain_precoder(
        directions(band, rf_combiners), problem.bs_chains, problem.phase_bits, problem.connectivity
    )
    equivalent = band.through(rf_combiners, rf_precoder).astype(np.complex128)
    aims = problem.streams, problem.weights, band.resolution
    stage = hybd.baseband(equivalent, rf_precoder, rf_combiners, *aims)
    return lambda snr_db: WidebandDesign(*stage(snr_db).matrices)


def directions(band: Band, combiners: Complex, most: int = _FOR_PRECODER) -> Complex:
    """What stands for W^H·H in the choice of F: a row for each MS chain, ``(K, M_MS, N_BS)``.

    A chain's row is the direction that brings it most power over the band. Where a user's chains
    would share one that way, they take the user's strongest directions instead. It looks at
    ``most`` frequencies.
    """
    heard = band.through(combiners, picks=spread(band.shape[0], most))
    rows = np.ascontiguousarray(heard.transpose(1, 2, 0, 3), np.complex128)
    mixtures = strongest_directions(rows, 1)
    # The phase is free. That of the middle frequency is the paper's when the channel is flat.
    mixtures = mixtures * np.exp(-1j * np.angle(mixtures[:, :, rows.shape[2] // 2, None]))
    found = (adjoint(mixtures) @ rows)[:, :, 0]
    selective = energy(found)[:, 0, 0] < _FLAT * energy(rows).sum(axis=(1, 2, 3))
    unit = unit_columns(found.mT)
    alike = np.linalg.eigvalsh(adjoint(unit) @ unit)[:, 0] < _DISTINCT
    for user in np.flatnonzero(selective & alike):
        stacked = rows[user].reshape(-1, rows.shape[-1])
        found[user] = adjoint(strongest_directions(stacked, rows.shape[1])) @ stacked
    scaled: Complex = found / np.sqrt(rows.shape[2])
    return scaled


def side_by_side(response: Samples) -> Samples:
    """``(frequencies, K, rows, columns)`` as ``(K, rows, frequencies × columns)``."""
    return response.transpose(1, 2, 0, 3).reshape(*response.shape[1:3], -1)


def _combiners(band: Band, problem: Problem) -> Complex:
    """Each user's DFT beams of greatest 1-norm over the band."""
    wide = side_by_side(band.roughly(spread(band.shape[0], _FOR_COMBINERS)))
    shape = problem.ms_array if problem.codebook == "dft-2d" else band.shape[-2]
    shifters = problem.ms_phase_bits, problem.ms_connectivity
    return select_beams(wide, problem.ms_chains, shape, *shifters)[0]  # type: ignore[arg-type]
