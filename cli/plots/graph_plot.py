"""The picture of a graph."""

from collections.abc import Mapping
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch
from matplotlib.path import Path

from ..reports.graph_layout import layout
from .sheet import drawing

_WIDTH, _HEIGHT = 0.68, 0.7
_FILLS = ("#e3edf9", "#e2f3e4", "#f9e7e3", "#eee6f7", "#fbf3d9")
_STREAM: dict[str, Any] = {"color": "#1f4e8c", "lw": 1.2}
_MESSAGE: dict[str, Any] = {"color": "#d08a2e", "lw": 0.8}

Point = tuple[float, float]


def draw(described: dict[str, Any]) -> Figure:
    """Streams are blue, with their width; messages are orange. A node has a colour."""
    places = layout(described)
    xs, ys = zip(*places.values(), strict=True)
    span = max(xs) - min(xs) + 1, max(ys) - min(ys) + 2.5
    with drawing(min(1.9 * span[0], 60), min(0.62 * span[1], 60)) as sheet:
        _draw_graph(sheet.subplots(), described, places)
    return sheet


def _draw_graph(ax: Axes, described: dict[str, Any], places: Mapping[str, Point]) -> None:
    xs, ys = zip(*places.values(), strict=True)
    ax.set(xlim=(min(xs) - 0.5, max(xs) + 0.5), ylim=(max(ys) + 1.3, min(ys) - 1.2))
    ax.set_axis_off()
    nodes = list(dict.fromkeys(block["node"] for block in described["blocks"].values()))
    for name, block in described["blocks"].items():
        x, y = places[name]
        fill = _FILLS[nodes.index(block["node"]) % len(_FILLS)]
        corner = x - _WIDTH / 2, y - _HEIGHT / 2
        shape = "round,pad=0,rounding_size=0.04"
        ax.add_patch(FancyBboxPatch(corner, _WIDTH, _HEIGHT, shape, fc=fill, ec="#555", zorder=3))
        detail = block["type"] + (f" @ {block['node']}" if block["node"] else "")
        centred: dict[str, Any] = {"ha": "center", "va": "center", "zorder": 4, "parse_math": False}
        ax.text(x, y - 0.12, name, fontsize=9, fontweight="bold", **centred)
        ax.text(x, y + 0.17, detail, fontsize=7, color="#444", **centred)
    for edge in described["edges"]:
        width = edge.get("width")
        points = _route(places[edge["source"]], places[edge["target"]], width, min(ys), max(ys))
        style = _STREAM if width else _MESSAGE
        arrow = FancyArrowPatch(path=Path(points), arrowstyle="->", mutation_scale=9, **style)
        ax.add_patch(arrow)
        (x0, y0), (x1, y1) = points[len(points) // 2 - 1 :][:2]
        if width and y0 == y1:
            ax.text((x0 + x1) / 2, y0 - 0.1, width, ha="center", fontsize=7, color=style["color"])


def _route(start: Point, end: Point, width: int | None, top: float, bottom: float) -> list[Point]:
    """A path that passes no third block: streams detour below them all, and messages above."""
    (x0, y0), (x1, y1) = start, end
    if x1 == x0 + 1 and (width or y0 == y1):
        return [(x0 + _WIDTH / 2, y0), (x1 - _WIDTH / 2, y1)]
    down = 1 if width else -1
    lane = bottom + 0.9 if width else top - 0.7 - 0.12 * (x0 % 3)
    rise, fall = x0 + _WIDTH / 2 + 0.06, x1 - _WIDTH / 2 - 0.08 - 0.025 * (x0 % 3)
    y0, y1 = y0 + down * 0.22, y1 + down * 0.22
    corners = [(rise, y0), (rise, lane), (fall, lane), (fall, y1)]
    return [(x0 + _WIDTH / 2, y0), *corners, (x1 - _WIDTH / 2, y1)]
