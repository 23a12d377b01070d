"""A many-antenna channel with real delays, as a filter on time samples."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..ofdm.grid import ResourceGrid
from ..ofdm.waveform import Frame

Real = NDArray[np.float64]

_MOST_REACH = 32
_BLOCK_ENTRIES = 1 << 17
# Bins whose matrices are formed and applied together, and the most bytes of them that are kept.
_BINS_AT_ONCE, _KEPT_BYTES = 32, 300e6


class Passband(NamedTuple):
    """The part of a sampled band in which delays must be exact. A `ResourceGrid` is one too.

    Attributes:
        occupancy: Its width over the sample rate.
        echo_samples: The filter of a path that is no later than this ends there too.
    """

    sample_rate_hz: float
    occupancy: float
    echo_samples: int = 1 << 40

    @property
    def offsets_hz(self) -> Real:
        edge = self.occupancy * self.sample_rate_hz / 2
        return np.linspace(-edge, edge, 8 * _MOST_REACH + 1)


def reach(grid: ResourceGrid | Passband) -> int:
    """The samples on each side of a path that a filter needs to delay the band by a fraction."""
    return min(_MOST_REACH, 2 + math.ceil(2.0 / max(1 - grid.occupancy, 1e-3)))


def interference_share(grid: ResourceGrid, delays: Real) -> Real:
    """The part of a path's power that its delay, in seconds, turns into ISI and ICI."""
    late = np.clip((delays - grid.echo_seconds) * grid.spacing_hz, 0, 1)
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
        lines: How many such filters are held at once, and so share the memory for their responses.
    """

    def __init__(
        self,
        grid: ResourceGrid | Passband,
        terms: NDArray[Any],
        delays: Real,
        basis: Callable[[Real], NDArray[Any]],
        aperture: float = 0.0,
        lines: int = 1,
    ) -> None:
        from scipy import fft

        filters = _filters(grid, delays, basis, aperture)
        users, taps, count = filters.shape
        #: The earlier samples that an output depends on.
        self.memory = taps - 1
        self._shape = users, *terms.shape[2:]
        # Few antennas take long blocks, which spare calls, and many take short ones, for the cache.
        shortest = max(32, min(4096, _BLOCK_ENTRIES // math.prod(self._shape)))
        self._size = fft.next_fast_len(max(shortest, 3 * self.memory), real=True)
        self._terms = terms.reshape(users, count, -1)
        if taps < count:
            self._terms = filters @ self._terms
            filters = np.tile(np.eye(taps, dtype=np.complex64), (users, 1, 1))
        self._weights = fft.fft(filters, self._size, axis=1)
        shape = self._size, users, self._terms.shape[2]
        self._kept = (
            np.empty(shape, np.complex64) if 8 * lines * math.prod(shape) <= _KEPT_BYTES else None
        )
        self._formed: set[int] = set()

    def apply(self, earlier: Frame, samples: Frame, each: Callable[..., Any] = map) -> Frame:
        """The outputs ``(users, vectors, outputs)``, by overlap and save.

        ``earlier`` are the samples before, of which the last `memory` count; missing ones are 0.
        ``each`` may be a thread pool's ``map``, which changes no result.
        """
        from scipy import fft

        users, outputs, inputs = self._shape
        size, memory, hop = self._size, self.memory, self._size - self.memory
        count = math.ceil(len(samples) / hop)
        blocks = np.empty((count, size, inputs), np.complex64)
        heard = np.empty((count, size, users * outputs), np.complex64)
        out = np.empty((users, count * hop, outputs), np.complex64)
        earlier = earlier[max(0, len(earlier) - memory) :]

        def gather(block: int) -> None:
            first, own = block * hop - memory, blocks[block]
            new = samples[max(first, 0) : first + size]
            old = earlier[max(0, len(earlier) + first) :] if first < 0 else earlier[:0]
            start = max(-first, 0)
            own[: start - len(old)], own[start - len(old) : start] = 0, old
            own[start : start + len(new)], own[start + len(new) :] = new, 0
            own[...] = fft.fft(own, axis=0, overwrite_x=True)

        def multiply(first: int) -> None:
            part = slice(first, first + _BINS_AT_ONCE)
            bins, products = blocks.swapaxes(0, 1)[part], heard.swapaxes(0, 1)[part]
            np.matmul(bins, self._matrices(part).mT, out=products)

        def scatter(block: int) -> None:
            kept = fft.ifft(heard[block], axis=0, overwrite_x=True)[memory:]
            out[:, block * hop : (block + 1) * hop] = kept.reshape(hop, users, -1).swapaxes(0, 1)

        list(each(gather, range(count)))
        list(each(multiply, range(0, size, _BINS_AT_ONCE)))
        list(each(scatter, range(count)))
        return out[:, : len(samples)]

    def _matrices(self, part: slice) -> Frame:
        """The response ``(bins, users × outputs, inputs)`` at some bins."""
        weights, (users, outputs, inputs) = self._weights[:, part], self._shape
        if self._kept is None:
            matrices = np.empty((weights.shape[1], users, outputs * inputs), np.complex64)
        else:
            matrices = self._kept[part]
        if self._kept is None or part.start not in self._formed:
            np.matmul(weights, self._terms, out=matrices.swapaxes(0, 1))
            self._formed.add(part.start)
        return matrices.reshape(-1, users * outputs, inputs)


def _filters(
    grid: ResourceGrid | Passband,
    delays: Real,
    basis: Callable[[Real], NDArray[Any]],
    aperture: float,
) -> Frame:
    """``(users, taps, terms)``."""
    rate, prefix = grid.sample_rate_hz, grid.echo_samples
    side = reach(grid) + math.ceil(aperture * rate)
    centres = delays * rate
    starts = np.maximum(np.rint(centres).astype(np.intp) - side, 0)
    stops = starts + 2 * side + 1
    inside = centres <= prefix + 1e-6
    stops[inside] = np.minimum(stops[inside], prefix + 1)
    starts[inside] = np.maximum(stops[inside] - 2 * side - 1, 0)

    band = grid.offsets_hz
    offsets = np.linspace(band[0], band[-1], min(8 * side, len(band)))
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
