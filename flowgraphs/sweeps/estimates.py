"""Means and ratios of independent samples, with standard errors and 95% confidence intervals."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

_QUANTILE = 0.975

Estimate = dict[str, float | None]


def mean_estimate(name: str, samples: ArrayLike, weights: ArrayLike = 1.0) -> Estimate:
    """The mean with Student's interval. One sample has no spread, so the rest is None.

    Where each sample is itself a mean, ``weights`` says of how many.
    """
    from scipy.special import stdtrit

    values, shares = np.broadcast_arrays(np.asarray(samples, float), np.asarray(weights, float))
    shares = shares / shares.sum()
    mean, count = math.fsum(values * shares), len(values)
    if math.isnan(mean):  # a run that had nothing to measure by
        return _named(name, None, None, None, None)
    if count < 2:
        return _named(name, mean, None, None, None)
    error = math.sqrt(math.fsum((shares * (values - mean)) ** 2) * count / (count - 1))
    margin = float(stdtrit(count - 1, _QUANTILE)) * error
    lowest = -math.inf if name.endswith("_db") else 0.0
    return _named(name, mean, error, max(mean - margin, lowest), mean + margin)


def ratio_estimate(name: str, errors: Sequence[int], bits: Sequence[int]) -> Estimate:
    """An error rate from the counts of independent runs.

    Errors gather on bad channels, so the binomial interval would be far too narrow. This is the
    Clopper–Pearson interval of as many independent bits as would give the variance seen between
    runs (Korn and Graubard's construction), and never of more bits than were sent.
    """
    from scipy.special import betaincinv, stdtrit

    total, runs = sum(bits), len(bits)
    if total == 0:
        return _named(name, None, None, None, None)
    rate = sum(errors) / total
    effective = float(total)
    if runs > 1 and 0 < rate < 1:
        residuals = np.asarray(errors) - rate * np.asarray(bits)
        variance = math.fsum(residuals**2) * runs / (runs - 1) / total**2
        effective = min(effective, rate * (1 - rate) / variance) if variance else effective
    error = math.sqrt(rate * (1 - rate) / effective)
    if runs > 1 and 0 < rate < 1:
        effective *= float(stdtrit(total, _QUANTILE) / stdtrit(runs - 1, _QUANTILE)) ** 2
    wrong, right = effective * rate, effective * (1 - rate)
    low = float(betaincinv(wrong, right + 1, 1 - _QUANTILE)) if wrong else 0.0
    high = float(betaincinv(wrong + 1, right, _QUANTILE)) if right else 1.0
    return _named(name, rate, error, low, high)


def _named(name: str, *figures: float | None) -> Estimate:
    names = (name, f"{name}_standard_error", f"{name}_low", f"{name}_high")
    return dict(zip(names, figures, strict=True))
