"""Automatic gain control."""

from functools import partial
from typing import Any

import numpy as np

from ...phy.scipy_parts import scipy_part
from ...runtime import Block, Stream, param
from ...runtime.stream.frames import Array
from ..parameter_types import Decibels

# The doubles that the work takes then stay in the cache.
_SAMPLES_AT_ONCE = 2**14


class Agc(Block, name="agc", batches=True):
    """Holds the mean power steady, by dividing by a moving average of the input's.

    The average is exponential. It settles as fast at any level, and is right from the first vector.
    """

    power_db: Decibels = param(
        "The mean power of the output, where 0 dB is a power of 1.", default=0.0, live=True
    )
    window: float = param(
        "The time constant of the moving average.", default=1000.0, unit="vectors", ge=1, le=1e9
    )
    max_gain_db: Decibels = param(
        "The largest gain that the block applies.", default=120.0, live=True
    )
    common: bool = param(
        "Give all columns the same gain. This keeps their ratios, as an antenna array needs.",
        default=False,
    )

    replayable = True
    inputs = (Stream("in"),)
    outputs = (Stream("out"),)

    def bytes_held(self, vectors: int, width: int) -> int:
        return 48 * min(vectors, self._vectors_at_once(width)) * width  # six arrays of doubles

    def start(self) -> None:
        lfilter = scipy_part("signal").lfilter
        self._average = partial(lfilter, [1], [1, 1 / self.window - 1], axis=0)
        columns = 1 if self.common else self.formats["in"].width
        self._state = np.zeros((1, columns + 1))
        self._gains = np.ones(columns)

    def work(self, x: Array) -> Array:
        out, step = self.buffer(*x.shape), self._vectors_at_once(x.shape[1])
        for start in range(0, len(x), step):
            self._level(x[start : start + step], out[start : start + step])
        return out

    @staticmethod
    def _vectors_at_once(width: int) -> int:
        return max(1, _SAMPLES_AT_ONCE // max(width, 1))

    def _level(self, x: Array, out: Array) -> None:
        power = np.square(x.real, dtype=np.float64) + np.square(x.imag, dtype=np.float64)
        power[~np.isfinite(power)] = 0  # or one bad sample would spoil all that follow
        if self.common:
            power = power.mean(axis=1, keepdims=True)
        # The same filter on a column of ones gives the weight of the vectors so far.
        both = np.hstack([power, np.ones((len(x), 1))])
        sums, self._state = self._average(both, zi=self._state)
        least = 10 ** ((self.power_db - self.max_gain_db) / 10)
        gains = np.sqrt(10 ** (self.power_db / 10) / np.maximum(sums[:, :-1] / sums[:, -1:], least))
        self._gains = gains[-1].copy()
        np.multiply(x, gains.astype(np.float32), out=out)

    def result(self) -> dict[str, Any]:
        """The latest ``gain_db`` of each column."""
        return {"gain_db": 20 * np.log10(self._gains)}

    snapshot = result
