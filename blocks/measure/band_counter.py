"""What a sink counts on a grid: each subcarrier apart, and then the means over them."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...mimo.measurement import measured_sinr_db
from ...mimo.reception import measured_band_rates, rates_without_fit
from ...phy import ResourceGrid
from ...runtime.stream.frames import Array
from ..messages import Loading
from .totals import KEPT_SYMBOLS, Epochs, Totals


class _Epoch(NamedTuple):
    """``bits`` and ``active`` are ``(data subcarriers, users, streams)``.

    If the equalizers were ``learned`` from pilots, their errors must count against the rate.
    """

    tally: Any
    bits: Array
    active: Array
    rates: Array | None
    learned: bool


class BandCounter:
    """Adds epochs to the totals that it is given. ``labelled`` symbols have bits to count."""

    def __init__(self, totals: Totals, grid: ResourceGrid, labelled: bool) -> None:
        from ...phy.ofdm.tally import load_kernels

        load_kernels()
        self._past, self._grid, self._labelled = totals, grid, labelled
        self._present: _Epoch | None = None

    def begin(self, loading: Loading) -> None:
        """Begin an epoch."""
        from ...phy.ofdm.tally import GridTally

        shape = self._past.sums["bits"].shape
        bits, active = (
            each[self._grid.data_subcarriers].reshape(-1, *shape)
            for each in (loading["subcarrier_bits"], loading["subcarrier_active"])
        )
        bits = bits if self._labelled else np.zeros_like(bits)
        tally, learned = GridTally(shape[1], bits.ravel()), bool(self._grid.pilot_symbols)
        self._past = self.totals()
        self._present = _Epoch(tally, bits, active, loading["rates"], learned)

    def add(self, received: Array, reference: Array, ends: Sequence[int]) -> None:
        assert self._present
        self._present.tally.add(received, reference)

    def picture(self, received: Array) -> dict[str, Any]:
        """Some of the latest ``symbols``, and the measured SINR over the ``band``."""
        epoch = self._present
        assert epoch
        # One subcarrier's few symbols would give a ragged curve.
        grid, places = self._grid, self._grid.data_subcarriers
        starts = np.flatnonzero(np.diff(places // min(12, grid.resource_blocks), prepend=-1))
        errors = _error_powers(epoch.tally.moments, epoch.active, epoch.learned)
        levels, on = (
            np.add.reduceat(each.sum(axis=-1), starts)
            for each in (
                _sinr_db(errors, epoch.active, epoch.tally.symbols),
                epoch.active,
            )
        )
        band = {
            "offsets_hz": np.add.reduceat(grid.offsets_hz[places], starts)
            / np.diff(starts, append=len(places)),
            "sinr_db": np.where(on > 0, levels / np.maximum(on, 1), np.nan),
        }
        return _constellations(epoch, received) | {"band": band}

    def totals(self) -> Totals:
        """With the present epoch added, as far as it has come."""
        past, present = self._past, self._present
        if present is None or not present.tally.symbols:
            return past
        tally, bits, active, formula, learned = present
        symbols, (users, streams) = tally.symbols, active.shape[1:]
        # Where samples were not finite, it counts as if nothing had arrived.
        moments, lost = tally.moments, ~np.isfinite(tally.moments[0]).all(axis=(0, 1))
        if lost.any():
            moments = np.where(lost, np.array([moments[2], -moments[2], moments[2]]), moments)
        errors = _error_powers(moments, active, learned)
        if learned or symbols <= 2 * streams:
            rates = rates_without_fit(errors, active, symbols).ravel()
        else:
            rates = measured_band_rates(moments, active.reshape(-1, streams).T, symbols)
        rates[lost & np.isfinite(rates)] = 0
        return past.plus(
            Epochs(
                symbols,
                bits[None],
                active[None],
                tally.bit_errors.reshape(1, *active.shape),
                powers=[_powers(each, active)[None] for each in moments],
                sinr_db=_sinr_db(errors, active, symbols)[None],
                measured=rates.reshape(1, -1, users).mean(axis=1),
                lost=lost.reshape(1, -1, users).any(axis=1),
                formulas=[formula],
            )
        )


def _sinr_db(errors: Array, active: Array, symbols: int) -> Array:
    """Without the bias that the logarithm of a mean of few samples has; 0 where a stream is off."""
    bias_db = 10 / math.log(10) * (1 / (2 * symbols) + 1 / (12 * symbols**2))
    levels: Array = measured_sinr_db(errors, symbols * active) - bias_db * active
    return levels


def _error_powers(moments: Array, active: Array, learned: bool) -> Array:
    """Each stream's summed |e|². A learned equalizer also shrinks its output, which is undone."""
    errors = _powers(moments[0], active)
    if not learned:
        return errors
    cross, sent = moments[1].diagonal().reshape(active.shape), _powers(moments[2], active)
    # One gain for the whole band: a fit on each subcarrier would mend the equalizer's errors.
    weights = active / np.maximum(errors, 1e-20)
    excess = (weights * cross).sum(axis=0) / np.maximum((weights * sent).sum(axis=0), 1e-300)
    left = errors - 2 * (excess.conj() * cross).real + abs(excess) ** 2 * sent
    # An output of zeros, as after a missed burst, has neither gain nor error left: it is no signal.
    left, gain = np.maximum(left, 1e-7 * errors), np.maximum(abs(1 + excess) ** 2, 1e-12)
    powers: Array = left * active / gain
    return powers


def _powers(moments: Array, active: Array) -> Array:
    powers: Array = moments.diagonal().real.reshape(active.shape) * active
    return powers


def _constellations(epoch: _Epoch, received: Array) -> dict[str, Any]:
    """For each stream, elements from across the band that carry its commonest modulation."""
    bits, active = (each.reshape(len(each), -1) for each in (epoch.bits, epoch.active))
    by_symbol = received.reshape(-1, *bits.shape)
    symbols = np.zeros((KEPT_SYMBOLS, bits.shape[1]), np.complex64)
    commonest = np.zeros(bits.shape[1], np.uint8)
    for stream in np.flatnonzero(active.any(axis=0)):
        commonest[stream] = np.bincount(bits[active[:, stream], stream]).argmax()
        own = by_symbol[
            :, active[:, stream] & (bits[:, stream] == commonest[stream]), stream
        ].ravel()
        symbols[:, stream] = own[np.arange(KEPT_SYMBOLS) * len(own) // KEPT_SYMBOLS]
    return {"symbols": symbols, "bits": commonest, "active": active.any(axis=0)}
