"""Drawing the rows of a sweep or of a figure as curves with their confidence bands."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle, zip_longest
from numbers import Real
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation

from ...flowgraphs.link.plan import all_measures
from ...flowgraphs.sweeps.columns import streams_differ
from .lettering import inches, wrapped
from .sheet import Sheet, drawing

Row = Mapping[str, Any]

# Okabe and Ito's colours and three of Tol's, with markers, so that curves stay apart in grey too.
_COLOURS: tuple[str, ...] = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#222222",
    "#E69F00",
    "#56B4E9",
)
_COLOURS += ("#882255", "#999933", "#332288")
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
    "lines.markersize": 5,
    "figure.titlesize": 11.5,
    "legend.handlelength": 2.6,
    "legend.handletextpad": 0.6,
    "legend.columnspacing": 1.4,
    "legend.labelspacing": 0.35,
    "legend.frameon": False,
    "legend.fontsize": 9,
}
_PANELS_ACROSS = 3
_NARROWEST_PANEL = 2.2  # inches
_LEGEND_ENTRIES = 60
_GREY, _BAND = "#666666", 0.15
# The usual sign of an upper limit: a bar at the value, and an arrow that points down from it.
_LIMIT = Path(
    [(-0.35, 0), (0.35, 0), (0, 0), (0, -1), (-0.25, -0.6), (0, -1), (0.25, -0.6)],
    [Path.MOVETO, Path.LINETO, Path.MOVETO, Path.LINETO, Path.MOVETO, Path.LINETO, Path.LINETO],
)
# A logarithmic axis ends this far below the lowest point. An interval may run on past its edge.
_DECADES_BELOW = 2
_STREAMS_NOTE = "Only streams that are on count; link.power_allocation=equal keeps all on."


@dataclass(frozen=True)
class Point:
    """A row's place in the picture: ``curve`` sets its colour, and ``case`` its dashes."""

    x: Any
    row: Row
    curve: str = ""
    case: str = ""
    panel: str = ""


def draw_curves(
    points: Sequence[Point],
    x: str,
    y: str,
    x_label: str,
    y_label: str,
    title: str,
    width: float | None,
) -> Figure:
    """Column ``y`` against the key ``x``, with a band from ``y_low`` to ``y_high``.

    All text is as Matplotlib takes it. A ``width``, in inches, is for print.
    """
    panels, curves, cases = (
        list(dict.fromkeys(getattr(point, name) for point in points))
        for name in ("panel", "curve", "case")
    )
    looks: dict[str, dict[str, Any]] = {
        curve: {"color": colour, "marker": marker, "markerfacecolor": "none"}
        for curve, colour, marker in zip(curves, cycle(_COLOURS), cycle(_MARKERS))
    }
    dashes = dict(zip(cases, cycle(_DASHES)))
    # Streams that are off make no errors, so a strip below each panel shows how many were on.
    strips = _is_error_rate(y) and streams_differ([point.row for point in points])
    layers = [(y, y_label, 3.4), *([("active_streams", "Streams on", 1)] if strips else [])]

    most = _PANELS_ACROSS if width is None else max(int(width / _NARROWEST_PANEL), 1)
    down = math.ceil(len(panels) / most)
    across = math.ceil(len(panels) / down)
    tall = 4.0 if width is None else min(0.55 + 0.52 * width / across, 3.2)
    size = width or 2.8 + 3.6 * across, tall * (1 + 0.3 * strips) * down
    with drawing(*size, printed=bool(width), style=_STYLE) as sheet:
        shares = [share for _, _, share in layers] * down
        grid = sheet.subplots(len(shares), across, squeeze=False, height_ratios=shares)
        grid = grid.reshape(down, len(layers), across)
        for layer, (column, label, _) in enumerate(layers):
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
                axes.set_xlabel(x_label if layer == len(layers) - 1 else "")
                axes.tick_params(labelleft=axes in grid[:, layer, 0])
            values = [value for point in points if (value := _shown(point.row, column))]
            for axes in grid[:, layer, 0]:
                axes.set_ylabel(label)
                _vertical_axis(axes, column, values)
        if strips and width is None:
            grid[0, 1, 0].set_title(_STREAMS_NOTE, loc="left", size=8.5, color=_GREY)
        _add_legend(sheet, _legend_entries(points, y, looks, dashes))
        sheet.entitle(title)
    return sheet


