"""Path loss and estimation errors of channel matrices."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..matrices import Complex, Real, energy, reciprocal

NORMALIZATIONS = ("none", "mean", "per-user")


def gaussian(rng: np.random.Generator, shape: tuple[int, ...]) -> Complex:
    """Circular Gaussian numbers of unit variance."""
    return rng.normal(0.0, math.sqrt(0.5), (*shape, 2)).view(np.complex128)[..., 0]


def unit_power_scale(power: Real, mode: str) -> Real:
    """The amplitudes ``(..., K)`` that `normalize` applies to users of this mean ``power``."""
    if mode not in NORMALIZATIONS:
        raise ValueError(f"normalize is one of {', '.join(NORMALIZATIONS)}, but it is {mode!r}")
    if mode == "none":
        return np.ones_like(power)
    if mode == "mean":
        power = np.broadcast_to(power.mean(axis=-1, keepdims=True), power.shape)
    return reciprocal(np.sqrt(power))


def normalize(channel: ArrayLike, mode: str) -> Complex:
    """Take the path loss out of each snapshot ``(K, N_MS, N_BS)`` of a channel.

    ``"mean"`` scales a snapshot's entries to unit mean power, so that its users keep their
    differences; ``"per-user"`` scales each user's. An all-zero channel stays zero.
    """
    matrix = np.asarray(channel, np.complex128)
    if mode == "none":
        return matrix
    return matrix * unit_power_scale(_entry_power(matrix)[..., 0, 0], mode)[..., None, None]


def with_estimation_error(channel: ArrayLike, error_db: float, rng: np.random.Generator) -> Complex:
    """An estimate of ``channel``, with white Gaussian errors ``error_db`` above each user's power.

    So −20 is a normalized mean squared error of 1%, whatever the path loss.
    """
    if not error_db <= 300.0:
        raise ValueError(f"the estimation error must be at most 300 dB, but it is {error_db}")
    matrix = np.asarray(channel, np.complex128)
    deviation: Real = np.sqrt(_entry_power(matrix) * 10.0 ** (error_db / 10.0))
    return matrix + deviation * gaussian(rng, matrix.shape)


def _entry_power(matrix: Complex) -> Real:
    return energy(matrix) / math.prod(matrix.shape[-2:])
