"""The pass that collapses each run of linear blocks in a graph into one block."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ...runtime import Block, Graph
from ...runtime.planning.plan import Connection
from ..linear.block import LinearBlock, Part
from ..medium.channel_source import ChannelSource
from ..medium.emulator import ChannelEmulator
from ..roles import Cast
from .fused_block import Fused, outer_name
from .hearing import Hearing
from .passage import Obstacle, Passage


@dataclass
class Fusion:
    """What a pass did.

    Attributes:
        fused: Each new block, with the names of the blocks that it stands in for.
        limits: Why no more was fused, a sentence for each place.
    """

    fused: dict[str, list[str]] = field(default_factory=dict)
    limits: list[str] = field(default_factory=list)


def fuse(graph: Graph, nodes: Mapping[str, str] | None = None) -> Fusion:
    """Fuse in place. With ``nodes``, each block's node, only blocks of one node join."""
    return _fuse(graph, nodes or {}, checks_channel=True)


def fuse_again(graph: Graph, groups: Sequence[Sequence[str]]) -> None:
    """Fuse just those groups of blocks that a recorded run did. Its channels are known to fit."""
    places = {name: name for name in graph.blocks}
    _fuse(graph, places | {name: names[0] for names in groups for name in names}, False)


def _fuse(graph: Graph, places: Mapping[str, str], checks_channel: bool) -> Fusion:
    plan = graph.check()
    streams = [edge.connection for edge in plan.edges if edge.format]
    used = {end for c in streams for end in (c[:2], c[2:])}
    report = Fusion()
    reasons = {name: _why_not(block, used) for name, block in graph.blocks.items()}
    for name, block in graph.blocks.items():
        if checks_channel and isinstance(block, ChannelEmulator):
            reasons[name] = reasons[name] or _why_not_its_channel(block, graph)
    passages = []
    for medium in graph.blocks.values():
        if isinstance(medium, ChannelEmulator) and medium.grid:
            try:
                passages.append(Passage.around(medium, graph, places, reasons))
            except Obstacle as obstacle:
                return _behind(medium, graph, places, streams, obstacle)
    reasons |= {member.name: None for passage in passages for member in passage.members}
    # Where the samples end, as at a demapper, there is nothing more to fuse.
    ends = [edge.connection for edge in plan.edges if edge.format and edge.format.dtype[0] == "c"]
    senders = {
        c.source for c in streams if c in ends or isinstance(graph.blocks[c.source], LinearBlock)
    }
    takers = {c.target for c in streams}
    stopping = [name for name in plan.formats if reasons[name] and name in senders & takers]
    parts = {n: _fusion_end(block) for n, block in graph.blocks.items() if not reasons[n]}
    parts |= _partly_linear({n: block for n, block in graph.blocks.items() if reasons[n]})
    joinable = _joinable(streams, parts, places, report)
    for names in _groups(list(plan.formats), streams, joinable):
        members = [graph.blocks[name] for name in names]
        passage = next((each for each in passages if each.medium.name in names), None)
        if passage:  # in the order of the signal, one MS after the other
            first, within = members.index(passage.modulator), passage.members
            members = [*members[:first], *within, *(m for m in members[first:] if m not in within)]
        elif any(getattr(member, "grid", None) for member in members):
            continue
        inner = [c for c in joinable if {c.source, c.target} <= set(names)]
        report.fused[_stand_in(graph, members, inner, passage)] = [m.name for m in members]
    inside = {name for names in report.fused.values() for name in names}
    report.limits[:0] = [
        f"only the array of {name} is fused: {reasons[name]}"
        if name in inside
        else f"{name} stays: {reasons[name]}"
        for name in stopping
    ]
    return report


def _behind(
    medium: ChannelEmulator,
    graph: Graph,
    nodes: Mapping[str, str],
    streams: list[Connection],
    obstacle: Obstacle,
) -> Fusion:
    """Fuse a medium on a grid with the MSs' arrays alone. All else would save next to nothing."""
    try:
        hearing = Hearing.behind(medium, graph, nodes)
    except Obstacle as second:
        is_new = second.block != obstacle.block if second.block else str(second) != str(obstacle)
        return Fusion(limits=[str(obstacle), *[str(second)] * is_new])
    members: list[Block] = [medium, *hearing.combiners]
    names, limit = [member.name for member in members], str(obstacle)
    if obstacle.block in names:
        limit = f"the IFFT and the FFTs stay because of {obstacle.block}: {obstacle.reason}"
    inner = [c for c in streams if c.source == medium.name]
    return Fusion({_stand_in(graph, members, inner, None, hearing): names}, [limit])


