"""From a channel over a band to a design: checks the request, and runs the scheme."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import ArraySize
from ...channels import Channel
from ...channels.band import Band, SampledBand
from ...power import linear_snr
from ...weights import WidebandDesign, with_fixed_phases
from ..designing import checked_problem, design_over_snr, solve
from ..problem import checked_channel, checked_weights
from ..registry import scheme_info
from . import baselines, hybd, optimized

_BUILT_IN = {
    "hybd": hybd.design,
    "optimized": optimized.design,
    "phased-zf": baselines.design_phased_zf,
    "mo-altmin": baselines.design_mo_altmin,
}


def design_wideband(
    channel: ArrayLike,
    scheme: str = "hybd",
    *,
    streams: int,
    snr_db: float,
    ms_chains: int | None = None,
    bs_chains: int | None = None,
    phase_bits: int = 0,
    ms_phase_bits: int | None = None,
    weights: ArrayLike | None = None,
    codebook: str = "dft",
    ms_array: ArraySize | None = None,
    connectivity: str = "full",
    ms_connectivity: str = "full",
    effort: float = 1.0,
) -> WidebandDesign:
    """Design one RF stage for a band, and a baseband stage for each of its frequencies.

    ``channel`` is ``(..., frequencies, users, ms_antennas, bs_antennas)``, and every frequency gets
    the same power. ``scheme`` is ``"hybd"``, ``"optimized"``, ``"phased-zf"``, ``"mo-altmin"``, any
    full-digital scheme, or one that is registered as ``wideband``. The keywords are those of
    :func:`design`.
    """
    settings = dict(locals())
    for given in ("channel", "scheme", "snr_db", "weights"):
        del settings[given]
    if isinstance(channel, Channel):
        raise ValueError("design_wideband takes an array: give it channel.response(offsets_hz)")
    if np.ndim(channel) < 4:
        raise ValueError(
            "a wideband channel's shape is (..., frequencies, users, ms_antennas, bs_antennas), "
            f"but it is {np.shape(channel)}"
        )
    response = checked_channel(channel)
    batch = response.shape[:-4]
    each = checked_weights(weights, (*batch, response.shape[-3]))
    designs = [
        design_band(SampledBand(response[at]), scheme, [snr_db], weights=each[at], **settings)[0]
        for at in np.ndindex(batch)
    ]
    stages = [list(stage) for stage in zip(*(design.matrices for design in designs), strict=True)]
    stacked = [np.stack(stage).reshape(*batch, *stage[0].shape) for stage in stages[1::2]]
    if scheme_info(scheme).digital:  # views, since an identity for each draw would be large
        rf = [np.broadcast_to(stage[0], (*batch, *stage[0].shape)) for stage in stages[::2]]
    else:
        rf = [np.stack(stage).reshape(*batch, *stage[0].shape) for stage in stages[::2]]
    return WidebandDesign(rf[0], stacked[0], rf[1], stacked[1])


def design_band(
    band: Band, scheme: str, snrs: Sequence[float], **settings: Any
) -> list[WidebandDesign]:
    """The design for one draw at each SNR, with the SNR-free work done once."""
    check_scheme(scheme)
    for snr in snrs:
        linear_snr(snr)
    info = scheme_info(scheme)
    settings["resolution"] = band.resolution
    if info.digital and not info.wideband:
        designs = design_over_snr(band.through(), scheme, snr_db=snrs, **settings)
        stages = (design.matrices for design in designs)
        return [WidebandDesign(rf[0], b, combiners[0], m) for rf, b, combiners, m in stages]
    sizes = np.broadcast_to(np.complex128(0), band.shape[1:])
    problem = checked_problem(sizes, scheme, snrs[0], **settings)
    if info.wideband:
        whole = replace(problem, channel=band.through().astype(np.complex128))
        designs = solve(whole, info, list(snrs), band=True)
    else:
        designs = list(map(with_fixed_phases, map(_BUILT_IN[info.name](band, problem), snrs)))
    return [WidebandDesign(*design.matrices) for design in designs]


def check_scheme(scheme: str, prefix: str = "") -> None:
    """Refuse a scheme that cannot serve a band. ``prefix`` goes before the key's name."""
    info = scheme_info(scheme)
    usable = info.digital or info.wideband or (info.built_in and info.name in _BUILT_IN)
    if not usable or info.needs_paths:
        raise ValueError(
            f"{prefix}scheme = {scheme!r} designs for one frequency only. For a band use hybd, "
            "optimized, phased-zf, mo-altmin, a full-digital scheme such as bd or wmmse, or one "
            "that is registered with wideband=True and needs no paths"
        )
