"""What an OFDM transmitter radiates: its peaks, its spectrum, and its leakage next door."""

from typing import Any

import numpy as np

from .grid import ResourceGrid
from .waveform import Frame

#: PAPR is the power that this part of the samples exceed, over the mean.
PEAK_SHARE = 1e-3

# The antennas that are measured, and the bins of the spectrum.
_ANTENNAS, _BINS = 8, 512
_STEP_DB, _LEVELS = 0.02, 2000
# NR's guard bands leave the subcarriers about 95% of a channel.
_CHANNEL_SPACING = 1 / 0.95


class SpectrumMeter:
    """Running sums over a few evenly spaced antennas."""

    def __init__(self, grid: ResourceGrid) -> None:
        self._grid = grid
        self._size = min(grid.size, _BINS * grid.oversampling)
        self._window = np.blackman(self._size + 1)[:-1].astype(np.float32)
        self._left: Frame | None = None
        self._power = np.zeros(self._size)
        self._above = np.zeros(_LEVELS)
        self._samples = 0

    def add(self, samples: Frame) -> None:
        """Take in a frame ``(vectors, antennas)``."""
        from scipy import fft

        some = np.ascontiguousarray(samples[:, :: -(-samples.shape[1] // _ANTENNAS)].T)
        power = some.real**2 + some.imag**2
        mean = power.mean(axis=1, keepdims=True)
        ratios = power[mean[:, 0] > 0] / mean[mean[:, 0] > 0]
        levels = (np.log10(ratios[ratios > 1]) * (10 / _STEP_DB)).astype(np.intp)
        self._above = self._above + np.bincount(np.minimum(levels, _LEVELS - 1), None, _LEVELS)
        self._samples += ratios.size
        # The joins between symbols make the sidelobes, so every sample must count alike. It does
        # where segments overlap by three quarters, across frames too.
        run = some if self._left is None else np.hstack([self._left, some])
        hop = max(1, self._size // 4)
        starts = np.arange(0, run.shape[1] - self._size + 1, hop)
        self._left = run[:, len(starts) * hop :]
        segments = run[:, starts[:, None] + np.arange(self._size)].reshape(-1, self._size)
        segments *= self._window
        self._power = self._power + np.square(abs(fft.fft(segments))).sum(axis=0)

    def figures(self) -> dict[str, Any] | None:
        """``papr_db``, ``aclr_db`` if the next channel is sampled, and the spectrum in dB."""
        if not (self._samples and self._power.any()):
            return None
        band, rate = self._grid.bandwidth_hz, self._grid.sample_rate_hz
        offsets = np.fft.fftshift(np.fft.fftfreq(self._size, 1 / rate))
        power = np.fft.fftshift(self._power)
        centred = offsets + self._grid.spacing_hz / 2
        own = power[abs(centred) <= band / 2]
        aclr = None
        if band * (_CHANNEL_SPACING + 0.5) <= rate / 2:
            sides = (abs(centred - s * band * _CHANNEL_SPACING) <= band / 2 for s in (-1, 1))
            aclr = float(10 * np.log10(own.sum() / max(power[side].sum() for side in sides)))
        exceeding = np.cumsum(self._above[::-1])[::-1]
        return {
            "papr_db": _STEP_DB * int(np.count_nonzero(exceeding > PEAK_SHARE * self._samples)),
            "aclr_db": aclr,
            "offsets_hz": offsets,
            "density_db": 10 * np.log10(np.maximum(power / own.mean(), 1e-20)),
        }
