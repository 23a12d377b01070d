"""The graph as the page draws it: blocks that stand side by side, as combiners do, in one box."""

from collections import defaultdict
from string import digits
from typing import Any

from ...runtime import Graph
from ..reports.graph_layout import layout
from ..reports.graph_listing import outline


def describe(graph: Graph) -> dict[str, Any]:
    """``boxes`` with their ``members`` and places, and ``edges`` between their numbers."""
    whole = outline(graph)
    stacks = _stacks(whole)
    first = {name: members[0] for members in stacks for name in members}
    edges: dict[tuple[str, str, bool], dict[str, Any]] = {}
    for edge in whole["edges"]:
        source, target = first[edge["source"]], first[edge["target"]]
        joined = edge | {"source": source, "target": target, "count": 0}
        edges.setdefault((source, target, "width" in edge), joined)["count"] += 1
    numbers = {members[0]: number for number, members in enumerate(stacks)}
    places = layout({"blocks": numbers, "edges": list(edges.values())})
    return {
        "boxes": [
            {
                "label": _label(members),
                "members": members,
                "type": whole["blocks"][members[0]]["type"],
                "parts": [part.name for part in graph.blocks[members[0]]._parts()],
                "place": places[members[0]],
            }
            for members in stacks
        ],
        "edges": [
            {
                "source": numbers[edge["source"]],
                "target": numbers[edge["target"]],
                "port": f"{edge['source']}.{edge['output']}",
                "width": edge.get("width"),
                "count": edge["count"],
            }
            for edge in edges.values()
        ],
    }


def _stacks(whole: dict[str, Any]) -> list[list[str]]:
    """The blocks, upstream first; numbered ones of one type and the same neighbours together."""
    neighbours: dict[str, set[tuple[str, str]]] = defaultdict(set)
    for edge in whole["edges"]:
        neighbours[edge["source"]].add(("to", edge["target"]))
        neighbours[edge["target"]].add(("from", edge["source"]))
    alike = defaultdict(list)
    for name, block in whole["blocks"].items():
        alike[block["type"], name.rstrip(digits), frozenset(neighbours[name])].append(name)
    return list(alike.values())


def _label(members: list[str]) -> str:
    return members[0] if len(members) == 1 else f"{len(members)} × {members[0].rstrip(digits)}"
