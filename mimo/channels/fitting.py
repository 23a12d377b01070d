"""From a frequency response to taps, which a medium needs to delay samples."""

import math

import numpy as np

from ..matrices import Complex, Real, adjoint
from .multipath import TapChannel

# Delays count where their power is within this of the strongest, and above the noise.
_FAINTEST, _ABOVE_NOISE = 1e-6, 6.0
# Taps this much closer than the band resolves can stand for any delay between them.
_DENSITY = 1.25
# The window widens the paths by so many resolutions. A fit that leaves less than this is exact.
_LOBE, _EXACT = 8, 1e-5


def fit_taps(response: Complex, offsets_hz: Real, room: float) -> tuple[TapChannel, float]:
    """Taps for ``(frequencies, users, ms, bs)``, and the part of the power that they leave out.

    A narrow band tells delays only roughly, so they are kept within ``room`` seconds if they fit.
    """
    count, users, *sides = response.shape
    if count == 1:
        return TapChannel(response[0][:, None], np.zeros((users, 1))), 0.0
    period = (count - 1) / np.ptp(offsets_hz)
    fitted, left = [], 0.0
    for own in response.reshape(count, users, -1).swapaxes(0, 1):
        first, last = _extent(own, offsets_hz, period)
        resolution, some = period / count, own[:, :: max(1, own.shape[1] // 64)]
        delays = _delays(first, last, resolution)
        if room < last - first < room + _LOBE * resolution:
            windows = (
                _delays(at, at + room, resolution) for at in np.linspace(first, last - room, 33)
            )
            best = min(windows, key=lambda each: _fit(some, offsets_hz, each)[1])
            delays = best if _fit(some, offsets_hz, best)[1] < _EXACT else delays
        gains, missed = _fit(own, offsets_hz, delays)
        left += missed / users
        fitted.append(TapChannel(gains.reshape(1, -1, *sides), delays[None]))
    together = TapChannel.stack(fitted)
    return TapChannel(together.gains[:, 0], together.delays[:, 0]), float(left)


def _delays(first: float, last: float, resolution: float) -> Real:
    return np.linspace(first, last, 5 + math.ceil(_DENSITY * (last - first) / resolution))


def _fit(response: Complex, offsets_hz: Real, delays: Real) -> tuple[Complex, float]:
    turns = np.exp(-2j * np.pi * offsets_hz[:, None] * delays)
    gram = adjoint(turns) @ turns + 1e-8 * len(response) * np.eye(len(delays))
    gains = np.linalg.solve(gram, adjoint(turns) @ response).astype(np.complex128)
    missed = np.linalg.norm(turns @ gains - response) / (np.linalg.norm(response) or 1)
    return gains, float(missed) ** 2


def _extent(response: Complex, offsets_hz: Real, period: float) -> tuple[float, float]:
    """The shortest run of delays that holds all the paths. Delays repeat with ``period``."""
    count = len(response)
    delays = np.arange(2 * count) * period / (2 * count)
    some = response[:, :: max(1, response.shape[1] // 64)] * np.kaiser(count, 9)[:, None]
    power = np.square(abs(np.exp(2j * np.pi * delays[:, None] * offsets_hz) @ some)).sum(axis=1)
    # Where the paths fill a good part of the period, the median is no noise.
    noise = min(_ABOVE_NOISE * np.median(power), 1e-3 * power.max())
    strong = delays[power >= max(_FAINTEST * power.max(), noise)]
    gaps = np.diff(strong, append=strong[0] + period)
    if len(strong) == len(delays):  # Paths start at about 0, and a window's lobe lies before it.
        return -period / 8, period * 7 / 8
    last = float(strong[gaps.argmax()])
    return last - period + float(gaps.max()), last
