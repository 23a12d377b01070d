"""The graph that really runs: the file's, with recorders attached and linear blocks fused."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..blocks import ChannelSource, RateSink
from ..blocks.linear.fusing import Fusion, fuse
from ..runtime import Graph, GraphError, Node
from ..runtime.placement import assign
from ..runtime.validation import suggest
from . import downlink
from .traces.recording import RunRecording

if TYPE_CHECKING:
    from .flowgraph import Flowgraph


@dataclass
class Assembly:
    """``places`` has each block's node where the file has nodes; ``sink`` names the rate sink."""

    graph: Graph
    places: dict[str, str]
    nodes: dict[str, Node]
    sink: str | None
    fusion: Fusion | None
    recording: RunRecording | None = None


def assemble(flowgraph: "Flowgraph", node: str | None = None) -> Assembly:
    """Build it all, changing nothing on disk. Without ``node``, fusion may join any blocks."""
    settings = flowgraph.settings
    graph = flowgraph.graph()
    declared = {name: Node(**dict(each)) for name, each in settings.nodes.items()}
    places = assign(graph.blocks, declared) if declared else {}
    for name, block in graph.blocks.items():
        if (
            isinstance(block, ChannelSource)
            and settings.has_link
            and node in (None, places.get(name))
        ):
            downlink.warn_if_weak(settings, block)
    sink = next((name for name, each in graph.blocks.items() if isinstance(each, RateSink)), None)
    recording = None
    if settings.record.directory:
        recording = RunRecording(graph, settings, shared=node is not None)
        if declared:  # One node records it all, so that its folder can be replayed.
            recorder = settings.record.node or places[sink or next(reversed(places))]
            if recorder not in declared:
                hint = suggest(recorder, declared)
                raise GraphError(f"record.node = {recorder!r} is not a node{hint}")
            places |= dict.fromkeys(recording.blocks, recorder)
            recording = recording if node in (None, recorder) else None
    fusion = fuse(graph, places if node else None) if settings.run.fuse else None
    if fusion and places:
        places |= {name: places[members[0]] for name, members in fusion.fused.items()}
    if node is None:  # a network may be too slow for larger messages
        downlink.join_frames(settings, graph)
    nodes = {
        name: Node(each.address, [b for b in graph.blocks if places[b] == name], each.edge_ports)
        for name, each in declared.items()
    }
    return Assembly(graph, places, nodes, sink, fusion, recording)
