"""Which ports of a graph ``record.edges`` means, and the names of their files."""

import re
from dataclasses import dataclass

from ...blocks.roles import Cast, Role, plays
from ...formats.sigmf.writer import recording_names
from ...runtime import Graph, GraphError
from ...runtime.authoring.ports import Format
from ...runtime.authoring.validation import suggest
from ..record_settings import RecordSettings

GROUPS = {
    "received": "MS antenna signals",
    "combined": "Combiner outputs",
    "bits": "Reference symbols",
    "transmitted": "BS antenna signals",
}


@dataclass(frozen=True)
class Tap:
    """A stream output to record. ``edge`` is the entry of ``record.edges`` that asks for it."""

    edge: str
    block: str
    output: str
    format: Format
    stream: str
    recordings: list[str]

    @property
    def port(self) -> str:
        return f"{self.block}.{self.output}"


def find_taps(graph: Graph, record: RecordSettings) -> tuple[list[Tap], dict[str, str]]:
    """The streams to record, and the log's name for each message output, by "block.port"."""
    streams: dict[tuple[str, str], tuple[str, str]] = {}
    messages = [
        (each.source, each.output)
        for each in graph.connections
        if each.output not in graph.blocks[each.source].formats
    ]
    keeps_channels = record.channel_matrices
    if keeps_channels is None:
        keeps_channels = not set(record.edges) <= {"combined", "bits"}
    if not keeps_channels:
        messages = [end for end in messages if not plays(graph.blocks[end[0]], Role.CHANNEL_SOURCE)]

    for edge in record.edges:
        ends = _group(graph, edge) if edge in GROUPS else [_named(graph, edge)]
        if not ends and "edges" in record.model_fields_set:
            raise GraphError(f'record.edges has "{edge}", but the graph has no such edge')
        for block, output in ends:
            if output not in graph.blocks[block].formats:
                messages.append((block, output))
            elif edge not in GROUPS:
                streams.setdefault((block, output), (edge, f"{block}-{output}"))
            else:
                part = output if len({name for name, _ in ends}) == 1 else f"{block}-{output}"
                whole = len(ends) == 1 and edge != "received"
                streams.setdefault((block, output), (edge, edge if whole else f"{edge}-{part}"))
        # A soft demapper needs each symbol's SINR too.
        for block, output in _beside_symbols(graph) if edge == "combined" else ():
            streams.setdefault((block, output), (edge, f"{block}-{output}"))
    if not streams:
        outputs = [
            f"{block.name}.{port.name}"
            for block in graph.blocks.values()
            for port in block.ports()
            if port.is_stream and not port.is_input
        ]
        raise GraphError(f"record.edges needs a stream of this graph{suggest('', outputs)}")

    taps, taken = [], set[str]()
    for (block, output), (edge, wanted) in streams.items():
        stream, carried = _file_name(wanted, taken), graph.blocks[block].formats[output]
        recordings = recording_names(stream, carried.width, record.per_channel)
        taps.append(Tap(edge, block, output, carried, stream, recordings))
    taken.clear()
    ports = dict.fromkeys(f"{block}.{output}" for block, output in messages)
    return taps, {port: _file_name(port, taken) for port in ports}


def _group(graph: Graph, edge: str) -> list[tuple[str, str]]:
    def named(role: Role) -> list[str]:
        return [block.name for block in Cast(graph).every(role)]

    if edge == "received":
        formats = {name: graph.blocks[name].formats for name in named(Role.MEDIUM | Role.RADIO)}
        return [(name, port) for name in formats for port in formats[name] if port != "in"]
    if edge == "transmitted":
        return [(name, "out") for name in named(Role.TRANSMITTER)]
    if edge == "bits":
        return [(name, "reference") for name in named(Role.SOURCE)]
    # Side by side after a merge, the combiners' outputs are one recording, and still fuse.
    combiners = named(Role.RECEIVER)
    for merge in named(Role.MERGE):
        if combiners and {c.source for c in graph.connections if c.target == merge} == {*combiners}:
            return [(merge, "out")]
    return [(name, "out") for name in combiners]


def _beside_symbols(graph: Graph) -> list[tuple[str, str]]:
    """The receivers' other streams, where something reads them."""
    receivers = {block.name: block for block in Cast(graph).every(Role.RECEIVER)}
    return [
        (each.source, each.output)
        for each in graph.connections
        if each.source in receivers
        and each.output in receivers[each.source].formats.keys() - {"out"}
    ]


def _named(graph: Graph, edge: str) -> tuple[str, str]:
    if "." not in edge and edge not in graph.blocks:
        hint = suggest(edge, [*GROUPS, *graph.blocks])
        raise GraphError(f'record.edges has "{edge}", which is no edge or block{hint}')
    try:
        block, port = graph.port(edge, is_input=False)
    except GraphError as error:
        raise GraphError(f'record.edges has "{edge}": {error}') from None
    return block.name, port.name


def _file_name(wanted: str, taken: set[str]) -> str:
    """A name that is safe on any file system, and differs from those taken in more than case."""
    stem = re.sub(r"[^\w.-]", "_", wanted, flags=re.ASCII)
    # On Windows these are devices, whatever their suffix.
    name = stem = re.sub(r"(?i)^(con|prn|aux|nul|com\d|lpt\d)(?=\.|$)", r"\1_", stem)
    for number in range(2, len(taken) + 2):
        name = f"{stem}_{number}" if name.lower() in taken else name
    taken.add(name.lower())
    return name
