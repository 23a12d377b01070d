"""Where blocks run: on threads, in worker processes, or on the nodes of a testbed."""

import contextlib
import hashlib
import os
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any

import psutil

from ... import system
from ..authoring.block import Block
from ..authoring.validation import suggest
from ..cluster.site import Site
from ..errors import GraphError, RunError
from ..planning.plan import Plan
from ..run import Run
from ..transport import codec
from ..transport.edges import Receiver
from ..transport.open_files import reserve_files
from ..transport.security import Security, Sockets, split_address

_MAIN = "main"


@dataclass(frozen=True)
class Node:
    """One host's share of a graph.

    Attributes:
        address: Where the other nodes reach it, such as ``tcp://10.0.0.2:5600``.
        blocks: Names of blocks, with ``*`` as a wildcard.
        edge_ports: The first and last port for its incoming edges; by default, any free ones.
    """

    address: str
    blocks: Sequence[str]
    edge_ports: tuple[int, int] | None = None


def in_threads(blocks: Mapping[str, Block], plan: Plan, prepare: Callable[[], None]) -> Run:
    plan.nodes = dict.fromkeys(plan.formats, _MAIN)
    reserve_files(plan, [_MAIN])
    prepare()
    return Run(blocks, plan, Site(_MAIN))


def in_processes(
    blocks: Mapping[str, Block], plan: Plan, processes: int, prepare: Callable[[], None]
) -> Run:
    """Cut the graph along the stream into equal runs of blocks; this process takes the last."""
    processes = processes or min(4, max(2, system.cores()))
    order = list(plan.formats)
    recipes = {name: recipe for name in order if (recipe := _recipe(blocks[name]))}
    for position, name in enumerate(order):
        share = position * processes // len(order) + 1
        plan.nodes[name] = f"worker{share}" if name in recipes and share < processes else _MAIN
    names = dict.fromkeys([_MAIN, *plan.nodes.values()])
    if len(names) == 1:
        return in_threads(blocks, plan, prepare)
    reserve_files(plan, list(names))
    prepare()
    if folder := system.socket_folder() if system.has_ipc() else "":
        addresses = {name: f"ipc://{folder}/{name}" for name in names}
    else:
        addresses = dict(zip(names, system.free_addresses(len(names)), strict=True))
    site = ProcessSite(_MAIN, addresses, shares_results=False, folder=folder)
    try:
        for name in list(names)[1:]:
            site.workers[name] = subprocess.Popen(
                [sys.executable, "-P", "-m", f"{__package__}.worker", str(os.getpid()), folder],
                stdin=subprocess.PIPE,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
                **system.apart_from_terminal(),  # this process has it drain
            )
        for name, worker in site.workers.items():
            own = {block: recipes[block] for block in plan.blocks_on(name)}
            # The run reports a worker that has died. Writing to it is EINVAL on Windows, not EPIPE.
            with contextlib.suppress(OSError), worker.stdin as orders:  # type: ignore[union-attr]
                orders.write(codec.pack([name, addresses, plan.to_dict(), own]))
        return Run(blocks, plan, site)
    except RunError:  # the run began, and sees its workers out itself
        raise
    except BaseException:
        site.leave(0)
        raise


def on_node(
    blocks: Mapping[str, Block],
    plan: Plan,
    nodes: Mapping[str, Node],
    node: str,
    security: Security | None,
    prepare: Callable[[], None],
) -> Run:
    if node not in nodes:
        raise GraphError(f"{node!r} is not a node of this flowgraph{suggest(node, nodes)}")
    plan.nodes = assign(blocks, nodes)
    preflight(blocks[name] for name in plan.blocks_on(node))
    reserve_files(plan, [node])
    addresses = {name: each.address for name, each in nodes.items()}
    agreed: dict[str, Any] = {
        "the nodes": [addresses, plan.nodes],
        "the connections": [plan.edges, plan.formats],
        "the seed or the epochs": [plan.seed, plan.frames_per_epoch],
    }
    for block in blocks.values():
        for part in block._parts():
            # A file may lie elsewhere on each host, and is only read on one.
            values = {k: v for k, v in part.parameters.items() if not isinstance(v, os.PathLike)}
            agreed[f"block {part.name!r}"] = [type(part).__qualname__, values]
    digests = {key: _digest(value) for key, value in agreed.items()}
    ports = nodes[node].edge_ports
    site = _NodeSite(node, addresses, security, digests, met=prepare, edge_ports=ports)
    return Run(blocks, plan, site)


def preflight(blocks: Iterable[Block]) -> None:
    for block in blocks:
        for part in block._parts():
            part.preflight()