def _legend_entries(
    points: Sequence[Point], y: str, looks: Mapping[str, Any], dashes: Mapping[str, Any]
) -> list[tuple[str, Artist]]:
    named: list[tuple[str, Artist]] = [
        *((name, Line2D([], [], **look)) for name, look in looks.items() if name),
        *((name, Line2D([], [], color=_GREY, ls=ls)) for name, ls in dashes.items() if name),
    ]
    entries = named[:_LEGEND_ENTRIES]
    if len(named) > len(entries):
        entries.append((f"and {len(named) - len(entries)} more", Line2D([], [], ls="none")))
    if any(point.row.get(f"{y}_low") is not None for point in points):
        entries.append(("95% interval", Patch(color=_GREY, alpha=_BAND, linewidth=0)))
    if _is_error_rate(y) and any(point.row[y] == 0 for point in points):
        centred = Path(np.asarray(_LIMIT.vertices) + np.array([0, 0.5]), _LIMIT.codes)
        sign = Line2D([], [], color=_GREY, **_bound(centred, 0.5))
        entries.append(("No errors: upper bound", sign))
    return entries


def _add_legend(sheet: Sheet, entries: list[tuple[str, Artist]]) -> None:
    """Below the panels, in as few rows as the width allows. The figure grows for it."""
    if not entries:
        return
    style = matplotlib.rcParams
    font = FontProperties(size=style["legend.fontsize"])
    em = font.get_size_in_points() / 72
    handle = em * (style["legend.handlelength"] + style["legend.handletextpad"])
    gap, room = em * style["legend.columnspacing"], sheet.get_figwidth() - em
    labels = [wrapped(name, font, room - handle) for name, _ in entries]
    widths = [handle + inches(label, font) for label in labels]

    def fits(columns: int) -> bool:
        return bool(sum(map(max, np.array_split(widths, columns))) + gap * (columns - 1) <= room)

    counts = (math.ceil(len(labels) / rows) for rows in range(1, len(labels) + 1))
    handles = [handle for _, handle in entries]
    columns = next(filter(fits, counts), 1)
    legend = sheet.legend(handles, ["-"] * len(labels), loc="outside lower center", ncols=columns)
    # Only now, since some versions of Matplotlib drop an entry whose label begins with "_".
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)
    sheet.grow(legend.get_window_extent().height / sheet.dpi)


def _bound(marker: Path = _LIMIT, reach: float = 1.0) -> dict[str, Any]:
    size = 3.6 * reach * matplotlib.rcParams["lines.markersize"]
    return {"linestyle": "none", "marker": marker, "markersize": size, "markerfacecolor": "none"}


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
        # Curves that counted as many bits have one bound, so each one's sign stands a little aside.
        aside = (list(looks).index(curve) - (len(looks) - 1) / 2) * min(3, 12 / len(looks))
        _draw_line(axes, line, y, aside, linestyle=dashes[case], **looks[curve])


def _vertical_axis(axes: Axes, y: str, values: list[float]) -> None:
    if not values:
        axes.set_yticks([])
        axes.text(0.5, 0.5, "nothing above zero", ha="center", transform=axes.transAxes)
    elif _is_error_rate(y):
        axes.set_yscale("log")
        axes.yaxis.set_minor_formatter("")
        bottom, top = np.log10(axes.get_ylim())
        bottom = max(bottom, math.log10(min(values)) - _DECADES_BELOW)
        axes.set_ylim(10.0 ** math.floor(bottom), 10.0 ** min(math.ceil(top), 0))
    elif 0 <= min(values) < max(values) / 4:
        axes.set_ylim(bottom=0)


def _horizontal_axis(axes: Axes, key: str, values: list[Any]) -> list[float]:
    names = [str(value) for value in values]
    if not all(map(is_number, values)):
        ticks = list(dict.fromkeys(names))
        axes.set_xticks(range(len(ticks)), ticks)
        font, room = FontProperties(), axes.bbox.width / axes.figure.dpi
        if len(ticks) * max(inches(tick, font) for tick in ticks) > room:
            slanted = [wrapped(tick, font, 1.2) for tick in ticks]
            axes.set_xticklabels(slanted, rotation=35, ha="right", rotation_mode="anchor")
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


def _draw_line(
    axes: Axes, line: list[tuple[float, Row]], y: str, aside: float, **look: Any
) -> None:
    line = sorted(line, key=lambda point: point[0])
    places = [place for place, _ in line]
    values, low, high = (
        np.array([row.get(y + end) for _, row in line], float) for end in ("", "_low", "_high")
    )
    if _is_error_rate(y):  # a point with no errors has no place on a logarithmic axis
        clean = values == 0
        bounds = np.where(clean, high, np.nan)
        (signs,) = axes.plot(places, bounds, color=look["color"], in_layout=False, **_bound())
        shift = ScaledTranslation(aside / 72, 0, axes.figure.dpi_scale_trans)
        signs.set(transform=axes.transData + shift, clip_on=False)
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


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)
