"""Blocks and their connections."""

import itertools
import math
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from operator import methodcaller
from typing import Any, Literal, TypeVar

from .authoring.block import Block
from .authoring.ports import Port
from .authoring.validation import suggest
from .engine.intake import unused_warning
from .errors import GraphError
from .launch import placement as place
from .launch.placement import Node
from .planning import checking, memory
from .planning.batching import batching
from .planning.footprints import footprints
from .planning.plan import Connection, Plan
from .report import Report
from .run import Run
from .stream.clock import Clock
from .transport.security import Security

AnyBlock = TypeVar("AnyBlock", bound=Block)
End = Block | str | tuple[Block, str]
_Ports = Callable[[Block], list[Port]]

_ports = methodcaller("ports")

MAX_BLOCKS = 1024
_NAME = re.compile(r"[^.\x00-\x1f\x7f]{1,100}")


class Graph:
    """Blocks joined by stream and message edges.

    Args:
        seed: Keys every random draw.
        frames_per_epoch: How many of a source's frames make an epoch; 0 holds one epoch until
            a live change begins the next.
        queue_frames: How many frames an edge queues before its sender waits. A queue that would
            deadlock the graph grows, to at most 1 GiB.
        join_frames: Whether frames and epochs may travel in batches, which changes no result.
    """

    def __init__(
        self,
        *,
        seed: int = 0,
        frames_per_epoch: int = 0,
        queue_frames: int = 4,
        join_frames: bool = True,
    ) -> None:
        if frames_per_epoch < 0 or queue_frames < 2:
            raise GraphError("a graph needs frames_per_epoch >= 0 and queue_frames >= 2")
        self.seed, self.frames_per_epoch, self.queue_frames = seed, frames_per_epoch, queue_frames
        self.join_frames = join_frames
        #: A flowgraph with a link sets this, and its blocks then know their `Block.air_time`.
        self.clock: Clock | None = None
        self.blocks: dict[str, Block] = {}
        self.connections: list[Connection] = []
        # A flowgraph puts its own keys in the place of the blocks' parameters.
        self._sizes: Callable[[], memory.Sizes] | None = None
        # What a flowgraph's memory limit leaves for batches.
        self._spare_bytes = math.inf

    def add(self, name: str, block: AnyBlock) -> AnyBlock:
        """Add a block under a name, which also keys its random draws, and return it."""
        if not _NAME.fullmatch(name):
            raise GraphError(f"{name!r} cannot name a block: use 1 to 100 characters and no dot")
        if name in self.blocks:
            raise GraphError(f"the graph already has a block named {name!r}")
        if self.blocks.get(block.name) is block:
            raise GraphError(f"that block is already in the graph, as {block.name!r}")
        if len(self.blocks) == MAX_BLOCKS:
            raise GraphError(f"a graph may have at most {MAX_BLOCKS} blocks")
        block.name = name
        self.blocks[name] = block
        return block

    def remove(self, name: str) -> None:
        """Take a block out, with its connections."""
        del self.blocks[name]
        self.connections = [c for c in self.connections if name not in (c.source, c.target)]

    def connect(self, *ends: End) -> None:
        """Connect each of ``ends`` to the next.

        An end is a block, a block's name, ``"name.port"`` or ``(block, "port")``. A port may be
        left out where only one fits, or where it is "in" or "out". New blocks add themselves.
        """
        self._connect(ends, _ports)

    def _connect(self, ends: Sequence[End], ports_of: _Ports) -> None:
        """``ports_of`` may be a cache, which a graph of many users needs to be built quickly."""
        if len(ends) < 2:
            raise GraphError("a connection needs two ends")
        for start, stop in itertools.pairwise(ends):
            source, output = self._port(start, False, True, ports_of)
            target, input_ = self._port(stop, True, output.is_stream, ports_of)
            connection = Connection(source.name, output.name, target.name, input_.name)
            if output.is_stream != input_.is_stream:
                raise GraphError(f"{connection} joins a stream port and a message port")
            if connection in self.connections:
                raise GraphError(f"{connection} is connected twice")
            self.connections.append(connection)

    def port(self, end: End, *, is_input: bool, is_stream: bool = True) -> tuple[Block, Port]:
        """The block and port that an end of a connection means."""
        return self._port(end, is_input, is_stream, _ports)

    def _port(
        self, end: End, is_input: bool, is_stream: bool, ports_of: _Ports
    ) -> tuple[Block, Port]:
        block, name = self._block(end)
        side = "input" if is_input else "output"
        ports = {port.name: port for port in ports_of(block) if port.is_input == is_input}
        if name:
            if name not in ports:
                hint = suggest(name, ports, f"{block.name}.")
                raise GraphError(f"{block.name} has no {side} {name!r}{hint}")
            return block, ports[name]
        fitting = [p for p in ports.values() if p.is_stream == is_stream] or list(ports.values())
        fitting = [port for port in fitting if not port.declared.optional] or fitting
        if not fitting:
            raise GraphError(f"{block.name} has no {side}")
        fitting = [port for port in fitting if port.name in ("in", "out")] or fitting
        if len(fitting) > 1:
            names = ", ".join(f"{block.name}.{port.name}" for port in fitting)
            raise GraphError(f"{block.name} has several {side}s; name one of {names}")
        return block, fitting[0]

    def check(self) -> Plan:
        """Raise GraphError unless every port is connected to one that fits it."""
        ports = checking.ports_of(self.blocks)
        edges = checking.check(self.blocks, ports, self.connections)
        order = checking.stream_order(ports, self.connections)
        formats = {name: self.blocks[name].formats for name in order}
        settings = self.seed, self.frames_per_epoch, self.queue_frames
        weighted = checking.weights_after(ports, edges, order)
        in_bursts = checking.hearing_bursts(ports, edges) if self.clock else []
        plan = Plan(formats, edges, *settings, weighted, clock=self.clock, in_bursts=in_bursts)
        plan.free_running = checking.free_running(self.blocks, edges)
        if self.join_frames:
            plan.batching = batching(edges, order, self.queue_frames, self._spare_bytes)
        return plan

    def start(
        self,
        *,
        placement: Literal["threads", "processes"] = "threads",
        processes: int = 0,
        nodes: Mapping[str, Node] | None = None,
        node: str | None = None,
        security: Security | None = None,
        timeout: float = 5.0,
        connect_timeout: float = 30.0,
        prepare: Callable[[], None] = lambda: None,
    ) -> Run:
        """Check the graph, start it, and return once every block is ready and frames may flow.

        A graph that cannot fit in this machine's memory is refused before any block starts.

        Args:
            placement: One process with a thread a block, or several processes.
            processes: How many, this one included; 0 chooses by the number of cores.
            nodes: The hosts that share the graph, by name.
            node: Which of ``nodes`` this is. Only its blocks run here.
            security: Keys for the nodes' sockets.
            timeout: Seconds within which a dead peer or a cut link ends the run.
            connect_timeout: Seconds to wait for the other processes or nodes to come.
            prepare: Called after all checks have passed and all nodes have come, before any block
                starts here: the place for what cannot be undone.
        """
        plan = self.check()
        self._check_memory(nodes, node)
        plan.timeout, plan.connect_timeout = timeout, connect_timeout
        if node is not None:
            return place.on_node(self.blocks, plan, nodes or {}, node, security, prepare)
        if placement not in ("threads", "processes"):
            raise GraphError(f"placement = {placement!r} should be 'threads' or 'processes'")
        place.preflight(self.blocks.values())
        if placement == "processes":
            return place.in_processes(self.blocks, plan, processes, prepare)
        return place.in_threads(self.blocks, plan, prepare)

    def run(self, **options: Any) -> Report:
        """Start the graph, with the options of :meth:`start`, and wait for its end."""
        with self.start(**options) as run:
            return run.wait()

    def _check_memory(
        self, nodes: Mapping[str, Node] | None = None, node: str | None = None
    ) -> None:
        """Refuse a graph, or one node's share of it, that is too large for this machine."""
        parts = self.blocks, self.connections, self.queue_frames
        found = footprints(*parts)
        if nodes and node is not None:
            places = place.assign(self.blocks, nodes)
            found = {name: each for name, each in found.items() if places[name] == node}
        for name, each in found.items():
            if each.longer_input:
                warnings.warn(f"block {name!r}: {unused_warning(each.longer_input)}", stacklevel=3)
        memory.check_total(found, self._sizes or (lambda: memory.parameter_sizes(*parts)))

    def _block(self, end: End) -> tuple[Block, str]:
        if isinstance(end, str):
            name, _, port = end.partition(".")
            if name not in self.blocks:
                raise GraphError(f"there is no block {name!r}{suggest(name, self.blocks)}")
            return self.blocks[name], port
        block, port = end if isinstance(end, tuple) else (end, "")
        if not isinstance(block, Block):
            raise GraphError(f"{block!r} is not a block; a block type must be called to make one")
        if self.blocks.get(block.name) is not block:
            stem = block.type_name or type(block).__name__.lower()
            names = itertools.chain([stem], (f"{stem}{n}" for n in itertools.count(2)))
            self.add(next(name for name in names if name not in self.blocks), block)
        return block, port
