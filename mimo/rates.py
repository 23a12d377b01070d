"""What a design achieves on a channel: rates, SINRs, and the receivers' equalizers."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .matrices import Complex, Real, adjoint, own_blocks, reciprocal, unit_columns, whitener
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
    signal, _ = _whitened(channel, design, snr_db)
    return _bits(np.square(np.linalg.svd(signal, compute_uv=False)))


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
    signal, combiners = _whitened(channel, design, snr_db)
    left, values, right = np.linalg.svd(signal)
    modes = values**2
    shrink = 1.0 / (1.0 + modes)
    share = np.abs(right) ** 2
    # Both are sums of positive terms: 1 − error would lose the gain at low SNR.
    gain = ((modes * shrink)[..., None, :] @ share)[..., 0, :] * signal.any(axis=-2)
    error = (shrink[..., None, :] @ share)[..., 0, :]
    mmse = combiners @ (left * (values * shrink)[..., None, :]) @ right
    scale = math.sqrt(linear_snr(snr_db)) * reciprocal(gain)
    return Reception(mmse * scale[..., None, :], gain / error, _bits(modes))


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


def _whitened(channel: ArrayLike, design: Design, snr_db: float) -> tuple[Complex, Complex]:
    """Each user's own channel ``(..., K, N_S, N_S)`` with interference and noise made white.

    Also returns the baseband combiners ``(..., K, M_MS, N_S)`` that do so. The paper's covariance
    is never formed: it is singular when beams coincide, and at high SNR its noise term is lost in
    the rounding of its interference term.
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
    received = adjoint(design.rf_combiners @ combiners) @ matrix @ precoder[..., None, :, :]

    own = own_blocks(received)
    signal = own.copy()
    # With the user's own columns given over to the unit noise, these rows are a square root of
    # the covariance.
    own[...] = np.eye(streams)
    inverse_root = np.linalg.inv(np.linalg.qr(adjoint(received), mode="r"))
    return adjoint(inverse_root) @ signal, combiners @ inverse_root
