"""Spectra and powers of a recording of any size, from a bounded share of its samples."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from .reader import Recording, side_by_side

_MAX_VALUES = 1 << 25
_MAX_COLUMNS = 400
_MAX_POINTS = 40_000


@dataclass(frozen=True)
class Survey:
    """Frequencies are in cycles per sample, and densities are per unit of that.

    Attributes:
        frequencies: ``(bins,)``, ascending; from 0 for a real signal.
        spectrogram: ``(columns, bins)`` power density, the mean over the chosen channels.
        powers: ``(channels,)`` mean power of every channel.
        points: ``(n, chosen channels)`` samples from all over the recording.
        samples: The length of the recording.
        coverage: The share of it that was read.
        not_finite: How many samples were NaN or infinite, and taken as zero.
    """

    frequencies: NDArray[Any]
    spectrogram: NDArray[Any]
    powers: NDArray[Any]
    points: NDArray[Any]
    samples: int
    coverage: float
    not_finite: int


def survey(recordings: Sequence[Recording], channel: int | None = None) -> Survey:
    """Welch's method over evenly spaced stretches of recordings that are read side by side."""
    channels = sum(recording.channels for recording in recordings)
    samples = min(recording.samples for recording in recordings)
    if samples == 0:
        raise ValueError(f"{recordings[0].label} has no samples to draw")
    if channel is not None and channel >= channels:
        raise ValueError(f"there is no channel {channel}: they go from 0 to {channels - 1}")
    chosen = slice(None) if channel is None else slice(channel, channel + 1)

    # A power of two that leaves some 16 segments, and some 64 in the budget.
    room = min(samples // 16, _MAX_VALUES // channels // 64)
    bins = min(samples, 2 ** int(np.log2(np.clip(room, 16, 1024))))
    # Hann windows weigh all samples alike if they overlap by three quarters. That is affordable
    # in a short recording, where a sweep or a burst would otherwise show the gaps.
    segments = max(1, min(-(-4 * samples // bins), _MAX_VALUES // channels // bins))
    columns = min(segments, _MAX_COLUMNS)
    hop = bins // 4 if segments * bins >= 4 * samples and bins > 4 else bins
    length = min(samples, bins + hop * (-(-segments // columns) - 1))
    window = np.hanning(bins + 1)[:-1] if bins > 2 else np.ones(bins)
    wanted = max(1, _MAX_POINTS // columns // (channels if channel is None else 1))

    rng = np.random.default_rng(0)
    densities, points, powers, not_finite = [], [], np.zeros(channels), 0
    with side_by_side(recordings) as read:
        for start in np.linspace(0, samples - length, columns).astype(np.int64).tolist():
            stretch = read(start, length)
            finite = np.isfinite(stretch)
            not_finite += finite.size - int(np.count_nonzero(finite))
            stretch = np.where(finite, stretch, 0).astype(np.result_type(stretch, np.float64))
            powers += np.mean(np.abs(stretch) ** 2, axis=0) / columns
            stretch = stretch[:, chosen]
            points.append(stretch[rng.permutation(length)[:wanted]])
            spectra = np.fft.fft(sliding_window_view(stretch.T, bins, axis=1)[:, ::hop] * window)
            densities.append(np.mean(np.abs(spectra) ** 2, axis=(0, 1)) / np.sum(window**2))

    if np.iscomplexobj(points[0]):
        frequencies = np.fft.fftshift(np.fft.fftfreq(bins))
        spectrogram = np.fft.fftshift(densities, axes=1)
    else:
        frequencies = np.fft.rfftfreq(bins)
        spectrogram = np.array(densities)[:, : len(frequencies)]
        spectrogram[:, 1 : (bins + 1) // 2] *= 2
    coverage = min(1.0, columns * length / samples)
    return Survey(
        frequencies, spectrogram, powers, np.vstack(points), samples, coverage, not_finite
    )
