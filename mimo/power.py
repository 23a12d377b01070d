"""Power allocation."""

import numpy as np
from numpy.typing import ArrayLike

from .matrices import Real, reciprocal


def water_filling(gains: ArrayLike, total: float, weights: ArrayLike = 1.0) -> Real:
    """The powers λ that maximize Σ w·log(1 + γ·λ) with Σ λ = ``total``.

    ``gains`` (γ) is ``(..., streams)``, and ``weights`` (w) broadcasts to it. This is the paper's
    proportional water-filling. Where no stream has any gain, no power is spent.
    """
    weighted = np.asarray(gains, np.float64) * np.asarray(weights, np.float64)
    usable = weighted > 1e-290
    width = np.where(usable, weights, 0.0)
    floor = 1.0 / np.maximum(weighted, 1e-290)
    # Heights are taken from the lowest floor: at low SNR the floors are so high that the water
    # would vanish in their rounding.
    floor = np.where(usable, floor - floor.min(axis=-1, keepdims=True), 0.0)
    order = np.argsort(np.where(usable, floor, np.inf), axis=-1)
    widths = np.take_along_axis(width, order, -1)
    volumes = np.take_along_axis(width * floor, order, -1)
    # Filling the lowest n streams gives a level for each n, and the true one is the least.
    levels = (total + volumes.cumsum(axis=-1)) * reciprocal(widths.cumsum(axis=-1))
    powers: Real = width * np.maximum(levels.min(axis=-1, keepdims=True) - floor, 0.0)
    return powers


def linear_snr(snr_db: float) -> float:
    """P/σ² from decibels."""
    if not -300.0 <= snr_db <= 300.0:
        raise ValueError(f"snr_db must be between -300 and 300, but it is {snr_db}")
    return float(10.0 ** (snr_db / 10.0))
