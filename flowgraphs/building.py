"""From checked settings to a graph of blocks."""

from typing import Any

from ..runtime import Block, Graph, GraphError
from ..runtime.parameters import declared
from ..runtime.registry import block_type
from . import downlink
from .settings import FlowgraphSettings


def build(settings: FlowgraphSettings) -> Graph:
    """The standard downlink, if the file has one, and then the blocks that it lists.

    A listed block without a type changes the downlink's block of that name, and a listed
    connection takes the place of the downlink's to the same input.
    """
    run = settings.run
    tables, chains = downlink.expand(settings) if settings.has_link else ({}, [])
    for name, table in settings.blocks.items():
        tables[name] = table if "type" in table else tables.get(name, {}) | table
    if not tables:
        raise GraphError("the flowgraph has neither a [link] nor any [blocks.NAME]")
    graph = Graph(
        seed=run.seed,
        frames_per_epoch=settings.channel.coherence_frames if chains else run.frames_per_epoch,
        queue_frames=run.queue_frames,
    )
    lengths = run.model_dump(include={"frames", "frame_length"}, exclude_unset=True)
    for name, table in tables.items():
        graph.add(name, _make_block(name, table, lengths))
    _connect(graph, chains)
    standard, graph.connections = graph.connections, []
    _connect(graph, settings.connections)
    taken = {(each.target, each.input) for each in graph.connections}
    graph.connections[:0] = [each for each in standard if (each.target, each.input) not in taken]
    return graph


def _make_block(name: str, table: dict[str, Any], lengths: dict[str, int]) -> Block:
    values = dict(table)
    if not isinstance(kind := values.pop("type", None), str):
        raise GraphError(f'blocks.{name} needs a type, such as type = "head"; see `hybd blocks`')
    cls = block_type(kind)
    values = {key: value for key, value in lengths.items() if key in declared(cls)} | values
    try:
        return cls(**values)
    except ValueError as error:
        message = str(error).replace(f"{kind}.", f"blocks.{name}.")
        named = message.startswith(f"blocks.{name}.")
        raise GraphError(message if named else f"blocks.{name}: {error}") from None


def _connect(graph: Graph, chains: list[str]) -> None:
    for chain in chains:
        ends = [end.strip() for end in chain.split("->")]
        if len(ends) < 2 or not all(ends):
            raise GraphError(f'the connection {chain!r} should read like "source -> sink.in"')
        graph.connect(*ends)
