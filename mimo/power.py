"""Power allocation."""

import numpy as np
from numpy.typing import ArrayLike

from .matrices import Real


def water_filling(gains: ArrayLike, total: float, weights: ArrayLike = 1.0) -> Real:
    """The powers λ that maximize Σ w·log(1 + γ·λ) with Σ λ = ``total``.

    ``gains`` (γ) is ``(..., streams)``, and ``weights`` (w) broadcasts to it. This is the paper's
    proportional water-filling. Where no stream has any gain, no power is spent. A gain that
    is NaN, or a total or a weight that is not finite, raises `ValueError`.
    """
    from .kernels.water_filling import fill_water

    shape = np.broadcast(gains, weights).shape
    given, widths, powers = np.empty(shape), np.empty(shape), np.empty(shape)
    totals, rows = np.empty((*shape[:-1], 1)), (-1, shape[-1] if shape else 1)
    given[...], widths[...], totals[...] = gains, weights, total
    flat = given.reshape(rows), widths.reshape(rows), totals.ravel()
    if not fill_water(*flat, powers.reshape(rows)):
        for name, values in ("total", totals), ("weights", widths):
            if len(bad := values[~np.isfinite(values)]):
                raise ValueError(f"water-filling needs its {name} to be finite, but got {bad[0]}")
        raise ValueError(
            f"water-filling got a gain of {given[~np.isfinite(given)][0]}: "
            "the channel that it came from may have entries that are not finite"
        )
    return powers


def linear_snr(snr_db: float) -> float:
    """P/σ² from decibels."""
    if not -300.0 <= snr_db <= 300.0:
        raise ValueError(f"snr_db must be between -300 and 300, but it is {snr_db}")
    return float(10.0 ** (snr_db / 10.0))
