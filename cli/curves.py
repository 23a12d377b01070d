"""Drawing the rows of a sweep or of a figure as curves with their confidence bands."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

Row = Mapping[str, Any]

_AXIS_LABELS = {
    "sum_rate": "Sum spectral efficiency (bit/s/Hz)",
    "ber": "Bit error rate",
    "link.snr_db": "SNR (dB)",
    "link.streams": "Streams per user",
    "link.users": "Users",
    "link.bs_antennas": "BS antennas",
    "link.ms_antennas": "MS antennas",
    "link.estimation_error_db": "Channel estimation error (dB)",
    "hardware.phase_bits": "Phase-shifter bits",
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
    "grid.color": "#e4e4e4",
    "lines.linewidth": 1.5,
    "lines.markersize": 5,
    "lines.markerfacecolor": "none",
    "legend.handlelength": 2.8,
    "legend.edgecolor": "#cccccc",
    "legend.fontsize": 9,
    "text.parse_math": False,  # a $ in a user's label is a dollar sign
}
_PANELS_ACROSS = 3
_LEGEND_INSIDE = 8


@dataclass(frozen=True)
class Point:
    """A row's place in the picture: ``curve`` sets its colour, and ``case`` its dashes."""

    x: Any
    row: Row
    curve: str = ""
    case: str = ""
    panel: str = ""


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


def draw_curves(
    path: Path, points: Sequence[Point], *, x: str, y: str = "sum_rate", title: str = ""
) -> None:
    """Draw column ``y`` against the key ``x``, with a band from ``y_low`` to ``y_high``."""
    panels, curves, cases = (
        list(dict.fromkeys(getattr(point, name) for point in points))
        for name in ("panel", "curve", "case")
    )
    looks: dict[str, dict[str, Any]] = {
        curve: {"color": colour, "marker": marker}
        for curve, colour, marker in zip(curves, cycle(_COLOURS), cycle(_MARKERS))
    }
    dashes = dict(zip(cases, cycle(_DASHES)))
    across = min(len(panels), _PANELS_ACROSS)
    down = -(-len(panels) // across)
    with matplotlib.rc_context(_STYLE):
        figure = Figure(figsize=(1.8 + 4.4 * across, 0.4 + 4.0 * down), layout="constrained")
        first = None
        for number, panel in enumerate(panels, 1):
            axes = figure.add_subplot(down, across, number, sharey=first)
            first = first or axes
            shown = [point for point in points if point.panel == panel]
            places = _horizontal_axis(axes, x, [point.x for point in shown])
            lines: dict[tuple[str, str], list[tuple[float, Row]]] = {}
            for place, point in zip(places, shown, strict=True):
                lines.setdefault((point.curve, point.case), []).append((place, point.row))
            for (curve, case), line in lines.items():
                _draw_line(axes, line, y, linestyle=dashes[case], **looks[curve])
            axes.set_title(panel)
            if (number - 1) % across == 0:
                axes.set_ylabel(_AXIS_LABELS[y])
        assert first is not None
        if y == "ber":
            first.set_yscale("log")
            # Tick labels of a logarithmic axis are mathematical text.
            first.yaxis.set_major_formatter("{x:.0e}")
            first.yaxis.set_minor_formatter("")
        else:
            first.set_ylim(bottom=0)
        handles = [Line2D([], [], label=curve, **looks[curve]) for curve in curves if curve]
        handles += [
            Line2D([], [], label=case, color="#666666", linestyle=dashes[case])
            for case in cases
            if case
        ]
        if len(handles) > _LEGEND_INSIDE:
            figure.legend(handles=handles, loc="outside right center")
        elif handles:
            first.legend(handles=handles)
        figure.suptitle(title, fontsize=11.5)
        figure.savefig(path, dpi=150)


def _horizontal_axis(axes: Axes, key: str, values: list[Any]) -> list[float]:
    axes.set_xlabel(_AXIS_LABELS.get(key, key))
    names = [str(value) for value in values]
    if not all(map(_is_number, values)):
        ticks = list(dict.fromkeys(names))
        axes.set_xticks(range(len(ticks)), ticks)
        return [ticks.index(name) for name in names]
    if key.endswith("phase_bits") and 0 in values:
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
        np.array([row[y + end] for _, row in line], float) for end in ("", "_low", "_high")
    )
    if y == "ber":  # a point with no errors has no place on a logarithmic axis
        values[values == 0] = np.nan
        low = np.maximum(low, values / 10)
    axes.plot(places, values, **look)
    axes.fill_between(places, low, high, color=look["color"], alpha=0.15, linewidth=0)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)
