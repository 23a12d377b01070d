"""A FIR filter that may change the rate, and keeps its state from frame to frame."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...kernels.frames import Frame, as_input
from ...kernels.lanes import LANES
from .kernels import polyphase

# The floats that are filtered at once, so that they stay in the first-level cache.
_BATCH_FLOATS = 4096


class Polyphase:
    """Gives what ``scipy.signal.upfirdn(taps, x, up, down, axis=0)`` gives, a frame at a time.

    Every output is summed in the same order, so the cuts between frames change no bit.
    """

    def __init__(self, taps: ArrayLike, width: int, up: int = 1, down: int = 1) -> None:
        polyphase.load()
        weights = np.asarray(taps)
        self._width, self._up, self._down, self._length = width, up, down, len(weights)
        self._gives, self._takes = up // math.gcd(up, down), down // math.gcd(up, down)
        # Output q of a period takes tap k from input (q × down − k) / up, where that is whole.
        phases = [np.arange(q * down % up, len(weights), up) for q in range(self._gives)]
        inputs = np.concatenate([(q * down - used) // up for q, used in enumerate(phases)])
        periods, planes = np.divmod(inputs, self._takes)
        self._history = -int(periods.min())
        strip = min(2 * width, LANES)
        self._batch = max(_BATCH_FLOATS // self._takes, 4 * LANES) // strip
        self._rows = planes * (self._batch + self._history) + self._history + periods
        self._ends = np.cumsum([0, *map(len, phases)])
        ordered = weights[np.concatenate(phases)]
        self._real = ordered.real.astype(np.float32)
        self._imaginary = ordered.imag.astype(np.float32) if ordered.imag.any() else None
        self._planes = _aligned(self._takes * (self._batch + self._history) * strip)
        self._sums = _aligned(self._batch * strip)
        self._held = np.zeros((self._history * self._takes, width), np.complex64)

    def push(self, samples: ArrayLike, new: Callable[[int, int], Frame] | None = None) -> Frame:
        """The output of the whole periods so far. ``new(vectors, width)`` may give its memory."""
        x, held = as_input("samples", samples, np.complex64, self._width), self._held
        periods = (len(held) + len(x)) // self._takes - self._history
        shape = periods * self._gives, self._width
        out = new(*shape) if new and periods else np.empty(shape, np.complex64)
        self._filter(x, self._real, out)
        if self._imaginary is not None:
            out += 1j * self._filter(x, self._imaginary, np.empty_like(out))
        used = periods * self._takes
        self._held = np.concatenate([held[used:], x[max(used - len(held), 0) :]])
        return out

    def finish(self, tail: bool = False) -> Frame:
        """The output of the last, unfinished period; with ``tail``, until the filter is empty."""
        left = len(self._held) - self._history * self._takes
        last = (left - 1) * self._up + (max(self._length, self._up) if tail else self._up)
        count = -(-last // self._down)
        zeros = -(-count // self._gives) * self._takes - left
        return self.push(np.zeros((zeros, self._width), np.complex64))[:count]

    def _filter(self, x: Frame, taps: NDArray[np.float32], out: Frame) -> Frame:
        sizes = 2 * self._width, self._takes, self._history, self._batch
        schedule = taps, self._rows, self._ends, sizes
        polyphase(_flat(self._held), _flat(x), *schedule, self._planes, self._sums, _flat(out))
        return out


def _flat(frame: Frame) -> NDArray[Any]:
    return frame.reshape(-1).view(np.float32)


def _aligned(count: int) -> NDArray[np.float32]:
    """Zeros from the start of a cache line on, with room for the kernel to run past their end."""
    spare = np.zeros(count + 5 * LANES, np.float32)
    return spare[-spare.ctypes.data % 64 // 4 :]
