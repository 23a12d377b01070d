"""Finds a known waveform in samples, whatever its delay, carrier offset and gain at each channel.

The product of each sample with an earlier one has no carrier, so one correlation of such products
gives the likely places. Each is then tested coherently, at every carrier offset at once, by an FFT.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..filters.interpolation import Frame, excerpt
from ..scipy_parts import scipy_part

_PADDING = 4


class Sighting(NamedTuple):
    """Where a waveform starts, to a sample, and its carrier offset in cycles a sample."""

    start: int
    offset: float


class Detector:
    """Looks for ``waveform``, which is noise-like and takes about 1/``spread`` of the band."""

    def __init__(self, waveform: NDArray[Any], spread: int) -> None:
        self.length = len(waveform)
        self._conjugate = waveform.conj().astype(np.complex64)
        self._lag = spread
        products = waveform[spread:] * waveform[:-spread].conj()
        # Without their mean, they do not correlate with a tone or a DC offset.
        products = products - products.mean()
        self._products = products / np.linalg.norm(products)
        self._tables: dict[int, tuple[NDArray[np.complex128], ...]] = {}

    def load(self, cells: int) -> Callable[..., tuple[int, int, float]]:
        """The compiled search of so many cells, with its tables."""
        from .detection_kernel import first_sighting
        from .fourier import roots_of_unity

        if cells not in self._tables:
            fft = scipy_part("fft")
            size = fft.next_fast_len((cells + 1) * self.length, real=True)
            correlator = fft.fft(self._products.astype(np.complex128), size).conj() / size
            offsets = roots_of_unity(fft.next_fast_len(_PADDING * self.length))
            self._tables[cells] = correlator, roots_of_unity(size), offsets
        return partial(
            first_sighting.load(), self._conjugate, self._lag, *self._tables[cells], cells
        )

    def search(self, samples: Frame, first: int, cells: int) -> Iterator[Sighting]:
        """Sightings in ``cells`` lengths from sample ``first`` on, in order: one at most in each.

        It reads up to two lengths beyond them, and takes samples that are missing as zeros.
        """
        search, reach, cell = self.load(cells), 2 * self._lag, -1
        x = excerpt(samples, first - reach, first + (cells + 1) * self.length + reach)
        while cell + 1 < cells:
            cell, start, offset = search(x, cell + 1)
            if cell < cells:
                yield Sighting(first - reach + start, offset)
