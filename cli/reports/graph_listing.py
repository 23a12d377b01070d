"""An expanded graph as plain data, as text and as TOML."""

from dataclasses import asdict
from typing import Any

import tomli_w

from ... import flowgraphs
from ...flowgraphs.assembly import Assembly
from ...flowgraphs.settings import LINK_TABLES
from ...runtime import Block, Graph
from ...runtime.authoring.parameters import declared
from ..options import print_json, to_json
from .run_report import count, print_fusion
from .terminal import print_table, say


def outline(graph: Graph) -> dict[str, Any]:
    """The blocks, upstream first, and the edges. An edge without a width carries messages."""
    plan = graph.check()
    return {
        "blocks": {
            name: {"type": block.type_name or type(block).__name__.lower()}
            for name in plan.formats
            for block in [graph.blocks[name]]
        },
        "edges": [
            edge.connection._asdict() | (edge.format._asdict() if edge.format else {})
            for edge in plan.edges
        ],
    }


def describe(assembly: Assembly) -> dict[str, Any]:
    """The outline, with each block's parameters and node, and what was fused."""
    described = outline(assembly.graph)
    for name, block in described["blocks"].items():
        block["parameters"] = _set_parameters(assembly.graph.blocks[name])
        block["node"] = assembly.places.get(name)
    return described | {"fusion": assembly.fusion and asdict(assembly.fusion)}


def print_graph(described: dict[str, Any], assembly: Assembly) -> None:
    def shown(value: Any) -> str:
        text = str(to_json(value))
        return text if len(text) <= 60 else f"{text[:59]}…"

    blocks, edges = described["blocks"], described["edges"]
    print_table(
        ["block", "type", "parameters"],
        (
            [
                f"{name} @ {block['node']}" if block["node"] else name,
                block["type"],
                " ".join(f"{key}={shown(value)}" for key, value in block["parameters"].items()),
            ]
            for name, block in blocks.items()
        ),
        numbers_from=3,
    )
    say()
    print_table(
        ["from", "to", "carries"],
        (
            [
                f"{edge['source']}.{edge['output']}",
                f"{edge['target']}.{edge['input']}",
                f"{edge['width']} × {edge['dtype']}" if "width" in edge else "messages",
            ]
            for edge in sorted(edges, key=lambda edge: "width" not in edge)
        ),
        numbers_from=3,
    )
    say(f"\nThe graph is valid: {count(len(blocks), 'block')}, {count(len(edges), 'edge')}.")
    if assembly.fusion:
        print_fusion(assembly.fusion)


def as_toml(flowgraph: flowgraphs.Flowgraph) -> str:
    """The same flowgraph with no shorthand, which runs to the same result."""
    graph = flowgraph.graph()
    tables = {key: value for key, value in flowgraph.to_dict().items() if key not in LINK_TABLES}
    tables["run"] = tables.get("run", {}) | {"frames_per_epoch": graph.frames_per_epoch}
    tables["connections"] = [str(connection) for connection in graph.connections]
    tables["blocks"] = {
        name: {"type": block.type_name, **to_json(_set_parameters(block))}
        for name, block in graph.blocks.items()
    }
    return tomli_w.dumps(tables)


def print_bundled(as_json: bool) -> None:
    about = {
        name: flowgraphs.load(name).settings.description for name in flowgraphs.bundled_names()
    }
    if as_json:
        print_json(about)
    else:
        print_table(["flowgraph", "what it is"], about.items(), numbers_from=2)


def _set_parameters(block: Block) -> dict[str, Any]:
    defaults = declared(type(block))
    return {
        key: value
        for key, value in block.parameters.items()
        if to_json(value) != to_json(defaults[key].default)
    }
