"""Phased zero-forcing and MO-AltMin for a band: one RF stage, and a baseband one each frequency."""

from dataclasses import replace

import numpy as np

from ...channels.band import Band, spread
from ...matrices import join_users
from ...weights import Design
from .. import baseband, mo_altmin, phased_zf, wmmse
from ..hybd import equal_gain_precoder
from ..problem import DesignAtSnr, Problem
from . import hybd

_MOST_FREQUENCIES = 66  # from which the RF stages are chosen


def design_phased_zf(band: Band, problem: Problem) -> DesignAtSnr:
    """The phases of the directions that carry most power over the band, then zero-forcing."""
    wide = hybd.side_by_side(band.through(picks=spread(band.shape[0], _MOST_FREQUENCIES)))
    combiners = phased_zf.rf_combiners(wide.astype(np.complex128), problem)
    rows = hybd.directions(band, combiners, _MOST_FREQUENCIES)
    rf = equal_gain_precoder(rows, problem.bs_chains, problem.phase_bits, problem.connectivity)
    equivalent = band.through(combiners, rf).astype(np.complex128)
    return baseband.zero_forcing(problem, equivalent, rf, combiners)


def design_mo_altmin(band: Band, problem: Problem) -> DesignAtSnr:
    """As in the paper's OFDM section, the factors share an RF stage, and their errors add up."""
    sample = band.through(picks=spread(band.shape[0], _MOST_FREQUENCIES)).astype(np.complex128)

    def at_snr(snr_db: float) -> Design:
        asked = replace(problem, snr_db=snr_db)
        digital = [wmmse.design(replace(asked, channel=channel)) for channel in sample]
        rf, combiners = mo_altmin.rf_stages(
            join_users(np.array([each.baseband_precoder for each in digital])),
            np.concatenate([each.baseband_combiners for each in digital], axis=-1),
            problem,
        )
        equivalent = band.through(combiners, rf).astype(np.complex128)
        return baseband.weighted_mmse(asked, equivalent, rf, combiners)

    return at_snr
