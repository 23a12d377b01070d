"""What a sink counts on a single carrier."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from ...mimo.measurement import measured_rates, measured_sinr_db
from ...runtime.stream.frames import Array
from ..messages import Loading
from .totals import KEPT_SYMBOLS, Epochs, Totals

# Epochs are added up this many at a time, which costs little more than one alone.
_MOST_OPEN = 32


class _Epoch(NamedTuple):
    """An epoch's `Tally`, what its streams carry, and each user's rate by the formula."""

    tally: Any
    bits: Array
    active: Array
    formula: Array | None


class CarrierCounter:
    """Adds epochs to the totals that it is given."""

    def __init__(self, totals: Totals) -> None:
        self._past, self._shape = totals, totals.sums["bits"].shape
        self._open: list[_Epoch] = []

    def begin(self, loading: Loading) -> None:
        """Begin an epoch."""
        from ...phy.symbols import Tally

        if len(self._open) == _MOST_OPEN:
            self._past, self._open = self.totals(), []
        tally = Tally(self._shape[0], self._shape[1], loading["bits"])
        self._open.append(_Epoch(tally, loading["bits"], loading["active"], loading["rates"]))

    def add(self, received: Array, reference: Array, ends: Sequence[int]) -> None:
        self._open[-1].tally.add(received, reference, ends)

    def totals(self) -> Totals:
        """With every epoch added up, as far as it has come."""
        totals = self._past
        for vectors, alike in groupby(self._open, lambda epoch: epoch.tally.vectors):
            if vectors:
                totals = totals.plus(_counted(list(alike), vectors, self._shape))
        return totals

    def picture(self, received: Array) -> dict[str, Any]:
        """Some of the latest frame's ``symbols``, and their streams' ``bits`` and ``active``."""
        _, bits, active, _ = self._open[-1]
        return {"symbols": received[:KEPT_SYMBOLS].copy(), "bits": bits, "active": active}


def _counted(epochs: list[_Epoch], vectors: int, shape: tuple[int, ...]) -> Epochs:
    tallies, bits, active, formulas = zip(*epochs, strict=True)
    errors = np.array([tally.error_error for tally in tallies])
    crossed = np.array([tally.error_sent for tally in tallies])
    sent = np.array([tally.sent_sent for tally in tallies])
    counts = bits, active, [tally.bit_errors for tally in tallies]
    each_bits, on, wrong = (np.reshape(each, (-1, 1, *shape)) for each in counts)
    # A user's epoch with samples that are not finite counts as one in which nothing arrived.
    lost = ~np.isfinite(errors).all(axis=(-2, -1))
    errors[lost], crossed[lost] = sent[lost], -sent[lost]
    powers = [each.diagonal(0, -2, -1).real[:, None] * on for each in (errors, crossed, sent)]
    rates = measured_rates(errors, crossed, sent, on[:, 0], vectors)
    rates[lost & np.isfinite(rates)] = 0
    sinr_db = measured_sinr_db(powers[0], powers[2])
    return Epochs(vectors, each_bits, on, wrong, powers, sinr_db, rates, lost, formulas)