def _why_not(block: Block, used: set[tuple[str, str]]) -> str | None:
    if not isinstance(block, LinearBlock):
        return "it does not declare itself linear"
    streams = (each for port, each in block.formats.items() if (block.name, port) in used)
    if any(each.dtype != "complex64" for each in streams):
        return block.nonlinearity() or "its streams are not complex64"
    return block.nonlinearity()


def _why_not_its_channel(block: ChannelEmulator, graph: Graph) -> str | None:
    source = Cast(graph).feeding(block, "channel")
    if isinstance(source, ChannelSource):
        return source.why_not_fused(graph.seed)
    return "some paths may come after the cyclic prefix" if block.grid else None


def _fusion_end(block: Block) -> Part | None:
    return block._fusion_end() if isinstance(block, LinearBlock) else None


def _partly_linear(blocks: Mapping[str, Block]) -> dict[str, Part]:
    """The heads and tails among blocks that are not linear.

    A subclass may do anything in its ``work``, so an inherited claim does not count.
    """
    own = {
        name: _fusion_end(block)
        for name, block in blocks.items()
        if "_fusion_end" in vars(type(block))
    }
    return {name: part for name, part in own.items() if part}


def _joinable(
    streams: list[Connection],
    parts: Mapping[str, Part | None],
    nodes: Mapping[str, str],
    report: Fusion,
) -> list[Connection]:
    """The edges between linear blocks whose samples nothing else needs.

    ``parts`` has each block that can fuse, with None if it can at both of its ends.
    """
    giving = {name for name, part in parts.items() if part != "tail"}
    taking = {name for name, part in parts.items() if part != "head"}
    readers = defaultdict(list)
    for each in streams:
        readers[each.source, each.output].append(each.target)
    joinable = []
    limits: dict[tuple[str, str], list[str]] = defaultdict(list)
    for each in streams:
        if each.source not in giving or each.target not in taking:
            continue
        if outsiders := [name for name in readers[each.source, each.output] if name not in taking]:
            limits[each.source, "is recorded or read by"] += outsiders
        elif nodes.get(each.source) != nodes.get(each.target):
            limits[each.source, "goes to another node, to"].append(each.target)
        else:
            joinable.append(each)
    for (source, cause), names in limits.items():
        report.limits.append(f"the output of {source} {cause} {', '.join(dict.fromkeys(names))}")
    return joinable


def _groups(
    order: list[str], streams: list[Connection], joinable: list[Connection]
) -> list[list[str]]:
    """The runs of blocks to fuse, each upstream first.

    A block's depth counts the edges before it that must stay. Only blocks of one depth join, so
    no stream can leave a fused block and come back to it.
    """
    depth = dict.fromkeys(order, 0)
    for each in sorted(streams, key=lambda c: order.index(c.target)):
        depth[each.target] = max(depth[each.target], depth[each.source] + (each not in joinable))
    # A block that can join nothing before it moves as late as it may, to join what follows.
    for name in reversed(order):
        latest = [depth[c.target] - (c not in joinable) for c in streams if c.source == name]
        if latest and all(c.target != name for c in joinable):
            depth[name] = min(latest)
    group = {name: {name} for name in order}
    for each in joinable:
        if depth[each.source] == depth[each.target]:
            joined = group[each.source] | group[each.target]
            group.update(dict.fromkeys(joined, joined))
    distinct = {id(names): names for names in group.values() if len(names) > 1}
    return [[name for name in order if name in names] for names in distinct.values()]


def _stand_in(
    graph: Graph,
    members: list[Block],
    inner: list[Connection],
    passage: Passage | None,
    hearing: Hearing | None = None,
) -> str:
    """Replace these blocks by the one that is made from their outer ports, and return its name."""
    names = [member.name for member in members]
    name = next(
        candidate
        for number in range(1, len(graph.blocks) + 2)
        if (candidate := f"fused{number if number > 1 else ''}") not in graph.blocks
    )
    kept = [each for each in graph.connections if each not in inner]
    outer = {end for c in kept for end in ((c.source, c.output), (c.target, c.input))}
    for each in names:
        graph.remove(each)
    graph.add(name, Fused(members, inner, passage, outer, hearing))

    def moved(block: str, port: str) -> tuple[str, str]:
        return (name, outer_name(block, port)) if block in names else (block, port)

    graph.connections = [
        Connection(*moved(c.source, c.output), *moved(c.target, c.input)) for c in kept
    ]
    return name
