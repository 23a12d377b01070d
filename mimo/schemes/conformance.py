"""Holds a registered scheme's design to the hardware and the power that the built-in ones have."""

import math
from collections.abc import Mapping

import numpy as np

from ..matrices import Complex
from ..phases import phase_only
from ..weights import Design, at_full_power
from .problem import Problem


def conforming(
    design: object, problem: Problem, name: str, *, digital: bool, band: bool = False
) -> Design:
    """``design`` at full power, or a ValueError if the hardware could not apply it.

    With ``band``, the channel's one leading axis is frequency, which the RF stages do not have.
    """
    *batch, users, ms_antennas, bs_antennas = problem.channel.shape
    shared = [] if band else batch
    shapes = {
        "rf_precoder": (*shared, bs_antennas, problem.bs_chains),
        "baseband_precoder": (*batch, problem.bs_chains, users * problem.streams),
        "rf_combiners": (*shared, users, ms_antennas, problem.ms_chains),
        "baseband_combiners": (*batch, users, problem.ms_chains, problem.streams),
    }
    matrices = _checked(design, shapes, name)

    for key, bits, connectivity in (
        ("rf_precoder", problem.phase_bits, problem.connectivity),
        ("rf_combiners", problem.ms_phase_bits, problem.ms_connectivity),
    ):
        antennas = shapes[key][-2]
        possible = np.eye(antennas) if digital else phase_only(matrices[key], bits, connectivity)
        if np.abs(matrices[key] - possible).max() > 1e-5 / math.sqrt(antennas):
            remedy = f"mimo.phases.phase_only(matrix, {bits}, {connectivity!r})"
            raise ValueError(
                f"the scheme {name!r} gave an {key} that the hardware cannot apply; "
                f"use {'an identity, as it is digital' if digital else remedy}"
            )
    matrices["baseband_precoder"] = at_full_power(
        matrices["rf_precoder"], matrices["baseband_precoder"]
    )
    return Design(**matrices)


def with_own_baseband(
    design: object, rf: Complex, combiners: Complex, streams: int, name: str
) -> Design:
    """These RF stages with the B and M of ``design``, at full power."""
    users, _, ms_chains = combiners.shape
    shapes = {
        "baseband_precoder": (rf.shape[1], users * streams),
        "baseband_combiners": (users, ms_chains, streams),
    }
    precoder, receivers = _checked(design, shapes, name).values()
    return Design(rf, at_full_power(rf, precoder), combiners, receivers)


def _checked(
    design: object, shapes: Mapping[str, tuple[int, ...]], name: str
) -> dict[str, Complex]:
    if not isinstance(design, Design):
        raise ValueError(
            f"the scheme {name!r} must return a mimo.Design, but it gave {type(design).__name__}"
        )
    matrices = {key: np.asarray(getattr(design, key), np.complex128) for key in shapes}
    for key, matrix in matrices.items():
        if matrix.shape != shapes[key]:
            raise ValueError(
                f"the scheme {name!r} gave {key} the shape {matrix.shape}, not {shapes[key]}"
            )
        if not np.isfinite(matrix).all():
            raise ValueError(f"the scheme {name!r} gave {key} entries that are not finite")
    return matrices
