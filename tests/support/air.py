"""What lies between two unsynchronized radios, worked out independently of hybd's own filters."""

import numpy as np
from jig import gaussian
from scipy import signal


def heard(samples, *, delay=0.0, ppm=0.0, offset=0.0, gains=(1,), noise=0.0, seed=0):
    """One channel of samples at a receiver with several. ``offset`` is in cycles a sample.

    The delay and the clock error come from the samples' Fourier series, by a chirp z-transform.
    """
    padded = np.pad(np.ravel(samples), (0, int(max(delay, 0)) + 200))
    size, step = len(padded), 1 / (1 + 1e-6 * ppm)
    harmonics, times = np.arange(size) - size // 2, np.arange(size)
    series = np.fft.fftshift(np.fft.fft(padded)) * np.exp(-2j * np.pi * harmonics * delay / size)
    late = signal.czt(series / size, size, np.exp(2j * np.pi * step / size))
    late *= np.exp(2j * np.pi * times * (offset + harmonics[0] * step / size))
    return np.outer(late, gains) + noise**0.5 * gaussian(seed, size, len(gains))
