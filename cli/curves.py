"""Drawing the rows of a sweep or of a figure as curves with their confidence bands."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import cycle, zip_longest
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from ..flowgraphs.link.plan import all_measures
from ..flowgraphs.sweeps.columns import streams_differ
from . import pictures

Row = Mapping[str, Any]

_AXIS_LABELS = {
    "link.snr_db": "SNR (dB)",
    "link.streams": "Streams per user",
    "link.users": "Users",
    "link.bs_antennas": "BS antennas",
    "link.ms_antennas": "MS antennas",
    "link.estimation_error_db": "Channel estimation error (dB)",
    "ofdm.resource_blocks": "Resource blocks",
    "channel.delay_spread_ns": "Delay spread (ns)",
    "channel.speed_kmh": "Speed (km/h)",
    "hardware.phase_bits": "Phase-shifter bits",
    "hardware.ms.chains.converter_bits": "ADC bits",
    "hardware.bs.chains.converter_bits": "DAC bits",
}
# Okabe and Ito's colours, and a marker for each, so that curves stay apart in grey too.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#222222", "#E69F00", "#56B4E9")
_MARKERS = "os^vDP<X>"
_DASHES: tuple[Any, ...] = ("-", (0, (5, 2)), (0, (1, 1.5)), (0, (6, 2, 1, 2)), (0, (9, 4)))
_STYLE: dict[Any, Any] = {
    "font.size": 10,
    "axes.titlesize": 10.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e4e4e4",
    "lines.linewidth": 1.5,
    "legend.handlelength": 2.8,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "text.parse_math": False,  # a $ in a user's label is a dollar sign
}
_PANELS_ACROSS = 3
_LEGEND_ENTRIES = 60
_GREY, _BAND = "#666666", 0.15
_BOUND: dict[str, Any] = {
    "linestyle": "none",
    "marker": 7,
    "markersize": 6,
}  # a caret, pointing down
# A logarithmic axis ends this far below the lowest point. An interval may run on past its edge.
_DECADES_BELOW = 3
_STREAMS_NOTE = "Only streams that are on count; link.power_allocation=equal keeps all on."
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(frozen=True)
class Point:
    """A row's place in the picture: ``curve`` sets its colour, and ``case`` its dashes."""

    x: Any
    row: Row
    curve: str = ""
    case: str = ""
    panel: str = ""


def axis_label(key: str) -> str:
    """The words for a swept key or a column."""
    measure = all_measures().get(key)
    return (measure.axis or measure.title) if measure else _AXIS_LABELS.get(key, key)


def sweep_layout(rows: Sequence[Row], keys: Sequence[str]) -> tuple[str, list[Point]]:
    """The key for the horizontal axis, and the rows laid out by the other keys."""
    varied = [key for key in keys if len({str(row[key]) for row in rows}) > 1] or list(keys)
    numeric = [key for key in varied if all(_is_number(row[key]) for row in rows)]
    x = (numeric or varied)[0]
    others = sorted((key for key in varied if key != x), key=lambda key: key != "link.scheme")

    def label(row: Row, keys: Sequence[str]) -> str:
        return ", ".join(
            row[key] if isinstance(row[key], str) else f"{key.split('.')[-1]} = {row[key]}"
            for key in keys
        )

    return x, [Point(row[x], row, label(row, others[:1]), label(row, others[1:])) for row in rows]


def figure_layout(rows: Sequence[Row], x: str, y: str, relative_to: str | None) -> list[Point]:
    """A figure's rows; with ``relative_to``, each has its ``share`` of that curve's ``y``."""
    points = [Point(row[x], row, row["curve"], row["case"], row["panel"]) for row in rows]
    if relative_to is None:
        return points
    whole = {
        (point.panel, point.case, str(point.x)): point.row[y] or np.nan
        for point in points
        if point.curve == relative_to
    }
    return [
        replace(p, row={"share": 100 * (p.row[y] or 0) / whole[p.panel, p.case, str(p.x)]})
        for p in points
    ]


