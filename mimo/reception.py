"""Equalizers, SINRs and rates on every subcarrier.

There are thousands of tiny matrices here, for which LAPACK's calls would cost a hundred times their
arithmetic. So the batch is the last axis, and the loops run over the rows.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .channels.multipath import Samples
from .matrices import Complex, Mask, Real, adjoint, reciprocal, unit_columns, whitener
from .power import linear_snr
from .rates import Reception
from .weights import Design

# Single-precision samples resolve no finer than this, relative to the power beside it.
_RESOLUTION = 1e-7
# In so few symbols two streams may carry the very same, and their moments are then singular.
_RIDGE = 1e-5
#: An epoch with fewer data symbols has no measured rate.
FEWEST_SYMBOLS = 4


def band_reception(
    equivalent: Samples, design: Design, subband: int, snr_db: float, all_chains: bool = False
) -> Reception:
    """`rates.reception` on each subcarrier, for one draw's design with a B and M for each subband.

    ``equivalent`` is W^H·H·F, ``(subcarriers, K, M_MS, M_BS)``, and the results have the same first
    two axes. With ``all_chains`` each MS combines its chains as well as can be, and not by M.
    """
    count, users, chains, _ = equivalent.shape
    subbands, streams = len(design.baseband_precoder), design.baseband_combiners.shape[-1]
    if all_chains or (chains == streams and design.baseband_combiners.any(axis=-2).all()):
        combiners = np.broadcast_to(
            whitener(design.rf_combiners), (subbands, users, chains, chains)
        )
    else:
        combiners = unit_columns(design.baseband_combiners)
        combiners = combiners @ whitener(design.rf_combiners @ combiners)
    amplitude, outputs = math.sqrt(linear_snr(snr_db)), combiners.shape[-1]
    precoder = design.baseband_precoder * (amplitude / math.sqrt(users * streams))

    # One product for each subband; a narrower last one repeats its last subcarrier.
    width = min(subband, count)
    if count < subbands * width:
        equivalent = equivalent[np.minimum(np.arange(subbands * width), count - 1)]
    by_user = equivalent.reshape(subbands, width, users, chains, -1).transpose(0, 2, 3, 1, 4)
    # The products need no more precision than the channel has, but the covariances do.
    dtype = np.result_type(equivalent, np.complex64)
    rows = by_user.astype(dtype, order="C").reshape(subbands, users, chains, -1)
    rows = (adjoint(combiners).astype(dtype) @ rows).reshape(subbands, -1, precoder.shape[1])
    rows = (rows @ precoder.astype(dtype)).astype(np.complex128, copy=False)
    received = rows.reshape(subbands, users, outputs, width, users, streams)
    own = np.einsum("bkiwkj->ijbwk", received)
    signal = own.copy().reshape(outputs, streams, -1)
    own[...] = 0
    rows = received.reshape(*received.shape[:4], -1).transpose(2, 0, 3, 1, 4)
    covariance = _gram(rows).reshape(outputs, outputs, -1)
    equalizers, sinr, rates = mmse(signal, covariance + np.eye(outputs)[..., None], floor=1.0)

    first = np.repeat(combiners.transpose(2, 3, 0, 1), width, axis=2).reshape(chains, outputs, -1)
    equalizers = products(first, equalizers) * amplitude
    return Reception(
        equalizers.transpose(2, 0, 1).reshape(-1, users, chains, streams)[:count],
        sinr.T.reshape(-1, users, streams)[:count],
        rates.reshape(-1, users)[:count],
    )


def mmse(channel: Complex, covariance: Complex, floor: float = 1e-300) -> Reception:
    """The unbiased MMSE equalizer ``(chains, streams, n)``, its SINRs, and the rates.

    ``channel`` is ``(chains, streams, n)``, and ``covariance`` ``(chains, chains, n)`` is that of
    all else, with no eigenvalue below ``floor``. A stream that does not arrive gets zeros.
    """
    identity = np.eye(channel.shape[1])[..., None]
    matched = products(_inverse(covariance, floor)[0], channel)
    gram = products(channel.conj().swapaxes(0, 1), matched)
    errors, nats = _inverse(gram + identity, 1.0)
    # 1 − error would lose the gain at low SNR.
    gain = np.maximum((errors * gram.swapaxes(0, 1)).sum(axis=1).real, 0.0)
    sinr = gain / np.einsum("iin->in", errors).real
    return Reception(products(matched, errors) * reciprocal(gain), sinr, nats / math.log(2.0))


def measured_band_rates(moments: Complex, active: Mask, vectors: int) -> Real:
    """`measurement.measured_rates`, unbiased even for the few symbols of one slot.

    ``moments`` are its three sums, ``(3, N_S, N_S, n)``, and ``active`` is ``(N_S, n)``. The known
    bias for Gaussian symbols is taken off, and then a part that the fitted signal lacks.
    """
    streams = len(active)
    if vectors <= 2 * streams:
        return np.full(active.shape[1], np.nan)
    both = active[:, None] & active
    identity = np.eye(streams)[..., None]
    least = vectors * _RESOLUTION**2
    errors, cross, sent = moments * both
    fit = products(cross, _inverse(sent + _RIDGE * vectors * identity, _RIDGE * vectors)[0])
    residual = errors - products(fit, cross.conj().swapaxes(0, 1))
    residual += identity * (_RIDGE * abs(errors) + least)
    gain = (fit + identity) * both
    total = residual + vectors * products(gain, gain.conj().swapaxes(0, 1))
    inverse, nats = _inverse(total, least)
    nats -= _inverse(residual, least)[1]

    on = active.sum(axis=0)
    bias = [
        sum(1 / (vectors - i - j - 1) for i in range(count) for j in range(count))
        for count in range(streams + 1)
    ]
    # The signal's part of ``total`` does not scatter as a Wishart matrix's would.
    noisy = (inverse * residual.swapaxes(0, 1) * both).sum(axis=(0, 1)).real
    strong = np.maximum(on - noisy * vectors / (vectors - on), 0.0)
    rates: Real = (nats - np.take(bias, on) - strong**2 / (2 * vectors)) / math.log(2.0)
    return rates


def rates_without_fit(errors: Real, active: Mask, vectors: int) -> Real:
    """The rates ``(...)`` of a receiver that trusts its equalizer, and decodes each stream apart.

    ``errors`` ``(..., N_S)`` are the sums of |e|² over ``vectors`` symbols of unit power.
    """
    if vectors < FEWEST_SYMBOLS:
        return np.full(active.shape[:-1], np.nan)
    sinr = active * vectors / np.maximum(errors, vectors * _RESOLUTION**2)
    nats = np.log1p(sinr) - (1 - (1 + sinr) ** -2.0) / (2 * vectors)  # less the bias of few samples
    rates: Real = nats.sum(axis=-1) / math.log(2.0)
    return rates


def products(left: NDArray[Any], right: NDArray[Any]) -> Any:
    """The matrix products of ``(rows, inner, n)`` and ``(inner, columns, n)``."""
    total = left[:, 0, None] * right[0]
    for inner in range(1, len(right)):
        total += left[:, inner, None] * right[inner]
    return total


def _gram(rows: NDArray[Any]) -> Complex:
    """The inner products ``(count, count, ...)`` of rows ``(count, ..., entries)``, each once."""
    gram = np.empty((len(rows), *rows.shape[:-1]), np.complex128)
    for i, row in enumerate(rows):
        gram[i, i] = np.einsum("...n,...n", row.view(np.float64), row.view(np.float64))
        gram[i, :i] = np.vecdot(rows[:i], row)
        gram[:i, i] = gram[i, :i].conj()
    return gram


def _inverse(matrices: NDArray[Any], floor: float) -> tuple[Complex, Real]:
    """The inverses and log-determinants of positive definite matrices, by Gauss and Jordan."""
    work = np.array(matrices, np.complex128, order="C")
    nats = np.zeros(work.shape[2])
    for step in range(len(work)):
        pivot = np.maximum(work[step, step].real, floor)
        nats += np.log(pivot)
        column = work[:, step].copy()
        work[:, step] = 0
        work[step, step] = 1
        row = work[step] * (1 / pivot)
        work -= column[:, None] * row
        work[step] = row
    return work, nats
