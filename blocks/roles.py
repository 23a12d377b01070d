"""The parts that blocks play in a link, by which reports, traces and the scope find them."""

from collections.abc import Mapping
from enum import Flag, auto
from typing import Any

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
    #: Its ``out`` is the BS's antennas. It has a `FrontEnd`'s parameters.
    TRANSMITTER = auto()
    #: Its stream outputs are the MSs' antennas. It has ``snr_db``.
    MEDIUM = auto()
    #: Its ``in`` is an MS's antennas. It has a `FrontEnd`'s parameters.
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


def plays(block: Block | type[Block], role: Role) -> bool:
    """Whether a block has that role, or one of several that are joined by ``|``."""
    roles = getattr(block, "roles", None)
    return isinstance(roles, Role) and bool(roles & role)


class Cast:
    """A graph's blocks by their roles. Those that were fused are found too."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._blocks: Mapping[str, Block] = {
            part.name: part for block in graph.blocks.values() for part in block._parts()
        }

    def every(self, role: Role) -> list[Any]:
        """The blocks with that role, in the order in which they were added."""
        return [block for block in self._blocks.values() if plays(block, role)]

    def first(self, role: Role) -> Any:
        """The first of them, or None."""
        return next(iter(self.every(role)), None)

    def feeding(self, block: Block, port: str) -> Any:
        """The block whose output goes to this input, or None."""
        ends = (c for c in self._graph.connections if (c.target, c.input) == (block.name, port))
        return next((self._graph.blocks[each.source] for each in ends), None)
