"""From a channel and settings to a design: checks the request, and runs the scheme."""

from collections.abc import Iterable
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import ArraySize, antenna_count
from ..channels import Paths
from ..matrices import Complex
from ..phases import phase_levels
from ..power import linear_snr
from ..weights import Design, WidebandDesign, stack_designs, with_fixed_phases
from .codebooks import CODEBOOKS
from .conformance import conforming
from .problem import Problem, checked_channel, checked_weights
from .registry import Scheme, scheme_info
from .sizes import check_sizes

MAX_EFFORT = 1000.0


def design(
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
    paths: Paths | None = None,
    codebook: str = "dft",
    ms_array: ArraySize | None = None,
    connectivity: str = "full",
    ms_connectivity: str = "full",
    effort: float = 1.0,
) -> Design:
    """Design precoders and combiners for ``channel``, ``(..., users, ms_antennas, bs_antennas)``.

    Args:
        scheme: The hybrid ``"hybd"``, ``"optimized"``, ``"phased-zf"``, ``"mo-altmin"``,
            ``"sparse"`` or ``"limited-feedback"``; the full-digital ``"mrt"``, ``"zf"``, ``"rzf"``,
            ``"bd"`` or ``"wmmse"``; or a registered name.
        streams: Streams for each user.
        snr_db: Total transmit power over the noise power at one MS antenna.
        ms_chains: RF chains at each MS; by default ``streams``.
        bs_chains: RF chains at the BS; by default users × ``ms_chains``.
        phase_bits: Resolution of the phase shifters; 0 is continuous.
        ms_phase_bits: Resolution at the MSs, if it is not ``phase_bits``.
        weights: Each user's weight in the sum rate, ``(users,)`` or ``(..., users)``.
        paths: The channel's path responses, for the schemes that choose among them.
        codebook: The MS beams of ``hybd``: ``"dft"``, or ``"dft-2d"`` for a planar ``ms_array``.
        ms_array: The ``(rows, columns)`` of an MS's array.
        connectivity: ``"full"``, or ``"subarray"`` where each BS chain drives its own antennas.
        ms_connectivity: The same for the MSs.
        effort: Scales the iterations of ``optimized``, ``mo-altmin`` and ``wmmse``.
    """
    return design_over_snr(
        channel,
        scheme,
        snr_db=[snr_db],
        streams=streams,
        ms_chains=ms_chains,
        bs_chains=bs_chains,
        phase_bits=phase_bits,
        ms_phase_bits=ms_phase_bits,
        weights=weights,
        paths=paths,
        codebook=codebook,
        ms_array=ms_array,
        connectivity=connectivity,
        ms_connectivity=ms_connectivity,
        effort=effort,
    )[0]


def design_over_snr(
    channel: ArrayLike, scheme: str = "hybd", *, snr_db: Iterable[float], **settings: Any
) -> list[Design]:
    """:func:`design` at each of several SNRs, with the SNR-free work done once."""
    snrs = [float(snr) for snr in snr_db]
    for snr in snrs:
        linear_snr(snr)
    if not snrs:
        return []
    problem = checked_problem(checked_channel(channel), scheme, snrs[0], **settings)
    batch = problem.channel.shape[:-3]
    info = scheme_info(scheme)
    if not batch or (info.batched and not info.wideband):
        return solve(problem, info, snrs)
    solved = [solve(problem.draw(index), info, snrs) for index in np.ndindex(batch)]
    return [stack_designs(each, batch, digital=info.digital) for each in zip(*solved, strict=True)]


