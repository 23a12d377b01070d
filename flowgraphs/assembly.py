"""The graph that really runs: the file's, with recorders attached and linear blocks fused."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from ..blocks.fusion.fusing import Fusion, fuse
from ..blocks.roles import Cast, Role
from ..runtime import Graph, GraphError, Node
from ..runtime.authoring.validation import suggest
from ..runtime.launch.placement import assign
from .blueprint import Blueprint
from .building import build
from .link.plan import LinkPlan
from .link.stages.propagation import warn_if_weak
from .traces.recording import RunRecording


@dataclass
class Assembly:
    """``places`` has each block's node where the file has nodes.

    In a replay, ``upstream`` has what blocks before the recorded edges would have told.
    """

    graph: Graph
    plan: LinkPlan | None = None
    heading: dict[str, str] = field(default_factory=dict)
    places: dict[str, str] = field(default_factory=dict)
    nodes: dict[str, Node] = field(default_factory=dict)
    fusion: Fusion | None = None
    recording: RunRecording | None = None
    channel_file: dict[str, Any] | None = None
    upstream: Sequence[Any] = ()


def assemble(flowgraph: Blueprint, node: str | None = None) -> Assembly:
    """Build it all, changing nothing on disk. Without ``node``, fusion may join any blocks."""
    settings = flowgraph.settings
    plan = LinkPlan(settings) if settings.has_link else None
    graph = build(settings, plan)
    cast, heading = Cast(graph), plan.heading(graph) if plan else flowgraph.heading
    declared = {name: Node(**dict(each)) for name, each in settings.nodes.items()}
    places = assign(graph.blocks, declared) if declared else {}
    reading = None
    for source in cast.every(Role.CHANNEL_SOURCE):
        if plan and node in (None, places.get(source.name)):
            if source.name in plan.wiring.blocks() and (file := flowgraph.channel_file()):
                reading, source.is_explained = file.summary(), True
            warn_if_weak(source, plan.link.snr_db)
    recording = None
    if settings.record.directory:
        recording = RunRecording(graph, settings, shared=node is not None)
        if declared:  # One node records it all, so that its folder can be replayed.
            sink = cast.first(Role.SINK)
            recorder = settings.record.node or places[sink.name if sink else next(reversed(places))]
            if recorder not in declared:
                hint = suggest(recorder, declared)
                raise GraphError(f"record.node = {recorder!r} is not a node{hint}")
            places |= dict.fromkeys(recording.blocks, recorder)
            recording = recording if node in (None, recorder) else None
    fusion = None
    if settings.run.fuse:
        fusion = fuse(graph, places if node else None)
        if recording:
            recording.note_fusion(fusion.fused.values())
        if places:
            places |= {name: places[members[0]] for name, members in fusion.fused.items()}
    nodes = {
        name: Node(each.address, [b for b in graph.blocks if places[b] == name], each.edge_ports)
        for name, each in declared.items()
    }
    return Assembly(graph, plan, heading, places, nodes, fusion, recording, reading)
