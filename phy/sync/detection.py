"""Finds a known waveform in samples, whatever its delay, carrier offset and gain at each channel.

The product of each sample with an earlier one has no carrier, so one correlation of such products
gives the likely places. Each is then tested coherently, at every carrier offset at once, by an FFT.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..filters.interpolation import Frame, excerpt
from ..scipy_parts import scipy_part

# How far a peak must stand above the mean of the spectrum around it. Noise gets there with a
# probability of e^-24 in each bin.
_THRESHOLD = 24.0
# Likewise for the products. This only saves work, so noise may often pass it.
_LIKELY = 5.0
_PADDING = 4


class Sighting(NamedTuple):
    """Where a waveform starts, to a sample, and its carrier offset in cycles a sample."""

    start: int
    offset: float


class Detector:
    """Looks for ``waveform``, which is noise-like and takes about 1/``spread`` of the band."""

    def __init__(self, waveform: NDArray[Any], spread: int) -> None:
        self.length = len(waveform)
        self._conjugate = waveform.conj().astype(np.complex64)[:, None]
        self._lag = spread
        products = waveform[spread:] * waveform[:-spread].conj()
        # Without their mean, they do not correlate with a tone or a DC offset.
        products = products - products.mean()
        self._products = products / np.linalg.norm(products)

    def search(self, samples: Frame, first: int, cells: int) -> Iterator[Sighting]:
        """Sightings in ``cells`` lengths from sample ``first`` on, in order: one at most in each.

        It reads up to two lengths beyond them, and takes samples that are missing as zeros.
        """
        metric = self._metric(excerpt(samples, first, first + (cells + 1) * self.length - 1))
        for cell, values in enumerate(metric.reshape(cells, self.length)):
            start = first + cell * self.length + int(values.argmax())
            if values.max() > _LIKELY and (found := self._test(samples, start)):
                yield found

    def _metric(self, samples: Frame) -> NDArray[np.float64]:
        """For each start, the squared correlation of the products over its mean in noise."""
        fft = scipy_part("fft")
        wide, count = samples.astype(np.complex128), len(self._products)
        products = np.einsum("nc,nc->n", wide[self._lag :], wide[: -self._lag].conj())
        size, starts = fft.next_fast_len(len(products)), len(products) - count + 1
        spectrum = fft.fft(products, size) * fft.fft(self._products, size).conj()
        sums = np.concatenate([[0], np.cumsum(abs(products) ** 2)])
        # The floor keeps rounding errors in digital silence from passing for a signal.
        power = (sums[count:] - sums[:starts] + 1e-12 * sums[-1] + 1e-300) / count
        return np.asarray(abs(fft.ifft(spectrum)[:starts]) ** 2 / power, np.float64)

    def _test(self, samples: Frame, start: int) -> Sighting | None:
        offset, contrast = self._carrier(samples, start)
        if contrast < _THRESHOLD:
            return None
        reach = 2 * self._lag
        near = excerpt(samples, start - reach, start + self.length + reach)
        turned = self._conjugate[:, 0] * np.exp(-2j * np.pi * offset * np.arange(self.length))
        windows = np.lib.stride_tricks.sliding_window_view(near, self.length, axis=0)
        start += int((abs(windows @ turned) ** 2).sum(axis=1).argmax()) - reach
        return Sighting(start, self._carrier(samples, start)[0])

    def _carrier(self, samples: Frame, start: int) -> tuple[float, float]:
        """The likeliest offset, and how far it stands above those within the waveform's band."""
        fft = scipy_part("fft")
        stripped = excerpt(samples, start, start + self.length) * self._conjugate
        size = fft.next_fast_len(_PADDING * self.length)
        power = (abs(fft.fft(stripped.astype(np.complex128), size, axis=0)) ** 2).sum(axis=1)
        peak, side = int(power.argmax()), size // (2 * self._lag)
        around = power.take(np.arange(peak - side, peak + side), mode="wrap")
        offset = (peak + vertex(around[side - 1 : side + 2])) / size
        return (offset + 0.5) % 1 - 0.5, float(power[peak] / (around.mean() + 1e-300))


def vertex(three: NDArray[np.float64]) -> float:
    """Where the parabola through three evenly spaced values peaks, counted from the middle one."""
    before, middle, after = three
    bend = before - 2 * middle + after
    return float(np.clip((before - after) / (2 * bend), -1, 1)) if bend < 0 else 0.0


def summit(values: NDArray[np.float64]) -> float:
    """The index of the greatest value, refined between its neighbours."""
    peak = int(values[1:-1].argmax()) + 1
    return peak + vertex(values[peak - 1 : peak + 2])
