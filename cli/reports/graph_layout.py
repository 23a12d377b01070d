"""Where to draw each block of a graph: streams run left to right, messages come from above."""

from collections import defaultdict
from typing import Any


def layout(outline: dict[str, Any]) -> dict[str, tuple[float, float]]:
    """Each block's (column, row), for an outline whose blocks are listed upstream first."""
    streams = [edge for edge in outline["edges"] if "width" in edge]
    streaming = {edge[end] for edge in streams for end in ("source", "target")}
    feeds = defaultdict(list)
    for edge in streams:
        feeds[edge["target"]].append(edge["source"])
    depth: dict[str, int] = {}
    columns = defaultdict(list)
    for name in outline["blocks"]:
        if name in streaming:
            depth[name] = 1 + max((depth[source] for source in feeds[name]), default=-1)
            columns[depth[name]].append(name)
    places = {
        name: (float(column), row - (len(names) - 1) / 2)
        for column, names in columns.items()
        for row, name in enumerate(names)
    }
    above = [name for name in outline["blocks"] if name not in streaming]
    # Above the first columns, and clear of the tallest of those.
    top = min((row for column, row in places.values() if column <= len(above)), default=0.0) - 2.5
    return places | {name: (float(column), top) for column, name in enumerate(above)}
