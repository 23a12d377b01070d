"""The spectrum of the samples that the probe shows."""

import numpy as np

from ...runtime.stream.frames import Array

_BINS = 512
_FLOOR_DB = -300.0


def spectrum_db(samples: Array) -> Array:
    """The power in each bin, from the lowest frequency up. A tone of amplitude 1 reads 0 dB."""
    finite = np.where(np.isfinite(samples), samples, 0)[:_BINS].astype(np.complex128)
    # The square of Hann's window, whose sidelobes fall fast enough to show a filter's stop band.
    window = np.hanning(len(finite) + 2)[1:-1] ** 2
    power = abs(np.fft.fftshift(np.fft.fft(finite * window / window.sum(), _BINS))) ** 2
    return np.asarray(10 * np.log10(power + 10 ** (_FLOOR_DB / 10)))
