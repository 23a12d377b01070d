"""A sink's sums over the epochs."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...mimo.measurement import supported_rates
from ...runtime.stream.frames import Array

#: A full-digital link is compared over only the first epochs, as it is costly to run.
FIRST_EPOCHS = 32
#: A sink keeps so many of each stream's latest symbols, for a picture.
KEPT_SYMBOLS = 512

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


class Epochs(NamedTuple):
    """What was counted in some epochs, in each of which a subcarrier had so many ``symbols``.

    A stream's figures are ``(epochs, subcarriers, users, streams)``, and a narrow band has one
    subcarrier. A user's are ``(epochs, users)``.

    Attributes:
        powers: Each stream's sums of |e|², Re(e·s*) and |s|².
        measured: Each user's rate. It is NaN if the epoch was too short.
        lost: Whether a user had samples that were not finite.
        formulas: Each epoch's rates by the formula, where those are known.
    """

    symbols: int
    bits: Array
    active: Array
    bit_errors: Array
    powers: Sequence[Array]
    sinr_db: Array
    measured: Array
    lost: Array
    formulas: Sequence[Array | None]


class Totals(NamedTuple):
    """A sink's sums. Each method returns new ones, so taking a snapshot changes nothing.

    Attributes:
        sums: Over the epochs that are added up: by user and stream, or by user.
        first_rates: The measured sum rate of each of the first of those; None if it was too short.
        limits: Of a user's measured rate, and of the sum rate.
    """

    sums: dict[str, Array]
    first_rates: list[float | None]
    limits: tuple[float, float]

    @classmethod
    def empty(cls, users: int, streams: int, *limits: float | None) -> "Totals":
        each, all_users = (limit or math.inf for limit in limits)
        by_stream = {key: np.zeros((users, streams)) for key in _BY_STREAM}
        return cls(
            {**by_stream, **{key: np.zeros(users) for key in _BY_USER}}, [], (each, all_users)
        )

    def plus(self, new: Epochs) -> "Totals":
        """With these further epochs."""
        each_user, all_users = self.limits
        # A coarse converter can turn QPSK into itself, which looks like no noise at all.
        measured = np.minimum(new.measured, each_user)
        measured /= np.maximum(measured.sum(axis=-1, keepdims=True) / all_users, 1)
        known, vectors = np.isfinite(measured), new.symbols * new.active.shape[1]
        error_power, crossed, sent_power = new.powers
        supported = supported_rates(error_power, crossed, sent_power, new.symbols)
        # A stream delivers no more than its symbols' bits. Gaussian ones have 0, and no limit.
        delivered = np.where(new.bits > 0, np.minimum(supported, new.bits), supported)

        def capped(rates: Array) -> Array:
            return np.asarray(np.where(known, np.minimum(rates, measured), 0).sum(axis=0) * vectors)

        by_stream = {
            "bits": new.symbols * new.bits.astype(float),
            "bit_errors": new.bit_errors,
            "symbols": new.symbols * new.active,
            "error_power": error_power,
            "sent_power": sent_power,
            "sinr_db": new.symbols * new.sinr_db,
        }
        formulas = [each for each in new.formulas if each is not None]
        sums = {key: each.sum(axis=(0, 1)) for key, each in by_stream.items()} | {
            "vectors": vectors * len(measured),
            "rate": vectors * np.sum(formulas, axis=0),
            "rate_vectors": vectors * len(formulas),
            "rate_measured": capped(measured),
            "rate_supported": capped(supported.sum(axis=-1).mean(axis=1)),
            "rate_delivered": capped(delivered.sum(axis=-1).mean(axis=1)),
            "rate_measured_vectors": vectors * known.sum(axis=0),
            "lost": new.lost.sum(axis=0),
        }
        first = (float(rate) if np.isfinite(rate) else None for rate in measured.sum(-1))
        return self._replace(
            sums={key: total + sums[key] for key, total in self.sums.items()},
            first_rates=[*self.first_rates, *first][:FIRST_EPOCHS],
        )
