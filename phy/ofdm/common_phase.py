"""The phase that the oscillators give all the subcarriers of a symbol."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .grid import SLOT_SYMBOLS, ResourceGrid

Complex = NDArray[np.complex128]
Real = NDArray[np.float64]

# The log-likelihood ratio at which a turning phase is believed, rather than a still one.
_CONVINCING = 6.0
_SLOPES = np.linspace(-np.pi, np.pi, 1024, endpoint=False)
# The variances that phase noise may add with each symbol, in rad².
_WALKS = np.array([0.0, *np.geomspace(1e-6, 0.3, 10)])
# The part of a tracking pilot's error that is the channel estimate's, and so is in every symbol.
_SHARED_ERROR = 0.3


def smoothed_turns(heard: NDArray[Any], sinr: NDArray[Any]) -> Complex:
    """Each symbol's phase as a unit phasor: a straight line, and what stands out of the noise.

    It uses the tracking pilots alone, and takes the data symbols to follow each other.
    """
    times, phasors = _lines(len(heard))
    sums = phasors @ heard
    best = np.argmax(abs(sums))
    line = np.exp(1j * (np.angle(sums[best]) + _SLOPES[best] * times))
    # Few weak pilots would add more phase noise than they take out.
    if 2 * (abs(sums[best]) - heard.real.sum()) < _CONVINCING:
        line = np.ones_like(line)
    total = max(float(sinr.sum()), 1e-30)
    rest = np.angle(heard * line.conj())
    scatter = float(np.mean((heard * line.conj()).imag ** 2)) / total**2
    kept = max(0.0, 1 - 1 / total / max(scatter, 1e-30))  # with twice the noise, for a margin
    turns: Complex = line * np.exp(1j * kept * rest)
    return turns


def tracked_phases(grid: ResourceGrid, heard: Complex, strength: Real) -> tuple[Real, Real]:
    """Each data symbol's phase and the variance of its error, from the pilots of both kinds.

    The phase is modelled as a straight line and a random walk. Each size of the two has a Wiener
    smoother, and these are averaged by their likelihood.

    Args:
        heard: The phasor that each of the 14 symbols' pilots measured. Its modulus is about 1.
        strength: The sum of those pilots' SINRs, which is 0 where a symbol has none.
    """
    rows, data = grid.pilot_rows, grid.data_rows
    # A slot with a sample that is not finite is lost, but must not stop the link.
    if not np.isfinite(heard @ strength):
        return np.zeros(len(data)), np.zeros(len(data))
    strength = np.clip(strength, 1e-9, 1e9)
    times, phasors = _lines(SLOT_SYMBOLS)
    # The line only unwraps the phases. Two strong pilot symbols must not set it by themselves,
    # since phase noise between them looks like a slope.
    weights = np.minimum(strength, max(2 * strength[data].mean(), 10.0))
    sums = phasors @ (heard * weights)
    # Of the slopes that fit alike, as they do between distant pilots, the least is taken.
    best = np.argmax(abs(sums) - 0.1 * abs(_SLOPES))
    still = len(_SLOPES) // 2
    if 2 * (abs(sums[best]) - abs(sums[still])) < _CONVINCING:
        best = np.intp(still)
    line = np.angle(sums[best]) + _SLOPES[best] * times
    phases = line + np.angle(heard * np.exp(-1j * line))

    # The angle of a weak pilot scatters by more than its SINR says.
    noise = 0.5 / strength * (1 + 1 / (1 + strength))
    level = float(phases @ strength / strength.sum())
    phases -= level
    # Most slots show no scatter, no step from the pilot symbols to the data, and no slope.
    lever = times - times[rows].mean()
    step = (phases[data] @ strength[data]) ** 2 / strength[data].sum()
    tilt = (phases * strength @ lever) ** 2 / (strength @ lever**2)
    if phases**2 @ (1 / noise) < 2 * SLOT_SYMBOLS and max(step / 2, tilt) < _CONVINCING:
        return np.full(len(data), level), np.zeros(len(data))

    # Two close pilot symbols cannot tell a slope from a walk, and a false slope does more harm.
    sloped = len(grid.tracking_subcarriers) > 0 or len(rows) > 2 or np.ptp(rows) > 4
    lines, walk = _priors()
    lines = lines[: 1 + sloped]
    shared = np.sqrt(_SHARED_ERROR * noise)
    shared[rows] = 0
    # One change of basis makes the covariance diagonal for every size of the walk.
    roots = np.linalg.cholesky(lines + np.diag(noise) + shared[:, None] * shared)
    whiteners = np.linalg.inv(roots)
    values, vectors = np.linalg.eigh(whiteners @ walk @ whiteners.mT)
    basis = whiteners.mT @ vectors
    weights = 1 / (1 + _WALKS[:, None, None] * np.maximum(values, 0))
    parts = phases @ basis
    scores = 0.5 * (np.log(weights) - weights * parts**2).sum(axis=-1)
    scores = (scores - np.log(roots.diagonal(0, 1, 2)).sum(axis=-1)).ravel()
    chances = np.exp(scores - scores.max())
    chances /= chances.sum()
    priors = lines + _WALKS[:, None, None, None] * walk
    cross = priors[:, :, data] @ basis
    means = np.vecdot(cross, (weights * parts)[:, :, None]).reshape(len(chances), -1)
    variances = priors[:, :, data, data] - np.vecdot(cross**2, weights[:, :, None])
    variances = variances.reshape(means.shape)
    mean = chances @ means
    return level + mean, np.maximum(chances @ (variances + (means - mean) ** 2), 0)


@cache
def _lines(symbols: int) -> tuple[Real, Complex]:
    """The times about the middle, and for each slope the phasors that take it out."""
    times = np.arange(symbols, dtype=np.float64) - (symbols - 1) / 2
    return times, np.exp(-1j * _SLOPES[:, None] * times)


@cache
def _priors() -> tuple[Real, Real]:
    """The covariances of a slot's phases: of a level and of a sloping line, and of a unit walk."""
    steps = np.arange(SLOT_SYMBOLS, dtype=np.float64)
    times = _lines(SLOT_SYMBOLS)[0]
    return 1 + np.multiply.outer([0, 0.1], np.outer(times, times)), np.minimum.outer(steps, steps)
