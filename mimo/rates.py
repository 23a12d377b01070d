"""What a design achieves on a channel: rates, SINRs, and the receivers' equalizers."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .matrices import Complex, Real, adjoint, as_stack, precoded, unit_columns, whitener
from .power import linear_snr, water_filling
from .weights import Design, WidebandDesign


class Reception(NamedTuple):
    """The results of :func:`equalizers` and :func:`user_rates` together."""

    equalizers: Complex
    sinr: Real
    rates: Real


def user_rates(channel: ArrayLike, design: Design, snr_db: float) -> Real:
    """Each user's spectral efficiency in bit/s/Hz, ``(..., K)``, with Gaussian symbols.

    ``channel`` is ``(..., K, N_MS, N_BS)``. Other users' streams count as noise, and antenna noise
    is coloured by the combiners. Combiner outputs that repeat others, or are zero, add nothing.
    For a wideband design, the last of the leading axes is frequency.
    """
    return reception(channel, design, snr_db).rates


def sum_rate(channel: ArrayLike, design: Design, snr_db: float) -> Real:
    """The paper's R, in bit/s/Hz: :func:`user_rates` summed over the users, ``(...)``."""
    total: Real = user_rates(channel, design, snr_db).sum(axis=-1)
    return total


def equalizers(channel: ArrayLike, design: Design, snr_db: float) -> tuple[Complex, Real]:
    """Baseband combiners E ``(..., K, M_MS, N_S)`` that restore the symbols, and linear SINRs.

    E is M followed by each user's unbiased MMSE equalizer. When the BS radiates F·B·s/√(K·N_S),
    E^H·W^H·y has gain 1 for each stream. A stream that does not arrive has a zero column and
    zero SINR. The SINRs are ``(..., K, N_S)``.
    """
    return reception(channel, design, snr_db)[:2]


def reception(channel: ArrayLike, design: Design, snr_db: float) -> Reception:
    """Equalizers, SINRs and user rates, for little more than the cost of one of them."""
    from .kernels.mmse import equalize

    received, combiners = _received(channel, design, snr_db)
    *batch, users, streams, columns = received.shape
    if columns != users * streams:
        raise ValueError(f"B needs users × streams = {users * streams} columns, but has {columns}")
    flat = as_stack(received)
    mmse = np.empty((len(flat), streams, streams), np.complex128)
    sinr, rates = np.empty((len(flat), streams)), np.empty(len(flat))
    room = (np.empty((streams, width + streams), np.complex128) for width in (columns, streams))
    amplitude = math.sqrt(linear_snr(snr_db))
    equalize(flat, users, amplitude, *room, np.empty(streams), mmse, sinr, rates)
    if math.isnan(rates.sum()):
        raise np.linalg.LinAlgError("the channel or the design has entries that are not finite")
    return Reception(
        combiners @ mmse.reshape(*batch, users, streams, streams),
        sinr.reshape(*batch, users, streams),
        rates.reshape(*batch, users),
    )


def single_path_rate(channel: ArrayLike, snr_db: float) -> Real:
    """The paper's closed form for Hy-BD on single-path channels, one stream a user, ``(...)``.

    It is the limit for large arrays, in which each user has its path's whole gain,
    N_BS·N_MS·|α|² = ‖H_k‖², and no interference.
    """
    gains = linear_snr(snr_db) * (np.abs(np.asarray(channel, np.complex128)) ** 2).sum((-2, -1))
    return _bits(gains * water_filling(gains, 1.0))


def _bits(sinr: Real) -> Real:
    bits: Real = np.log1p(sinr).sum(axis=-1) / math.log(2.0)
    return bits


def _received(channel: ArrayLike, design: Design, snr_db: float) -> tuple[Complex, Complex]:
    """What each user hears of every stream, ``(..., K, N_S, K·N_S)``, with its noise made white.

    Also returns the baseband combiners ``(..., K, M_MS, N_S)`` that do so. Where beams coincide,
    their last columns are zero.
    """
    matrix = np.asarray(channel, np.complex128)
    users, streams = design.rf_combiners.shape[-3], design.baseband_combiners.shape[-1]
    expected = (users, design.rf_combiners.shape[-2], design.rf_precoder.shape[-2])
    if matrix.shape[-3:] != expected:
        raise ValueError(
            f"the design is for (users, ms_antennas, bs_antennas) = {expected}, "
            f"but the channel's shape is {matrix.shape}"
        )
    if isinstance(design, WidebandDesign):
        leading = design.baseband_precoder.shape[:-2]
        if matrix.shape[-4:-3] != leading[-1:]:
            raise ValueError(
                f"the design is for {leading[-1]} frequencies, on the axis before the users, "
                f"but the channel's shape is {matrix.shape}"
            )
        design = design.as_batch()
    combiners = unit_columns(design.baseband_combiners)
    combiners = combiners @ whitener(design.rf_combiners @ combiners)
    amplitude = math.sqrt(linear_snr(snr_db) / (users * streams))
    precoder = design.rf_precoder @ (amplitude * design.baseband_precoder)
    return precoded(adjoint(design.rf_combiners @ combiners) @ matrix, precoder), combiners
