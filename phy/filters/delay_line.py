"""A many-antenna channel with real delays, as a filter on time samples."""

import copy
import math
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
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
        self._shape, self._lines = (users, *terms.shape[2:]), lines
        # Few antennas take long blocks, which spare calls, and many take short ones, for the cache.
        shortest = max(32, min(4096, _BLOCK_ENTRIES // math.prod(self._shape)))
        self._size = size = fft.next_fast_len(max(shortest, 3 * self.memory), real=True)
        # Many terms are summed into the taps first, if that takes fewer products in all.
        self._to_taps = filters if taps * (count + size) < count * size else None
        if self._to_taps is not None:
            filters = np.tile(np.eye(taps, dtype=np.complex64), (users, 1, 1))
        self._weights = fft.fft(filters, size, axis=1)
        self._take(terms)

    def with_terms(self, terms: NDArray[Any]) -> "DelayLine":
        """The line of other terms, which have the same shape, delays and basis."""
        line = copy.copy(self)
        line._take(terms)
        return line

    def apply(self, earlier: Frame, samples: Frame, each: Callable[..., Any] = map) -> Frame:
        """The outputs ``(users, vectors, outputs)``, by overlap and save.

        ``earlier`` are the samples before, of which the last `memory` count; missing ones are 0.
        ``each`` may be a thread pool's ``map``, which changes no result.
        """
        return blend([self], None, earlier, samples, each)

    def _spectra(self, earlier: Frame, samples: Frame, each: Callable[..., Any]) -> Frame:
        """Those of overlapping blocks, ``(blocks, bins, inputs)``."""
        from scipy import fft

        size, memory, hop = self._size, self.memory, self._size - self.memory
        blocks = np.empty((math.ceil(len(samples) / hop), size, self._shape[2]), np.complex64)
        earlier = earlier[max(0, len(earlier) - memory) :]

        def gather(run: slice) -> None:
            for block in range(run.start, run.stop):
                first, own = block * hop - memory, blocks[block]
                new = samples[max(first, 0) : first + size]
                old = earlier[max(0, len(earlier) + first) :] if first < 0 else earlier[:0]
                start = max(-first, 0)
                own[: start - len(old)], own[start - len(old) : start] = 0, old
                own[start : start + len(new)], own[start + len(new) :] = new, 0
            _transform(fft.fft, blocks[run])

        list(each(gather, _runs(blocks)))
        return blocks

    def _respond(self, spectra: Frame, heard: Frame, each: Callable[..., Any]) -> None:
        """Set ``heard`` to the outputs' spectra, ``(blocks, bins, users × outputs)``."""

        def multiply(first: int) -> None:
            part = slice(first, first + _BINS_AT_ONCE)
            bins, products = spectra.swapaxes(0, 1)[part], heard.swapaxes(0, 1)[part]
            np.matmul(bins, self._matrices(part).mT, out=products)

        list(each(multiply, range(0, self._size, _BINS_AT_ONCE)))

    def _take(self, terms: NDArray[Any]) -> None:
        flat = terms.reshape(*terms.shape[:2], -1)
        self._terms = flat if self._to_taps is None else self._to_taps @ flat
        shape = self._size, len(flat), flat.shape[2]
        is_kept = 8 * self._lines * math.prod(shape) <= _KEPT_BYTES
        self._kept = np.empty(shape, np.complex64) if is_kept else None
        self._formed: set[int] = set()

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


def blend(
    lines: Sequence[DelayLine],
    weights: NDArray[np.float32] | None,
    earlier: Frame,
    samples: Frame,
    each: Callable[..., Any] = map,
) -> Frame:
    """The sum of what `DelayLine.apply` gives for each line, times its weight at each sample.

    The lines must be one line and those that it gives `DelayLine.with_terms`, so that they can
    share the samples' spectra. ``weights`` are ``(lines, vectors)``, or None for ones.
    """
    from scipy import fft

    first, (users, outputs, _) = lines[0], lines[0]._shape
    spectra, hop = first._spectra(earlier, samples, each), first._size - first.memory
    heard = np.empty((*spectra.shape[:2], users * outputs), np.complex64)
    out = np.empty((users, len(heard), hop, outputs), np.complex64)
    if weights is not None:
        weights = np.pad(weights, [(0, 0), (0, len(heard) * hop - len(samples))])
        weights = weights.reshape(len(lines), -1, hop, 1)

    def scatter(number: int, run: slice) -> None:
        kept = _transform(fft.ifft, heard[run])[:, first.memory :]
        if weights is not None:
            np.multiply(kept.view("f"), weights[number, run], out=kept.view("f"))
        by_user = kept.reshape(len(kept), hop, users, outputs).transpose(2, 0, 1, 3)
        if number:
            out[:, run] += by_user
        else:
            out[:, run] = by_user

    for number, line in enumerate(lines):
        line._respond(spectra, heard, each)
        list(each(partial(scatter, number), _runs(heard)))
    return out.reshape(users, -1, outputs)[:, : len(samples)]


def _runs(blocks: Frame) -> list[slice]:
    """A few blocks at a time: enough to be worth a call, and few enough to stay in the cache."""
    step = max(1, _BLOCK_ENTRIES // math.prod(blocks.shape[1:]))
    return [slice(at, min(at + step, len(blocks))) for at in range(0, len(blocks), step)]


def _transform(transform: Callable[..., Frame], blocks: Frame) -> Frame:
    """In place, along the blocks' second axis."""
    result = transform(blocks, axis=1, overwrite_x=True)
    if not np.may_share_memory(result, blocks):
        blocks[...] = result
    return blocks


def memory_of(grid: ResourceGrid | Passband, delays: Real, aperture: float) -> int:
    """The `DelayLine.memory` of terms with these delays."""
    return int(_spans(grid, delays, aperture)[2].max()) - 1


def _spans(grid: ResourceGrid | Passband, delays: Real, aperture: float) -> tuple[int, Any, Any]:
    """The taps on each side of a path, and where each term's filter starts and stops."""
    rate, prefix = grid.sample_rate_hz, grid.echo_samples
    side = reach(grid) + math.ceil(aperture * rate)
    centres = delays * rate
    starts = np.maximum(np.rint(centres).astype(np.intp) - side, 0)
    stops = starts + 2 * side + 1
    inside = centres <= prefix + 1e-6
    stops[inside] = np.minimum(stops[inside], prefix + 1)
    starts[inside] = np.maximum(stops[inside] - 2 * side - 1, 0)
    return side, starts, stops


def _filters(
    grid: ResourceGrid | Passband,
    delays: Real,
    basis: Callable[[Real], NDArray[Any]],
    aperture: float,
) -> Frame:
    """``(users, taps, terms)``."""
    rate, (side, starts, stops) = grid.sample_rate_hz, _spans(grid, delays, aperture)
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
