"""The taps of the usual filters. All are symmetric, and delay by (taps − 1)/2 samples."""

import math
from functools import lru_cache
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ..scipy_parts import scipy_part
from .pulses import Real, root_raised_cosine

Response = Literal["lowpass", "highpass", "bandpass", "bandstop"]

MAX_TAPS = 1 << 18


def kaiser_taps(
    response: Response,
    cutoff: float | tuple[float, float],
    sample_rate: float,
    transition: float | None = None,
    attenuation_db: float = 60.0,
) -> NDArray[Any]:
    """A filter by Kaiser's window, with a gain of 1 where it passes and ½ at each cutoff.

    A band's edges are signed, so its taps are complex unless it is centred on 0 Hz. The default
    ``transition``, which is centred on the cutoff, is a fifth of the narrowest band.
    """
    low, high = _edges(response, cutoff, sample_rate)
    narrowest = min(high - low, sample_rate - (high - low))
    transition = transition or narrowest / 5
    if transition > narrowest:
        raise ValueError(
            f"transition = {transition:g} Hz would leave nothing of a band of {narrowest:g} Hz"
        )
    if (count := _size(attenuation_db, transition / sample_rate)[0]) >= MAX_TAPS:
        raise ValueError(
            f"a transition of {transition:g} Hz at {sample_rate:g} samples a second needs "
            f"{count:,} taps, but the limit is {MAX_TAPS:,}; widen it, or decimate in two stages"
        )
    taps = _lowpass((high - low) / 2 / sample_rate, transition / sample_rate, attenuation_db)
    lags = np.arange(len(taps)) - len(taps) // 2
    if low + high:
        taps = taps * np.exp(1j * np.pi * (low + high) / sample_rate * lags)
    return np.asarray(taps if response in ("lowpass", "bandpass") else (lags == 0) - taps)


def _size(attenuation_db: float, transition: float) -> tuple[int, float]:
    """The taps, which are odd in number so that the delay is whole, and the window's β."""
    signal = scipy_part("signal")
    count, beta = signal.kaiserord(attenuation_db, 2 * transition)
    return count | 1, beta


@lru_cache(maxsize=8)
def _lowpass(cutoff: float, transition: float, attenuation_db: float) -> Real:
    """In cycles a sample. Kaiser's formula can be some decibels short, so the result is checked."""
    fft, signal = scipy_part("fft"), scipy_part("signal")
    for margin_db in range(0, 20, 2):
        count, beta = _size(attenuation_db + margin_db, transition)
        taps: Real = signal.firwin(count, cutoff, window=("kaiser", beta), fs=1)
        size = fft.next_fast_len(32 * count, real=True)
        gain, beyond = abs(fft.rfft(taps, size)), fft.rfftfreq(size) - cutoff
        # The error is steep at the edges of the transition, so the bins next to them count too.
        errors = abs(gain - (beyond < 0))[abs(beyond) >= transition / 2 - 1 / size]
        if errors.max() <= 10 ** (-attenuation_db / 20):
            break
    taps.flags.writeable = False
    return taps


def _edges(response: str, cutoff: float | tuple[float, float], rate: float) -> tuple[float, float]:
    half = rate / 2
    if not response.startswith("band"):
        if isinstance(cutoff, tuple):
            raise ValueError(
                f"cutoff = {list(cutoff)} is a band, which needs response = "
                f'"bandpass" or "bandstop", not "{response}"'
            )
        if not 0 < cutoff < half:
            raise ValueError(
                f"cutoff = {cutoff:g} Hz should be above 0 and below {half:g}, half the sample rate"
            )
        return -cutoff, cutoff
    if not isinstance(cutoff, tuple):
        raise ValueError(f'response = "{response}" needs cutoff = [low, high], not {cutoff:g}')
    if not (-half <= cutoff[0] < cutoff[1] <= half and cutoff[1] - cutoff[0] < rate):
        raise ValueError(
            f"cutoff = {list(cutoff)} should be a rising pair within ±{half:g} Hz, "
            "half the sample rate"
        )
    return cutoff


def resampling_taps(up: int, down: int) -> Real:
    """Keeps 80% of the narrower band, and is 80 dB down from the edge of that band on."""
    if up == down:
        return np.ones(1)
    wider = max(up, down)
    return np.asarray(up * kaiser_taps("lowpass", 0.45, wider, 0.1, 80.0), np.float64)


def root_raised_cosine_taps(samples_per_symbol: int, roll_off: float, span: int) -> Real:
    """``span`` symbols of the pulse, scaled so that the samples have the symbols' mean power."""
    count = span * samples_per_symbol + 1
    taps = root_raised_cosine((np.arange(count) - (count - 1) / 2) / samples_per_symbol, roll_off)
    return np.asarray(taps * math.sqrt(samples_per_symbol) / np.linalg.norm(taps), np.float64)
