"""Checks of a whole graph before it starts, which also settle what each stream carries."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import Any, cast, is_typeddict

from ..authoring.block import Block
from ..authoring.ports import Format, Port, arriving_tuning
from ..errors import GraphError
from .plan import Connection, Edge

#: By block and name. Working them out takes most of a check's time, so that is done once.
Ports = Mapping[str, Mapping[str, Port]]


def ports_of(blocks: Mapping[str, Block]) -> Ports:
    return {name: _ports_by_name(block) for name, block in blocks.items()}


def check(
    blocks: Mapping[str, Block], ports: Ports, connections: Sequence[Connection]
) -> list[Edge]:
    """Set every block's ``formats`` and return the edges, or raise GraphError."""
    if not blocks:
        raise GraphError("the graph has no blocks")
    feeds: dict[tuple[str, str], list[Connection]] = defaultdict(list)
    for connection in connections:
        feeds[connection.target, connection.input].append(connection)
    used = {*feeds, *((each.source, each.output) for each in connections)}
    for name, block in blocks.items():
        for port in ports[name].values():
            _check_port(block, port, (name, port.name) in used, feeds.get((name, port.name), []))
    for each in connections:
        _check_message_types(each, ports[each.source][each.output], ports[each.target][each.input])
    for name in stream_order(ports, connections):
        arriving = {
            port: (feed[0], blocks[feed[0].source].formats[feed[0].output])
            for port, declared in ports[name].items()
            if declared.is_stream and (feed := feeds.get((name, port)))
        }
        settle(blocks[name], list(ports[name].values()), arriving)
    return [
        Edge(c, blocks[c.source].formats.get(c.output), ports[c.target][c.input].is_lossy)
        for c in connections
    ]


def stream_order(ports: Ports, connections: Sequence[Connection]) -> list[str]:
    """The blocks, each after those whose streams it takes."""
    sorter: TopologicalSorter[str] = TopologicalSorter({name: [] for name in ports})
    for each in connections:
        if (port := ports[each.source].get(each.output)) and port.is_stream:
            sorter.add(each.target, each.source)
    try:
        return list(sorter.static_order())
    except CycleError as error:
        loop = " -> ".join(error.args[1])
        raise GraphError(f"the streams {loop} form a loop, which only messages may") from None


def weights_after(
    ports: Ports, edges: Sequence[Edge], order: Sequence[str]
) -> dict[str, dict[str, str]]:
    """For each stream output that has one: a block further down that takes per-epoch messages.

    ``order`` is that of :func:`stream_order`.
    """
    connections = [edge.connection for edge in edges]
    reached = {c.target: c.target for c in connections if ports[c.target][c.input].is_per_epoch}
    rank = {name: index for index, name in enumerate(order)}
    found: dict[str, dict[str, str]] = defaultdict(dict)
    streams = [edge.connection for edge in edges if edge.format]
    for source, output, target, _ in sorted(streams, key=lambda each: -rank[each.source]):
        if target in reached:
            found[source][output] = reached[target]
            reached.setdefault(source, reached[target])
    return dict(found)


def hearing_bursts(ports: Ports, edges: Sequence[Edge]) -> list[str]:
    """The blocks whose input has whole bursts: those between a port that says so and the next."""
    marked = {
        (name, port.name)
        for name, own in ports.items()
        for port in own.values()
        if port.is_stream and port.stream.bursts
    }
    borders = {name for name, _ in marked}
    streams = [edge.connection for edge in edges if edge.format]
    found = {c for c in streams if c[:2] in marked or c[2:] in marked}
    while True:
        within = {name for c in found for name in (c.source, c.target)} - borders
        if not (more := {c for c in streams if {c.source, c.target} & within} - found):
            return sorted(within | {c.target for c in found})
        found |= more


def free_running(blocks: Mapping[str, Block], edges: Sequence[Edge]) -> list[str]:
    """The blocks whose messages every source of a stream takes with ``receive``.

    No stream moves on without them, so such a block must be called again without waiting for an
    epoch to end. In a graph without streams, that is every block.
    """
    fed = {edge.connection.target for edge in edges if edge.format}
    sources = {edge.connection.source for edge in edges if edge.format} - fed
    waiting = defaultdict(set)
    for (source, _, target, port), _, _ in edges:
        if getattr(blocks[target], f"on_{port}", False) is None:
            waiting[source].add(target)
    return [name for name in blocks if sources <= waiting[name]]


def _ports_by_name(block: Block) -> dict[str, Port]:
    ports: dict[str, Port] = {}
    for port in block.ports():
        if ports.setdefault(port.name, port) is not port:
            raise GraphError(f"{block.name} has two ports named {port.name!r}")
    return ports


def _check_port(block: Block, port: Port, used: bool, feeds: list[Connection]) -> None:
    label = f"{block.name}.{port.name}"
    if not (used or port.declared.optional):
        spare = "; a null_sink can take it" if port.is_stream and not port.is_input else ""
        side = "input" if port.is_input else "output"
        raise GraphError(f"the {side} {label} is not connected{spare}")
    pulled = getattr(block, f"on_{port.declared.name}", False) is None
    if len(feeds) > 1 and (port.is_stream or port.is_per_epoch or pulled):
        first, second = (f"{each.source}.{each.output}" for each in feeds[:2])
        raise GraphError(f"{label} takes one connection, but has both {first} and {second}")
    if port.is_stream and not hasattr(block, "work"):
        raise GraphError(f"{block.name} has stream ports, so it needs a work() method")
    if feeds and not (port.is_stream or port.is_per_epoch or pulled or block._handler(port)):
        raise GraphError(f"{label} needs a method on_{port.declared.name}() for its messages")


def _check_message_types(connection: Connection, output: Port, taker: Port) -> None:
    given, wanted = (cast(Any, getattr(port.declared, "holds", "")) for port in (output, taker))
    if not (is_typeddict(given) and is_typeddict(wanted)):
        return
    if missing := vars(wanted)["__required_keys__"] - given.__annotations__.keys():
        raise GraphError(
            f"{connection.source}.{connection.output} gives {given.__name__}, which lacks the "
            f"key {min(missing)!r} of the {wanted.__name__} that "
            f"{connection.target}.{connection.input} takes"
        )


def settle(block: Block, ports: list[Port], arriving: dict[str, tuple[Connection, Format]]) -> None:
    """Set the formats of one block's stream ports, given what arrives at its inputs."""
    name = block.name
    formats: dict[str, Format] = {}
    first = next((carried for _, carried in arriving.values()), None)
    for port in ports:
        if port.name in arriving:
            connection, carried = arriving[port.name]
            wanted = Format(port.width or carried.width, port.dtype or carried.dtype)
            if wanted != carried:
                raise GraphError(
                    f"{connection.source}.{connection.output} gives {carried}, "
                    f"but {name}.{port.name} takes {wanted}"
                )
            formats[port.name] = carried
        elif port.is_stream and not port.is_input:
            width = port.width or (first and first.width)
            dtype = port.dtype or (first and first.dtype)
            if not (width and dtype):
                raise GraphError(f"{name}.{port.name} must declare its width and dtype")
            formats[port.name] = Format(int(width), str(dtype))
    block.formats = formats
    tuning = arriving_tuning(ports, formats)
    for port in ports:
        if port.is_stream and not port.is_input:
            try:
                formats[port.name] = formats[port.name].tuned(port.tuning(tuning))
            except GraphError:
                raise
            except (OSError, ValueError):
                pass  # it may rest on a file of another node, which tells it when the run starts
