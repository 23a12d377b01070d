"""The parts that blocks play in a link, by which reports, traces and the scope find them."""

from collections.abc import Mapping
from enum import Flag, auto
from typing import Any

from ..phy.slot_format import Direction
from ..runtime import Block, Graph


class Role(Flag):
    """What a block type declares as its ``roles``, and what it must then offer."""

    #: Sends the data, and on ``reference`` what the sink compares them with.
    #: It has ``frames``, ``frame_length`` and ``file``.
    SOURCE = auto()
    #: Publishes each epoch's true channel. It has ``model``, ``draws`` and ``snapshots``.
    CHANNEL_SOURCE = auto()
    #: Decides the weights. It has a ``policy``, ``users``, ``bs_antennas`` and ``ms_antennas``,
    #: and its result and snapshot are those of `describe_design`.
    CONTROLLER = auto()
    #: Its ``out`` is a sending station's antennas. It has a `FrontEnd`'s parameters.
    TRANSMITTER = auto()
    #: Its stream outputs are the MSs' antennas. It has ``snr_db``.
    MEDIUM = auto()
    #: Its ``in`` is a receiving station's antennas. It has a `FrontEnd`'s parameters.
    FRONT_END = auto()
    #: Its ``out`` is an MS's equalized symbols.
    RECEIVER = auto()
    #: Its ``out`` is its inputs, side by side.
    MERGE = auto()
    #: Knows what the devices really did. Its result and snapshot are like a controller's.
    ASSESSOR = auto()
    #: Measures the link. It has ``users``, and its result and snapshot are a `RateSink`'s.
    SINK = auto()
    #: Counts transport blocks. Its result and snapshot are a `BlerSink`'s.
    BLOCK_SINK = auto()
    #: Its ``out`` is what a radio receives. It has ``address`` and ``carrier_hz``.
    RADIO = auto()
    #: Adds the pilots and training. Its ``slot_format()`` tells their time, and so does its result.
    PRECODER = auto()
    #: Puts slots into bursts. It tells what those add in the same way.
    FRAMER = auto()


def plays(block: Block | type[Block], role: Role) -> bool:
    """Whether a block has that role, or one of several that are joined by ``|``."""
    roles = getattr(block, "roles", None)
    return isinstance(roles, Role) and bool(roles._value_ & role._value_)


class Cast:
    """The blocks of one direction of a graph, by their roles. Those that were fused are found too.

    The uplink is the streams that an MS sends or the BS receives, and the blocks that exchange
    messages only with theirs. All else is the downlink's.

    Attributes:
        blocks: By their names.
    """

    def __init__(self, graph: Graph, direction: Direction = "downlink") -> None:
        self._graph, uplink = graph, _uplink(graph)
        self.blocks: Mapping[str, Block] = {
            part.name: part
            for name, block in graph.blocks.items()
            for part in block._parts()
            if (name in uplink) == (direction == "uplink")
        }

    def every(self, role: Role) -> list[Any]:
        """The blocks with that role, in the order in which they were added."""
        return [block for block in self.blocks.values() if plays(block, role)]

    def first(self, role: Role) -> Any:
        """The first of them, or None."""
        return next(iter(self.every(role)), None)

    def feeding(self, block: Block, port: str) -> Any:
        """The block whose output goes to this input, or None."""
        ends = (c for c in self._graph.connections if (c.target, c.input) == (block.name, port))
        return next((self._graph.blocks[each.source] for each in ends), None)


def _uplink(graph: Graph) -> set[str]:
    def is_reversed(block: Block) -> bool:
        side = getattr(block, "side", None)
        return plays(block, Role.TRANSMITTER if side == "ms" else Role.FRONT_END) and bool(side)

    found = {name for name, block in graph.blocks.items() if any(map(is_reversed, block._parts()))}
    if not found:
        return found
    streams = {
        (n, p.name) for n, block in graph.blocks.items() for p in block.ports() if p.is_stream
    }
    edges = [{c.source, c.target} for c in graph.connections if c[:2] in streams]
    while more := {name for ends in edges if ends & found for name in ends} - found:
        found |= more
    carriers = {name for name, _ in streams}
    for name in graph.blocks.keys() - carriers:
        ends = ({c.source, c.target} for c in graph.connections)
        partners = {each for pair in ends if name in pair for each in pair} & carriers
        if partners and partners <= found:
            found.add(name)
    return found