def draw_curves(
    path: Path, points: Sequence[Point], *, x: str, y: str, title: str = "", y_label: str = ""
) -> None:
    """Draw column ``y`` against the key ``x``, with a band from ``y_low`` to ``y_high``."""
    panels, curves, cases = (
        list(dict.fromkeys(getattr(point, name) for point in points))
        for name in ("panel", "curve", "case")
    )
    looks: dict[str, dict[str, Any]] = {
        curve: {"color": colour, "marker": marker, "markersize": 5, "markerfacecolor": "none"}
        for curve, colour, marker in zip(curves, cycle(_COLOURS), cycle(_MARKERS))
    }
    dashes = dict(zip(cases, cycle(_DASHES)))
    legend: list[Artist] = [Line2D([], [], label=name, **looks[name]) for name in curves if name]
    legend += [Line2D([], [], label=name, color=_GREY, ls=dashes[name]) for name in cases if name]
    if any(point.row.get(f"{y}_low") is not None for point in points):
        legend.append(Patch(color=_GREY, alpha=_BAND, linewidth=0, label="95% interval"))
    if _is_error_rate(y) and any(point.row[y] == 0 for point in points):
        legend.append(Line2D([], [], color=_GREY, label="no errors: upper bound", **_BOUND))
    legend = legend[:_LEGEND_ENTRIES]
    # Streams that are off make no errors, so a strip below each panel shows how many were on.
    strips = _is_error_rate(y) and streams_differ([point.row for point in points])

    across = min(len(panels), _PANELS_ACROSS)
    down = math.ceil(len(panels) / across)
    width = 2.8 + 3.6 * across
    widest = max((len(str(entry.get_label())) for entry in legend), default=0)
    columns = max(int(width / (0.75 + 0.07 * widest)), 1)
    legend_rows = math.ceil(len(legend) / columns)
    with matplotlib.rc_context(_STYLE):
        height = 0.5 + (3.9 + 1.2 * strips) * down + 0.22 * legend_rows
        figure = Figure((width, height), layout="constrained")
        columns_drawn, shares = ([y, "active_streams"], [3.4, 1]) if strips else ([y], [1])
        grid = figure.subplots(
            down * len(shares), across, squeeze=False, height_ratios=shares * down
        ).reshape(down, len(shares), across)
        for layer, column in enumerate(columns_drawn):
            first = grid[0, layer, 0]
            for axes, panel in zip_longest(grid[:, layer].flat, panels):
                if panel is None:
                    axes.remove()
                    continue
                if axes is not first:
                    axes.sharey(first)
                shown = [point for point in points if point.panel == panel]
                _draw_panel(axes, shown, x, column, looks, dashes)
                axes.set_title("" if layer else panel)
                axes.tick_params(labelleft=axes in grid[:, layer, 0])
                if layer < len(shares) - 1:
                    axes.set_xlabel("")
            values = [value for point in points if (value := _shown(point.row, column))]
            for axes in grid[:, layer, 0]:
                axes.set_ylabel(axis_label(column) if layer else y_label or axis_label(y))
                _vertical_axis(axes, column, values)
        if strips:
            grid[0, 1, 0].set_title(_STREAMS_NOTE, loc="left", size=8.5, color=_GREY)
        if legend:
            columns = math.ceil(len(legend) / legend_rows)
            figure.legend(handles=legend, loc="outside lower center", ncols=columns)
        figure.suptitle(title, fontsize=11.5)
        pictures.save(figure, path)


def _draw_panel(
    axes: Axes,
    points: list[Point],
    x: str,
    y: str,
    looks: Mapping[str, Any],
    dashes: Mapping[str, Any],
) -> None:
    places = _horizontal_axis(axes, x, [point.x for point in points])
    axes.update_datalim([(place, 1) for place in places], updatey=False)
    lines: dict[tuple[str, str], list[tuple[float, Row]]] = {}
    for place, point in zip(places, points, strict=True):
        lines.setdefault((point.curve, point.case), []).append((place, point.row))
    for (curve, case), line in lines.items():
        _draw_line(axes, line, y, linestyle=dashes[case], **looks[curve])


def _vertical_axis(axes: Axes, y: str, values: list[float]) -> None:
    if not values:
        axes.set_yticks([])
        axes.text(0.5, 0.5, "nothing above zero", ha="center", transform=axes.transAxes)
    elif _is_error_rate(y):
        axes.set_yscale("log")
        # The usual labels are mathematical text, which is switched off.
        axes.yaxis.set_major_formatter(
            lambda tick, _: "10" + str(round(math.log10(tick))).translate(_SUPERSCRIPTS)
        )
        axes.yaxis.set_minor_formatter("")
        bottom, top = np.log10(axes.get_ylim())
        bottom = max(bottom, math.log10(min(values)) - _DECADES_BELOW)
        axes.set_ylim(10.0 ** math.floor(bottom), 10.0 ** min(math.ceil(top), 0))
    elif 0 <= min(values) < max(values) / 4:
        axes.set_ylim(bottom=0)


def _horizontal_axis(axes: Axes, key: str, values: list[Any]) -> list[float]:
    axes.set_xlabel(axis_label(key))
    names = [str(value) for value in values]
    if not all(map(_is_number, values)):
        ticks = list(dict.fromkeys(names))
        axes.set_xticks(range(len(ticks)), ticks)
        axes.set_xlim(-0.5, len(ticks) - 0.5)
        return [ticks.index(name) for name in names]
    if key.endswith("_bits") and 0 in values:
        places = [value or max(values) + 1 for value in values]
        labels = {at: name if name != "0" else "∞" for at, name in zip(places, names, strict=True)}
        axes.set_xticks(list(labels), list(labels.values()))
        return places
    if all(isinstance(value, int) for value in values):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    return values


def _draw_line(axes: Axes, line: list[tuple[float, Row]], y: str, **look: Any) -> None:
    line = sorted(line, key=lambda point: point[0])
    places = [place for place, _ in line]
    values, low, high = (
        np.array([row.get(y + end) for _, row in line], float) for end in ("", "_low", "_high")
    )
    if _is_error_rate(y):  # a point with no errors has no place on a logarithmic axis
        clean = values == 0
        axes.plot(places, np.where(clean, high, np.nan), color=look["color"], **_BOUND)
        low[clean] = values[clean] = np.nan
    axes.plot(places, values, **look)
    axes.fill_between(places, low, high, color=look["color"], alpha=_BAND, linewidth=0)
    known = np.pad(np.isfinite(low), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]  # A band needs a neighbour to have any width.
    bars = np.compress(alone, places), low[alone], high[alone]
    axes.vlines(*bars, color=look["color"], alpha=2 * _BAND, linewidth=7)


def _shown(row: Row, y: str) -> Any:
    """Where a row's marker stands."""
    return row.get(f"{y}_high") if row[y] == 0 and _is_error_rate(y) else row[y]


def _is_error_rate(column: str) -> bool:
    return column in all_measures() and bool(all_measures()[column].counts)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)
