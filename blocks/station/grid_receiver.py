"""An MS's receiver for one OFDM slot, on plain arrays. It joins `phy`'s pilots to `mimo`'s MMSE."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...mimo.matrices import Mask, Real
from ...mimo.reception import mmse, products
from ...phy.ofdm.common_phase import tracked_phases
from ...phy.ofdm.grid import SLOT_SYMBOLS, ResourceGrid
from ...phy.ofdm.pilots import OwnFit, Pilots
from ...phy.ofdm.waveform import Frame, per_subcarrier

# The log-likelihood ratio at which the tracking pilots overrule the predicted SINR.
_CONVINCING = 6.0
# The finest difference from 1 that the single-precision solver resolves.
_RESOLUTION = 5e-7
_EXCESSES = np.geomspace(0.1, 1e6, 64)


def equalize(
    pilots: Pilots, slot: Frame, user: int, active: Mask, refine: bool = True, may_move: bool = True
) -> tuple[Frame, NDArray[np.float32]]:
    """The data symbols of MS ``user`` and their linear SINRs, both ``(data_elements, streams)``.

    The symbols are unbiased. Both results are 0 where a stream is off.

    Args:
        slot: What its chains heard, ``(slot_elements, chains)``.
        active: Which streams are on, ``(subcarriers, streams)``.
        refine: Whether to fit the other users' channels and follow motion, where the pilots show
            either. Without it the MS fits only its own channel, as stored recordings need.
        may_move: False rules motion out. Noise now and then looks like motion, and following that
            from pilot symbols that lie close together would ruin the slot.
    """
    grid = pilots.grid
    heard = slot.reshape(SLOT_SYMBOLS, grid.subcarriers, -1)
    if not refine:
        channel, covariance = pilots.estimate(slot, user)
        equalizers, sinr, _ = mmse(channel * active.T, covariance)
        matrices = equalizers.transpose(2, 0, 1).conj().astype(np.complex64, order="C")
        symbols = per_subcarrier(matrices, heard[grid.data_rows].reshape(-1, slot.shape[1]))
        symbols = symbols.reshape(-1, *active.shape)
        sinrs = np.tile(sinr.T[grid.data_subcarriers].astype(np.float32), (grid.data_symbols, 1))
        return pilots.steadied(symbols, sinr.T, user), sinrs
    if not active.any():
        shape = grid.data_elements, pilots.streams
        return np.zeros(shape, np.complex64), np.zeros(shape, np.float32)
    symbols, sinr, phases = _refined(pilots, heard, user, active, may_move)
    return _tracked(grid, symbols, sinr, pilots.tracking(user), phases)


def _refined(
    pilots: Pilots, slot: Frame, user: int, active: Mask, may_move: bool
) -> tuple[Frame, Real, Real]:
    """The symbols and SINRs as `_unbiased` gives them, and the phases of the pilot symbols."""
    # Importing the compiler takes time, which a link without pilots should not spend.
    from ...phy.ofdm.joint import joint_fit

    rows = pilots.grid.data_rows
    fit, heard = pilots.fit(slot.reshape(-1, slot.shape[-1]), user), slot[rows]
    matrices, sinr = _own_equalizer(fit, pilots.seen_by(user)[0].group_of, active)
    joint = joint_fit(pilots, fit, user, active, sinr[0].T, may_move)
    if joint is None:
        return products(heard.mT, matrices), sinr, fit.phases
    white = joint.whitened(heard)
    runs = zip(rows, white[:, None], strict=True) if joint.spread else [(0, white)]
    each = [_unbiased(*joint.estimate(row), symbols, active) for row, symbols in runs]
    symbols, sinr = (np.concatenate(parts) for parts in zip(*each, strict=True))
    return symbols, sinr, joint.phases


def _own_equalizer(fit: OwnFit, group_of: NDArray[np.intp], active: Mask) -> tuple[Frame, Real]:
    """The matrices ``(chains, streams, subcarriers)`` that the own fit gives, and their SINRs."""
    whiteners = np.linalg.inv(np.linalg.cholesky(fit.covariances)).astype(np.complex64)
    columns = whiteners.T.take(group_of, axis=2)
    gains = products(columns.swapaxes(0, 1), fit.channel.astype(np.complex64, order="C"))
    return _unbiased(gains, np.ones(1, np.float32), columns, active)


def _unbiased(gains: Frame, noise: NDArray[Any], heard: Frame, active: Mask) -> tuple[Frame, Real]:
    """The MMSE symbols ``(symbols, streams, subcarriers)``, and one row of SINRs for all.

    Args:
        gains: ``(chains, streams of any user, subcarriers)``, with the MS's own streams first.
        noise: The power in each chain, which is independent of the others'.
        heard: ``(symbols, chains, subcarriers)``.
    """
    from ...phy.ofdm.inference import infer

    streams, powers = active.shape[1], np.ones(gains.shape[1:], np.float32)
    powers[:streams] = active.T
    found = infer(
        gains, np.ones((len(gains), 1)), powers[None, :, None], noise, heard[None], streams
    )
    gain, error = found.known[0, :, 0, 0], found.unknown[0, :, 0, 0]
    # An error that is found as 1 − gain is no finer than single precision.
    error = np.maximum(error, _RESOLUTION if len(powers) > len(gains) else 1e-30)
    scale = (gain > _RESOLUTION) / np.maximum(gain, _RESOLUTION)
    return found.means[0, :, :, 0] * scale, np.where(scale, gain / error, 0)[None]


def _tracked(
    grid: ResourceGrid, symbols: Frame, sinr: Real, sent: Frame, phases: Real
) -> tuple[Frame, NDArray[Any]]:
    """The data without each symbol's common phase, and their SINRs with what is left of it.

    ``symbols`` and ``sinr`` are as `_unbiased` gives them, and the results as `equalize` does.
    ``sent`` are the tracking pilots, and ``phases`` those of the pilot symbols.
    """
    got = symbols.take(grid.tracking_subcarriers, axis=2).mT
    weights = sinr.take(grid.tracking_subcarriers, axis=2).mT.astype(np.float64)
    heard, strength = np.empty(SLOT_SYMBOLS, np.complex128), np.empty(SLOT_SYMBOLS)
    heard[grid.pilot_rows], strength[grid.pilot_rows] = np.exp(1j * phases), sinr.sum() / len(sinr)
    strength[grid.data_rows] = totals = weights.sum(axis=(1, 2))
    heard[grid.data_rows] = (got * sent.conj() * weights).sum(axis=(1, 2)) / (totals + 1e-300)
    found, doubt = tracked_phases(grid, heard, strength)
    turns = np.exp(-1j * found).astype(np.complex64)[:, None, None]
    if doubt.any():
        sinr = sinr / (1 + sinr * doubt.astype(np.float32)[:, None, None])
        weights = weights / (1 + weights * doubt[:, None, None])
    errors = (abs(got * turns - sent) ** 2 * weights).sum(axis=1)
    excess = _excess(grid, errors, np.count_nonzero(weights[0], axis=0))
    if excess is not None:
        sinr = sinr / excess[..., None]

    shape = grid.data_symbols, len(grid.data_subcarriers), symbols.shape[1]
    data, sinrs = np.empty(shape, np.complex64), np.empty(shape, np.float32)
    # A stream at a time, since numpy is slow along so short a last axis.
    for stream in range(shape[2]):
        data[..., stream] = symbols[:, stream].take(grid.data_subcarriers, axis=1) * turns[:, 0]
        sinrs[..., stream] = sinr[:, stream].take(grid.data_subcarriers, axis=1)
    return data.reshape(-1, shape[2]), sinrs.reshape(-1, shape[2])


def _excess(grid: ResourceGrid, errors: Real, counts: NDArray[np.intp]) -> Real | None:
    """By what factor the errors exceed those predicted, ``(data_symbols, streams)``, if they do.

    Pilot symbols that are few or close together miss motion, which the tracking pilots still
    show. ``errors`` are the sums of ``counts`` of their squared errors, each times its SINR.
    """
    expected = np.maximum(counts, 1)
    # No model can be more likely than that with a factor of its own for each symbol.
    ratios = np.maximum(errors / expected, 1)
    if not ((ratios - 1 - np.log(ratios)).sum(axis=0) * counts > _CONVINCING).any():
        return None
    distance = abs(grid.data_rows[:, None] - grid.pilot_rows).min(axis=1)
    shapes = (distance / distance.max()) ** np.array([0, 1, 2])[:, None]
    factors = 1 + (_EXCESSES[:, None, None] * shapes).reshape(-1, len(distance))
    scores = (1 - 1 / factors) @ errors - np.log(factors).sum(axis=1)[:, None] * counts
    return np.where(scores.max(axis=0) > _CONVINCING, factors[scores.argmax(axis=0)].T, 1.0)
