"""Where an OFDM link is measured."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...mimo.measurement import measured_sinr_db, supported_rates
from ...mimo.reception import measured_band_rates, rates_without_fit
from ...phy.modulation import demodulate
from ...runtime import Message, Stream
from ...runtime.stream.frames import Array
from ..measure.rate_sink import RateSink
from ..measure.totals import Totals, delivered_rates
from ..messages import LINK
from .grid import OnGrid
from .source import scrambling

_KEPT_ELEMENTS = 512


class _Epoch(NamedTuple):
    """``bits`` and ``active`` are ``(data subcarriers, users, streams)``.

    If the equalizers were ``learned`` from pilots, their errors must count against the rate.
    """

    tally: Any
    bits: Array
    active: Array
    rates: Array | None
    learned: bool


class GridSink(OnGrid, RateSink, name="grid_sink"):
    """A rate sink that measures each subcarrier apart, and takes the means over them.

    A stream is no part of any figure where it is off. The result adds ``band``: the latest
    epoch's measured ``sinr_db`` ``(frequencies, users)``, about each of ``offsets_hz``.
    """

    replayable = True
    inputs = (
        Stream("in", width="width", multiple="data_elements"),
        Stream("reference", width="width", dtype="reference_type", multiple="data_elements"),
        Message("link", holds=LINK),
    )

    def start(self) -> None:
        super().start()
        self._totals: Any = _Totals(self._totals)
        self._slots = 0
        self._counted: tuple[_Epoch, Array] | None = None

    def on_link(self, message: dict[str, Any]) -> None:
        from ...phy.ofdm.tally import GridTally

        self._bits, self._active = message["bits"], message["active"]
        bits, active = (
            message[key][self.grid.data_subcarriers].reshape(-1, self.users, self.streams)
            for key in ("subcarrier_bits", "subcarrier_active")
        )
        if self.modulation == "gaussian":
            bits = np.zeros_like(bits)
        present = _Epoch(
            GridTally(self.streams, bits.ravel()),
            bits,
            active,
            message["rates"],
            bool(self.grid.pilot_symbols),
        )
        self._totals = _Totals(self._totals.settled(), present)

    def work(self, received: Array, reference: Array) -> None:
        present = self._totals.present
        with self._counting:
            present.tally.add(received, reference)
            self._epoch, self._counted = self.frame.epoch, (present, received)
        if self.file:
            bits = present.bits.ravel()
            for slot in received.reshape(-1, self.grid.data_symbols, len(bits)):
                self._write(demodulate(slot, bits) ^ scrambling(self._slots, bits, self.grid), bits)
                self._slots += 1

    def _reading(self) -> dict[str, Any]:
        seen = super()._reading()
        if not (counted := self._counted):
            return seen
        epoch, received = counted
        # One subcarrier's few symbols would give a ragged curve.
        grid, places = self.grid, self.grid.data_subcarriers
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
        return seen | _constellations(epoch, received) | {"band": band}


class _Totals(NamedTuple):
    """The past epochs and the present one, replaced together so that a monitor can read them."""

    past: Totals
    present: _Epoch | None = None

    def settled(self) -> Totals:
        past, present = self
        if present is None or not present.tally.symbols:
            return past
        tally, bits, active, formula, learned = present
        symbols, vectors = tally.symbols, tally.symbols * len(active)
        users, streams = active.shape[1:]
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
        rates = rates.reshape(-1, users).mean(axis=0)
        error_power, crossed, sent_power = (_powers(each, active) for each in moments)
        each = supported_rates(error_power, crossed, sent_power, symbols)
        supported, delivered = (r.sum(-1).mean(0) for r in (each, delivered_rates(each, bits)))
        by_stream = {
            "bits": symbols * bits.astype(float),
            "bit_errors": tally.bit_errors.reshape(active.shape),
            "symbols": symbols * active,
            "error_power": error_power,
            "sent_power": sent_power,
            "sinr_db": symbols * _sinr_db(errors, active, symbols),
        }
        added = {key: each.sum(axis=0) for key, each in by_stream.items()} | {
            "vectors": vectors,
            "lost": lost.reshape(-1, users).any(axis=0),
            "rate": 0 if formula is None else vectors * formula,
            "rate_vectors": 0 if formula is None else vectors,
        }
        return past.plus(added, rates[None], supported[None], delivered[None], vectors)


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
    symbols = np.zeros((_KEPT_ELEMENTS, bits.shape[1]), np.complex64)
    commonest = np.zeros(bits.shape[1], np.uint8)
    for stream in np.flatnonzero(active.any(axis=0)):
        commonest[stream] = np.bincount(bits[active[:, stream], stream]).argmax()
        own = by_symbol[
            :, active[:, stream] & (bits[:, stream] == commonest[stream]), stream
        ].ravel()
        symbols[:, stream] = own[np.arange(_KEPT_ELEMENTS) * len(own) // _KEPT_ELEMENTS]
    return {"symbols": symbols, "bits": commonest, "active": active.any(axis=0)}
