"""Pulses as functions of continuous time."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Real = NDArray[np.float64]


def root_raised_cosine(times: ArrayLike, roll_off: float) -> Real:
    """The pulse of unit energy, at times in symbols."""
    t = np.abs(np.asarray(times, np.float64))
    # The usual quotient is 0/0 at two places. As a sum of sincs it has no such point.
    flat = (1 - roll_off) * np.sinc((1 - roll_off) * t)
    early = np.sinc(roll_off * t - 0.25) * np.cos(np.pi * (t - 0.25))
    late = np.sinc(roll_off * t + 0.25) * np.cos(np.pi * (t + 0.25))
    return np.asarray(flat + roll_off * (early + late), np.float64)


def windowed_sinc(times: ArrayLike, reach: int, beta: float) -> Real:
    """A sinc under Kaiser's window, which ends ``reach`` samples from its centre."""
    t = np.asarray(times, np.float64)
    inside = np.maximum(1 - (t / reach) ** 2, 0)
    window = np.i0(beta * np.sqrt(inside)) / np.i0(beta)
    return np.where(inside > 0, np.sinc(t) * window, 0.0)