def solve(problem: Problem, scheme: Scheme, snrs: list[float], band: bool = False) -> list[Design]:
    """The scheme's design at each SNR. With ``band``, the channel has a frequency axis."""
    if scheme.wideband and not band:
        designs = solve(replace(problem, channel=problem.channel[None]), scheme, snrs, band=True)
        return [WidebandDesign(*each.matrices).at(0) for each in designs]

    def posed(snr_db: float) -> Problem:
        # A user's scheme may work in place, and other schemes are rated on the same channel.
        own = problem if scheme.built_in else deepcopy(problem)
        return own if snr_db == own.snr_db else replace(own, snr_db=snr_db)

    first = scheme.function(posed(problem.snr_db))
    results: list[Any]
    if callable(first):
        results = [first(snr) for snr in snrs]
    else:
        results = [first, *(scheme.function(posed(snr)) for snr in snrs[1:])]
    if scheme.built_in:
        return list(map(with_fixed_phases, results))
    return [
        conforming(result, problem, scheme.name, digital=scheme.digital, band=band)
        for result in results
    ]


def checked_problem(
    channel: Complex,
    scheme: str,
    snr_db: float,
    *,
    streams: int,
    ms_chains: int | None = None,
    bs_chains: int | None = None,
    phase_bits: int = 0,
    ms_phase_bits: int | None = None,
    weights: ArrayLike | None = None,
    paths: Paths | None = None,
    codebook: str = "dft",
    ms_array: ArraySize | None = None,
    connectivity: str = "full",
    ms_connectivity: str = "full",
    effort: float = 1.0,
    equal_power: bool = False,
    resolution: float = 0.0,
) -> Problem:
    """The arguments of :func:`design` as a problem, or a ValueError."""
    users, ms_antennas, bs_antennas = channel.shape[-3:]
    ms_chains, bs_chains = check_sizes(
        scheme,
        users=users,
        streams=streams,
        bs_antennas=bs_antennas,
        ms_antennas=ms_antennas,
        ms_chains=ms_chains,
        bs_chains=bs_chains,
        connectivity=connectivity,
        ms_connectivity=ms_connectivity,
        prefix="",
    )
    ms_phase_bits = phase_bits if ms_phase_bits is None else ms_phase_bits
    phase_levels(phase_bits)
    phase_levels(ms_phase_bits, "ms_phase_bits")
    if not 0.0 <= effort <= MAX_EFFORT:
        raise ValueError(f"effort must be between 0 and {MAX_EFFORT:g}, but it is {effort}")
    if codebook not in CODEBOOKS:
        raise ValueError(f"codebook is {' or '.join(CODEBOOKS)}, but it is {codebook!r}")
    if ms_array is None and codebook == "dft-2d":
        raise ValueError("codebook = 'dft-2d' needs ms_array = (rows, columns)")
    if ms_array is not None and antenna_count(ms_array) != ms_antennas:
        raise ValueError(f"ms_array is {ms_array}, but the channel has {ms_antennas} MS antennas")
    needs_paths = scheme_info(scheme).needs_paths
    if needs_paths:
        _check_paths(paths, channel.shape, scheme)
    return Problem(
        channel=channel,
        streams=streams,
        snr_db=snr_db,
        ms_chains=ms_chains,
        bs_chains=bs_chains,
        phase_bits=phase_bits,
        ms_phase_bits=ms_phase_bits,
        weights=checked_weights(weights, channel.shape[:-2]),
        paths=paths if needs_paths else None,
        codebook=codebook,
        ms_array=ms_antennas if ms_array is None else ms_array,
        connectivity=connectivity,
        ms_connectivity=ms_connectivity,
        effort=effort,
        equal_power=equal_power,
        resolution=resolution,
    )


def _check_paths(paths: Paths | None, shape: tuple[int, ...], scheme: str) -> None:
    if paths is None:
        raise ValueError(
            f"the scheme {scheme!r} needs the channel's paths, "
            "which only the mmwave and single-path models have"
        )
    bs, ms = paths.shapes
    if bs[:-1] != (*shape[:-2], shape[-1]) or ms[:-1] != shape[:-1] or 0 in bs + ms:
        raise ValueError(
            f"paths are (..., users, antennas, paths), but paths.bs {bs} and paths.ms {ms} "
            f"do not fit a channel of shape {shape}"
        )
