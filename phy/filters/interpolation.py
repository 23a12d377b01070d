"""A filter's output at any times, between the samples too."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .pulses import Real, windowed_sinc

Frame = NDArray[np.complex64]

# Between the table's rows the taps are interpolated, which is good to about 100 dB.
_PHASES = 256
# The kernel takes taps in whole vectors of lanes.
_TAPS_AT_ONCE = 32
#: The samples on each side from which `band_limited` interpolates.
SINC_REACH = 16


class Interpolator:
    """Gives Σ_n x[n] · pulse(t − n), for a pulse that ends ``reach`` samples from its centre."""

    def __init__(self, pulse: Callable[[Real], Real], reach: int) -> None:
        from ...kernels.lanes import PAIRS
        from .kernels import interpolate

        interpolate.load()
        self.reach, self._pairs = reach, PAIRS
        taps = -(-2 * reach // _TAPS_AT_ONCE) * _TAPS_AT_ONCE
        lags = np.arange(_PHASES + 1)[:, None] / _PHASES + reach - 1 - np.arange(taps)
        self._table = np.where(abs(lags) <= reach, pulse(lags), 0).astype(np.float32)
        self._table.setflags(write=False)

    def at(self, samples: NDArray[Any], times: Real, first: int = 0) -> Frame:
        """The output ``(times, width)``. ``samples[0]`` is at time ``first``, with zeros around."""
        from .kernels import interpolate

        x, times = np.ascontiguousarray(samples, np.complex64), np.ascontiguousarray(times, float)
        out = self.room(len(times), x.shape[1])
        interpolate(x, times, first, self.for_kernel(x.shape[1]), out)
        return out[: len(times)]

    def room(self, rows: int, width: int) -> Frame:
        """An empty frame, with the spare rows after ``rows`` into which a kernel's lanes reach."""
        return np.empty((rows + -(-self._pairs // width), width), np.complex64)

    def for_kernel(self, width: int) -> tuple[Any, ...]:
        """The pulse as `filter_at` takes it, with space to work on ``width`` channels."""
        weights = np.empty(self._table.shape[1], np.float32)
        return self._table, self.reach, weights, self.room(2 * self.reach + 2, width)


@cache
def band_limited() -> Interpolator:
    """Interpolates the middle 80% of the band, with an error 80 dB below the signal."""
    return Interpolator(lambda lags: windowed_sinc(lags, SINC_REACH, 9.0), SINC_REACH)


def excerpt(samples: NDArray[Any], start: int, stop: int) -> Frame:
    """``samples[start:stop]`` as a frame, with zeros wherever that lies outside them."""
    if start >= 0 and stop <= len(samples):
        return np.ascontiguousarray(samples[start:stop], np.complex64)
    part = np.zeros((stop - start, samples.shape[1]), np.complex64)
    inside = samples[max(start, 0) : max(stop, 0)]
    part[max(-start, 0) :][: len(inside)] = inside
    return part
