"""The operating system's limit on open files. ZMQ aborts the process when it meets it."""

from collections import Counter

from ... import system
from ..errors import GraphError
from ..planning.plan import Plan

# For ZMQ's own threads, the control sockets, and files that blocks open.
_SPARE, _FOR_A_BLOCK, _FOR_A_PEER = 64, 1, 8


def reserve_files(plan: Plan, nodes: list[str]) -> None:
    """Raise the soft limit, which workers inherit, to what the busiest of ``nodes`` needs."""
    files = Counter({node: _FOR_A_BLOCK * len(plan.blocks_on(node)) for node in nodes})
    for edge in plan.edges:
        sender, receiver = plan.nodes[edge.connection.source], plan.nodes[edge.connection.target]
        # Between processes, the connection and the listener have a file each, besides the sockets.
        files[sender] += system.FILES_A_SOCKET + (0 if sender == receiver else 1)
        files[receiver] += system.FILES_A_SOCKET + (0 if sender == receiver else 2)
    peers = _FOR_A_PEER * system.FILES_A_SOCKET * (len(set(plan.nodes.values())) - 1)
    needed = system.open_files() + max(files[node] for node in nodes) + peers + _SPARE
    # Twice as many leave room for blocks with many files, such as recorders.
    if (allowed := system.allow_open_files(2 * needed)) < needed:
        raise GraphError(
            f"this graph's {len(plan.edges):,} edges need {needed:,} open files, but the system "
            f"allows {allowed:,}; raise that with `ulimit -n {needed}`, or use fewer blocks"
        )
