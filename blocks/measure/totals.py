"""A sink's sums over the epochs."""

import math
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from ...mimo.measurement import measured_rates, measured_sinr_db, supported_rates
from ...runtime.stream.frames import Array

#: A full-digital link is compared over only the first epochs, as it is costly to run.
FIRST_EPOCHS = 32

_BY_STREAM = ("bits", "bit_errors", "symbols", "error_power", "sent_power", "sinr_db")
_BY_USER = (
    "vectors",
    "rate",
    "rate_vectors",
    "rate_measured",
    "rate_supported",
    "rate_delivered",
    "rate_measured_vectors",
    "lost",
)
# Epochs are added up this many at a time, which costs little more than one alone.
_MOST_OPEN = 32


class Epoch(NamedTuple):
    """An epoch's `Tally`, what its streams carry, and each user's rate by the formula."""

    tally: Any
    bits: Array
    active: Array
    formula: Array | None


class Totals(NamedTuple):
    """A sink's sums. Each method returns new ones, so taking a snapshot changes nothing.

    Attributes:
        sums: Over the epochs that are added up: by user and stream, or by user.
        first_rates: The measured sum rate of each of the first of those; None if it was too short.
        limits: Of a user's measured rate, and of the sum rate.
        open: The epochs that are not added up yet. The last may still be growing.
    """

    sums: dict[str, Array]
    first_rates: list[float | None]
    limits: tuple[float, float]
    open: tuple[Epoch, ...] = ()

    @classmethod
    def empty(cls, users: int, streams: int, *limits: float | None) -> "Totals":
        each, all_users = (limit or math.inf for limit in limits)
        by_stream = {key: np.zeros((users, streams)) for key in _BY_STREAM}
        return cls(
            {**by_stream, **{key: np.zeros(users) for key in _BY_USER}}, [], (each, all_users)
        )

    def including(self, epoch: Epoch) -> "Totals":
        """With an epoch that has just begun."""
        totals = self.settled() if len(self.open) == _MOST_OPEN else self
        return totals._replace(open=(*totals.open, epoch))

    def settled(self) -> "Totals":
        """With every epoch added up, as far as it has come."""
        totals = self._replace(open=())
        for vectors, alike in groupby(self.open, lambda epoch: epoch.tally.vectors):
            if vectors:
                added = _add_up(list(alike), vectors, self.sums["bits"].shape, self.limits)
                totals = totals.plus(*added, vectors)
        return totals

    def plus(
        self,
        sums: dict[str, Any],
        measured: Array,
        supported: Array,
        delivered: Array,
        vectors: int,
    ) -> "Totals":
        """With further epochs of that many vectors: their sums, and rates ``(epochs, users)``.

        A measured rate is NaN if the epoch was too short.
        """
        known = np.isfinite(measured)
        supported, delivered = np.minimum(supported, measured), np.minimum(delivered, measured)
        sums = sums | {
            "rate_measured": vectors * np.where(known, measured, 0).sum(0),
            "rate_supported": vectors * np.where(known, supported, 0).sum(0),
            "rate_delivered": vectors * np.where(known, delivered, 0).sum(0),
            "rate_measured_vectors": vectors * known.sum(0),
        }
        first = (float(rate) if np.isfinite(rate) else None for rate in measured.sum(-1))
        return self._replace(
            sums={key: total + sums[key] for key, total in self.sums.items()},
            first_rates=[*self.first_rates, *first][:FIRST_EPOCHS],
        )


def delivered_rates(supported: Array, bits: Array) -> Array:
    """A stream delivers no more than its symbols' ``bits``. Gaussian ones have 0, and no limit."""
    return np.asarray(np.where(bits > 0, np.minimum(supported, bits), supported))


def _add_up(
    epochs: list[Epoch], vectors: int, shape: tuple[int, ...], limits: tuple[float, float]
) -> tuple[dict[str, Any], Array, Array, Array]:
    """The sums over epochs of that many vectors, and each one's rates for `Totals.plus`."""
    tallies = [epoch.tally for epoch in epochs]
    errors = np.array([tally.error_error for tally in tallies])
    crossed = np.array([tally.error_sent for tally in tallies])
    sent = np.array([tally.sent_sent for tally in tallies])
    active = np.array([epoch.active for epoch in epochs]).reshape(-1, *shape)
    formulas = [epoch.formula for epoch in epochs if epoch.formula is not None]

    # A user's epoch with samples that are not finite counts as one in which nothing arrived.
    lost = ~np.isfinite(errors).all(axis=(-2, -1))
    errors[lost], crossed[lost] = sent[lost], -sent[lost]
    error_power, cross_power, sent_power = (
        each.diagonal(0, -2, -1).real * active for each in (errors, crossed, sent)
    )
    rates = measured_rates(errors, crossed, sent, active, vectors)
    # A coarse converter can turn QPSK into itself, which looks like no noise at all.
    rates = np.minimum(rates, limits[0])
    rates /= np.maximum(rates.sum(axis=-1, keepdims=True) / limits[1], 1)
    rates[lost & np.isfinite(rates)] = 0
    sums = {
        "bits": vectors * np.sum([epoch.bits for epoch in epochs], 0, float).reshape(shape),
        "bit_errors": np.sum([tally.bit_errors for tally in tallies], 0).reshape(shape),
        "symbols": vectors * active.sum(0),
        "error_power": error_power.sum(0),
        "sent_power": sent_power.sum(0),
        "sinr_db": vectors * measured_sinr_db(error_power, sent_power).sum(0),
        "vectors": vectors * len(epochs),
        "rate": vectors * np.sum(formulas, 0),
        "rate_vectors": vectors * len(formulas),
        "lost": lost.sum(0),
    }
    supported = supported_rates(error_power, cross_power, sent_power, vectors)
    bits = np.reshape([epoch.bits for epoch in epochs], supported.shape)
    return sums, rates, supported.sum(-1), delivered_rates(supported, bits).sum(-1)
