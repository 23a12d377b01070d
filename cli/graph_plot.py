"""The picture of a graph."""

from typing import Any

from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch

from .graph_layout import layout

_WIDTH, _HEIGHT = 0.68, 0.7
_FILLS = ("#e3edf9", "#e2f3e4", "#f9e7e3", "#eee6f7", "#fbf3d9")
_STREAM, _MESSAGE = "#1f4e8c", "#c47a1b"


def draw(described: dict[str, Any]) -> Figure:
    """Streams are solid and labelled with their width; messages are dashed. A node has a colour."""
    places = layout(described)
    xs, ys = zip(*places.values(), strict=True)
    span = max(xs) - min(xs) + 1, max(ys) - min(ys) + 2
    figure = Figure(figsize=(min(1.9 * span[0], 60), min(0.62 * span[1], 60)), layout="constrained")
    ax = figure.subplots()
    ax.set(xlim=(min(xs) - 0.5, max(xs) + 0.5), ylim=(max(ys) + 1.3, min(ys) - 0.7))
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
        _edge(ax, places[edge["source"]], places[edge["target"]], edge.get("width"))
    return figure


def _edge(ax: Any, start: tuple[float, float], end: tuple[float, float], width: int | None) -> None:
    (x0, y0), (x1, y1) = start, end
    bend, label = 0.0, None
    if width and x1 - x0 > 1 and y0 == y1:  # around the blocks in between
        ends = (x0, y0 + _HEIGHT / 2), (x1, y1 + _HEIGHT / 2)
        bend = 0.42
    elif width or (y0 == y1 and x1 == x0 + 1):
        ends = (x0 + _WIDTH / 2, y0), (x1 - _WIDTH / 2, y1)
        label = width if y1 <= y0 <= 0 or y0 == y1 else None
    else:
        down = _HEIGHT / 2 if y1 > y0 else -_HEIGHT / 2
        ends = (x0, y0 + down), (x1, y1 - down)
        bend = 0.1 * (y0 == y1)
    style: dict[str, Any] = (
        {"color": _STREAM, "lw": 1.2}
        if width
        else {"color": _MESSAGE, "lw": 0.7, "ls": (0, (4, 3))}
    )
    curve = f"arc3,rad={bend}"
    ax.add_patch(
        FancyArrowPatch(*ends, arrowstyle="-|>", mutation_scale=9, connectionstyle=curve, **style)
    )
    if label and y0 == y1:
        ax.text((x0 + x1) / 2, y0 - 0.1, str(label), ha="center", fontsize=7, color=_STREAM)