def assign(blocks: Mapping[str, Block], nodes: Mapping[str, Node]) -> dict[str, str]:
    """The node of each block. A block's own name beats a pattern, and a longer pattern wins."""
    owners: dict[str, str] = {}
    for name, node in nodes.items():
        host, port = split_address(node.address)
        if "*" in (host, port) or host == "0.0.0.0":
            raise GraphError(f"node {name!r} needs an address that others reach: {node.address}")
        if owners.setdefault(node.address, name) != name:
            raise GraphError(f"nodes {owners[node.address]!r} and {name!r} share {node.address}")
    known = [*blocks, *(part.name for block in blocks.values() for part in block._parts())]
    patterns = [(pattern, name) for name, node in nodes.items() for pattern in node.blocks]
    for pattern, name in patterns:
        if "*" not in pattern and pattern not in known:
            hint = suggest(pattern, known)
            raise GraphError(f"node {name!r} lists {pattern!r}, which is not a block{hint}")
    places = {}
    for block in blocks:
        claims = sorted(
            (("*" not in pattern, len(pattern)), name)
            for pattern, name in set(patterns)
            if pattern == block or fnmatchcase(block, pattern)
        )
        if not claims:
            raise GraphError(f'no node lists the block {block!r}; "*" takes all that are left')
        rank, places[block] = claims[-1]
        if rivals := [name for each, name in claims if each == rank and name != places[block]]:
            raise GraphError(f"nodes {rivals[0]!r} and {places[block]!r} both list {block!r}")
    return places


@dataclass
class ProcessSite(Site):
    """A process among others on this machine. The main one has ``workers``."""

    is_one_machine = True

    folder: str = ""
    workers: dict[str, "subprocess.Popen[bytes]"] = field(default_factory=dict)

    def title(self, peer: str) -> str:
        return f"process {peer!r}"

    def obituary(self, peer: str) -> str | None:
        status = self.workers[peer].poll() if peer in self.workers else None
        if status is None:
            return None
        if status < 0:
            return f"was killed by {signal.Signals(-status).name}"
        return f"exited with status {status}"

    def is_suspended(self, peer: str) -> bool:
        with contextlib.suppress(KeyError, psutil.Error):
            return bool(psutil.Process(self.workers[peer].pid).status() == psutil.STATUS_STOPPED)
        return False

    def connected(self) -> None:
        # Connected sockets need no files, and what is gone now cannot be left behind by a kill.
        if self.folder:
            shutil.rmtree(self.folder, ignore_errors=True)

    def busy_peers(self) -> list[str]:
        alive = (name for name, worker in self.workers.items() if worker.poll() is None)
        return [self.title(name) for name in alive if not self.is_suspended(name)]

    def leave(self, seconds: float) -> None:
        self.connected()
        deadline = time.monotonic() + seconds
        while self.busy_peers() and time.monotonic() < deadline:
            time.sleep(0.005)
        for worker in self.workers.values():
            worker.kill()
            worker.wait()


@dataclass
class _NodeSite(Site):
    edge_ports: tuple[int, int] | None = None

    def listen(self, sockets: Sockets, receiver: Receiver, number: int) -> str:
        if self.edge_ports is None:
            return super().listen(sockets, receiver, number)
        host, _ = split_address(self.addresses[self.node])
        first, last = self.edge_ports
        for port in range(first, last + 1):
            with contextlib.suppress(GraphError):
                return sockets.bind(receiver.socket, f"tcp://{host}:{port}")
        raise GraphError(f"node {self.node!r} has more edges than free ports in {first} to {last}")


def _recipe(block: Block) -> bytes | None:
    """How a worker builds the same block; None if it must stay in this process."""
    cls = type(block)
    importable = getattr(sys.modules.get(cls.__module__), cls.__qualname__, None) is cls
    plain = cls.__init__ is Block.__init__
    if not (block.movable and importable and plain and _findable(cls.__module__)):
        return None
    try:
        return codec.pack([cls.__module__, cls.__qualname__, block.parameters])
    except (TypeError, OverflowError):
        return None


def _findable(module: str) -> bool:
    """Whether a new interpreter finds the module by name: not a script, nor one loaded by path."""
    top = module.partition(".")[0]
    return top != "__main__" and any(finder.find_spec(top, None) for finder in sys.meta_path)


def _digest(value: Any) -> str:
    try:
        packed = codec.pack(value)
    except (TypeError, OverflowError):
        packed = codec.pack(value[0])  # parameters that are not data: only the type can be compared
    return hashlib.sha256(packed).hexdigest()
