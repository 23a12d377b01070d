"""The picture that ``hybd inspect --plot`` draws."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator
from numpy.typing import NDArray

from ...formats.sigmf import Collection, Recording
from ...formats.sigmf.survey import Survey, survey
from .lettering import literal
from .sheet import drawing

_RANGE_DB = 100


def draw_recording(collection: Collection, stream: str | None, channel: int | None) -> Figure:
    name, recordings = _choose(collection, stream)
    found = survey(recordings, channel)
    rate = recordings[0].sample_rate

    count = len(found.powers)
    everything = f"{count} channel{'s' * (count != 1)}"
    parts = [everything if channel is None else f"channel {channel} of {count}"]
    parts.append(f"{found.samples:,} samples")
    carriers = sorted({frequency for each in recordings for _, frequency in each.carriers})
    hertz = EngFormatter("Hz")
    if len(carriers) > 1:
        parts.append(f"{len(carriers)} carriers from {hertz(carriers[0])} to {hertz(carriers[-1])}")
    elif any(carriers):
        parts.append(f"centred on {hertz(carriers[0])}")
    if gaps := len(recordings[0].gaps):
        parts.append(f"{gaps} gap{'s' * (gaps > 1)} closed up")
    if found.coverage < 1:
        parts.append(f"{100 * found.coverage:.2g}% of them drawn, evenly spread")
    if found.not_finite:
        parts.append(f"{found.not_finite:,} not finite, drawn as zero")

    with drawing(12, 7.8) as sheet:
        upper, lower = sheet.subplots(2, 2, width_ratios=(3, 2))
        _draw_spectrum(upper[0], found, rate)
        _draw_points(upper[1], found.points)
        _draw_spectrogram(lower[0], found, rate)
        _draw_powers(lower[1], found.powers, channel)
        sheet.entitle(literal(f"{name}: {', '.join(parts)}"))
    return sheet


def _choose(collection: Collection, stream: str | None) -> tuple[str, list[Recording]]:
    """By default: a run's combiner outputs, all of a collection of like channels, or the first."""
    if stream is not None:
        return stream, collection.select(stream)
    streams, recordings = collection.streams(), collection.recordings
    kinds = {(r.channels, r.samples, r.sample_rate, r.frequency, r.datatype) for r in recordings}
    if "combined" in streams:
        return "combined", streams["combined"]
    if len(streams) > 1 and len(kinds) == 1:
        return Path(collection.label).name, recordings
    return next(iter(streams.items()))


def _decibels(power: NDArray[Any]) -> NDArray[Any]:
    floor = (power.max() or 1.0) * 10 ** (-_RANGE_DB / 10)
    return np.asarray(10 * np.log10(np.maximum(power, floor)))


def _density_label(rate: float | None) -> str:
    return "Power density (dB/Hz)" if rate else "Power density (dB per cycle/sample)"


def _label_frequency(axis: Any, rate: float | None) -> None:
    axis.set_label_text("Frequency from the centre" if rate else "Frequency (cycles per sample)")
    axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]))
    if rate:
        axis.set_major_formatter(EngFormatter("Hz"))


def _draw_spectrum(axes: Axes, found: Survey, rate: float | None) -> None:
    density = _decibels(found.spectrogram.mean(axis=0) / (rate or 1))
    axes.plot(found.frequencies * (rate or 1), density, linewidth=1)
    axes.set(title="Spectrum", ylabel=_density_label(rate), xmargin=0)
    axes.set_ylim(min(density.min() - 3, density.max() - 20), density.max() + 5)
    _label_frequency(axes.xaxis, rate)
    axes.grid(alpha=0.3)


def _draw_spectrogram(axes: Axes, found: Survey, rate: float | None) -> None:
    density = _decibels(found.spectrogram.T / (rate or 1))
    half_bin = np.diff(found.frequencies[:2]).sum() / 2 or 0.5
    low, high = (found.frequencies[[0, -1]] + [-half_bin, half_bin]) * (rate or 1)
    image = axes.imshow(
        density,
        aspect="auto",
        origin="lower",
        extent=(0, found.samples / (rate or 1), low, high),
        vmin=min(np.percentile(density, 5), density.max() - 20),
    )
    axes.figure.colorbar(image, ax=axes, label=_density_label(rate), pad=0.01)
    axes.set(title="Spectrogram", xlabel="Time" if rate else "Sample")
    axes.xaxis.set_major_formatter(EngFormatter("s" if rate else ""))
    _label_frequency(axes.yaxis, rate)


def _draw_points(axes: Axes, points: NDArray[Any]) -> None:
    if np.iscomplexobj(points):
        x, y = points.real.ravel(), points.imag.ravel()
        axes.set(title="Constellation", xlabel="I", ylabel="Q")
    elif points.shape[1] == 2:
        x, y = points.T
        axes.set(title="Real samples", xlabel="Channel 0", ylabel="Channel 1")
    else:
        axes.hist(points.ravel(), bins=100)
        axes.set(title="Real samples", xlabel="Value", ylabel="Count")
        return
    sparse = len(x) < 5000
    axes.plot(x, y, ".", markersize=4 if sparse else 1.5, alpha=0.6 if sparse else 0.25, mew=0)
    reach = 1.15 * np.percentile(np.abs([x, y]), 99.9) or 1.0
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    axes.grid(alpha=0.3)


def _draw_powers(axes: Axes, powers: NDArray[Any], channel: int | None) -> None:
    levels = _decibels(powers)
    bottom = min(levels.min() - 3, levels.max() - 10)
    if len(levels) <= 64:
        axes.bar(np.arange(len(levels)), levels - bottom, bottom=bottom)
    else:
        axes.stairs(levels, np.arange(len(levels) + 1) - 0.5, baseline=bottom, fill=True)
    if channel is not None:
        axes.bar(channel, levels[channel] - bottom, bottom=bottom, color="C1")
    axes.set(title="Channel powers", xlabel="Channel", ylabel="Mean power (dB)")
    axes.set(xlim=(-0.9, len(levels) - 0.1), ylim=(bottom, levels.max() + 2))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.grid(alpha=0.3, axis="y")
