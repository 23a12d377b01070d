"""A many-antenna channel with real delays, as a filter on time samples."""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .grid import ResourceGrid
from .ofdm import Frame

Real = NDArray[np.float64]

_MOST_REACH = 32
# Bins whose matrices are formed and applied together, and the most bytes of them that are kept.
_BINS_AT_ONCE, _KEPT_BYTES = 32, 300e6


def reach(grid: ResourceGrid) -> int:
    """The samples on each side of a path that a filter needs to delay the band by a fraction."""
    return min(_MOST_REACH, 2 + math.ceil(2.0 / max(1 - grid.occupancy, 1e-3)))


def interference_share(grid: ResourceGrid, delays: Real) -> Real:
    """The part of a path's power that its delay, in seconds, turns into ISI and ICI."""
    late = np.clip((delays - grid.prefix_seconds) * grid.spacing_hz, 0, 1)
    share: Real = 1 - (1 - late) ** 2
    return share


class DelayLine:
    """The filter whose response over the occupied band is Σ_l basis(f)[k, :, l] · terms[k, l].

    Each term gets a short filter about its delay, fitted over the band. That of a path within the
    prefix lies within the prefix too, so that the interpolation itself brings no ISI.

    Args:
        terms: ``(users, terms, outputs, inputs)``.
        delays: In seconds and not negative, ``(users, terms)``.
        basis: From offsets in Hz to ``(users, frequencies, terms)``.
        aperture: How far in seconds a term's response reaches on each side of its delay.
    """

    def __init__(
        self,
        grid: ResourceGrid,
        terms: NDArray[Any],
        delays: Real,
        basis: Callable[[Real], NDArray[Any]],
        aperture: float = 0.0,
    ) -> None:
        from scipy import fft

        self._terms = terms
        self._filters = _filters(grid, delays, basis, aperture)
        #: The earlier samples that an output depends on.
        self.memory = self._filters.shape[1] - 1
        self._size = fft.next_fast_len(max(32, 3 * self.memory), real=True)
        self._kept: dict[int, Frame] = {}

    def apply(self, earlier: Frame, samples: Frame) -> Frame:
        """The outputs ``(users, vectors, outputs)``, by overlap and save.

        ``earlier`` are the samples before, of which the last `memory` count; missing ones are 0.
        """
        from scipy import fft

        users, _, outputs, inputs = self._terms.shape
        size, memory, hop = self._size, self.memory, self._size - self.memory
        blocks = np.empty((math.ceil(len(samples) / hop), size, inputs), np.complex64)
        whole, rest = divmod(len(samples), hop)
        blocks[:whole, memory:] = samples[: whole * hop].reshape(whole, hop, inputs)
        blocks[whole:, memory:] = 0
        blocks[whole:, memory : memory + rest] = samples[whole * hop :]
        blocks[1:, :memory] = blocks[:-1, hop:]
        known = min(memory, len(earlier))
        blocks[0, : memory - known] = 0
        blocks[0, memory - known : memory] = earlier[len(earlier) - known :]

        bins = fft.fft(blocks, axis=1, overwrite_x=True).swapaxes(0, 1)
        heard = np.empty((len(blocks), size, users * outputs), np.complex64)
        for first in range(0, size, _BINS_AT_ONCE):
            part = slice(first, first + _BINS_AT_ONCE)
            np.matmul(bins[part], self._matrices(part).mT, out=heard.swapaxes(0, 1)[part])
        kept = fft.ifft(heard, axis=1, overwrite_x=True)[:, memory:]
        by_user = kept.reshape(len(blocks), hop, users, outputs).transpose(2, 0, 1, 3)
        result: Frame = by_user.reshape(users, -1, outputs)[:, : len(samples)]
        return result

    def _matrices(self, part: slice) -> Frame:
        """The response ``(bins, users × outputs, inputs)`` at some bins."""
        if part.start in self._kept:
            return self._kept[part.start]
        weights, terms = self._factors
        users, _, outputs, inputs = self._terms.shape
        matrices = np.empty((weights[0, part].shape[0], users, outputs * inputs), np.complex64)
        np.matmul(weights[:, part], terms, out=matrices.swapaxes(0, 1))
        matrices = matrices.reshape(-1, users * outputs, inputs)
        if (len(self._kept) + 1) * matrices.nbytes <= _KEPT_BYTES:
            self._kept[part.start] = matrices
        return matrices

    @cached_property
    def _factors(self) -> tuple[Frame, Frame]:
        """``(users, bins, n)`` and ``(users, n, entries)``, with n the fewer of terms and taps."""
        from scipy import fft

        users, taps, count = self._filters.shape
        filters, terms = self._filters, self._terms.reshape(users, count, -1)
        if taps < count:
            filters, terms = (
                np.tile(np.eye(taps, dtype=np.complex64), (users, 1, 1)),
                filters @ terms,
            )
        return fft.fft(filters, self._size, axis=1), terms


def _filters(
    grid: ResourceGrid, delays: Real, basis: Callable[[Real], NDArray[Any]], aperture: float
) -> Frame:
    """``(users, taps, terms)``."""
    rate, prefix = grid.sample_rate_hz, grid.prefix_samples
    side = reach(grid) + math.ceil(aperture * rate)
    centres = delays * rate
    starts = np.maximum(np.rint(centres).astype(np.intp) - side, 0)
    stops = starts + 2 * side + 1
    inside = centres <= prefix + 1e-6
    stops[inside] = np.minimum(stops[inside], prefix + 1)
    starts[inside] = np.maximum(stops[inside] - 2 * side - 1, 0)

    offsets = np.linspace(grid.offsets_hz[0], grid.offsets_hz[-1], min(8 * side, grid.subcarriers))
    wanted = basis(offsets).mT * np.exp(2j * np.pi * starts[..., None] * offsets / rate)
    filters = np.zeros((len(delays), stops.max(), delays.shape[1]), np.complex64)
    for length in np.unique(stops - starts):
        user, term = np.nonzero(stops - starts == length)
        fit = _fitting(int(length), tuple(offsets / rate))
        taps = starts[user, term, None] + np.arange(length)
        filters[user[:, None], taps, term[:, None]] = wanted[user, term] @ fit.T
    return filters


@lru_cache(maxsize=16)
def _fitting(length: int, cycles: tuple[float, ...]) -> NDArray[np.complex128]:
    """From a response at frequencies, in cycles a sample, to the taps that come nearest."""
    response = np.exp(-2j * np.pi * np.outer(cycles, np.arange(length)))
    # Without a ridge, the gain outside the band could be anything.
    gram = response.conj().T @ response + 1e-7 * len(cycles) * np.eye(length)
    return np.asarray(np.linalg.solve(gram, response.conj().T), np.complex128)
