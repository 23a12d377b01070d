"""Finds the blocks that wait for each other, and the queues whose growth would free them."""

from collections import defaultdict
from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple

from ..engine.waits import CHANGE, GO, MESSAGE
from ..planning.plan import MESSAGE_QUEUE, Plan
from .host import STARTING

#: A queue grows to at most this many times ``queue_frames``, and not past this many bytes.
MOST_GROWTH, MOST_BYTES = 2**14, 2**30

_MOST_NAMED = 8

Counters = Mapping[str, Mapping[str, Any]]


class Knot(NamedTuple):
    """Blocks that cannot go on.

    Attributes:
        reason: Who waits for whom, and what would cure it.
        counts: What they have sent and received, which stays the same while the knot lasts.
        depths: New depths for the queues that can still grow, by edge.
    """

    reason: str
    counts: list[Any]
    depths: dict[str, int]


class Detector:
    """Reads the counters of one run's blocks."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._edges = {str(edge.connection): edge for edge in plan.edges}

    def find(self, counters: Counters) -> Knot | None:
        waits = {name: self._awaited(name, counters) for name in counters}
        stuck = _never_freed({name: others for name, others in waits.items() if others})
        if not stuck:
            # A source of messages that waits for a live change leaves only other messages idle.
            idle = {name: {name} for name, each in counters.items() if each["waiting"] == CHANGE}
            stuck = _never_freed({name: each for name, each in waits.items() if each} | idle)
            if not any(self._plan.formats[name] for name in stuck):
                return None
        core = _loop({name: waits[name] for name in stuck})
        names = [name for name in self._plan.formats if name in stuck]
        full = {edge: size for n in core for edge, size in counters[n].get("full", {}).items()}
        depths = {
            edge: depth
            for edge, size in self._worth_growing(full, counters).items()
            if (depth := self._deeper(edge, size, counters))
        }
        if not depths and any(self._may_hear(name, stuck, counters) for name in core):
            return None
        told = [*core, *(name for name in names if name not in core)]
        lines = [f"{name} waits for {counters[name]['waiting']}" for name in told[:_MOST_NAMED]]
        more = f", and {len(told) - _MOST_NAMED} more blocks" * (len(told) > _MOST_NAMED)
        reason = (
            f"the graph is deadlocked: {'; '.join(lines)}{more}. {self._cure(core, full, counters)}"
        )
        return Knot(reason, [(counters[n]["sent"], counters[n]["received"]) for n in core], depths)

    def _awaited(self, name: str, counters: Counters) -> set[str]:
        """The blocks of which one must move before this one can; none if it can by itself."""
        own = counters[name]
        if own["waiting"] == GO:
            starting = (n for n, each in counters.items() if each["state"] == STARTING)
            return {next(starting, name)} - {name}
        for edge in own.get("full", ()):
            target = self._edges[edge].connection.target
            return {target} if target in counters else set()
        if own["waiting"] == MESSAGE:
            edges = own["open"]
        else:
            edges = [own["waiting"]] if own["waiting"] in self._edges else []
        sources = {edge: self._edges[edge].connection.source for edge in edges}
        if all(
            source in counters and counters[source]["sent"][edge] == own["received"][edge]
            for edge, source in sources.items()
        ):
            return set(sources.values())
        return set()

    def _may_hear(self, name: str, stuck: set[str], counters: Counters) -> bool:
        """Whether a block that waits for a frame could be freed by a message from outside."""
        senders = {self._edges[edge].connection.source for edge in counters[name]["open"]} - stuck
        return any(each not in counters or counters[each]["waiting"] != CHANGE for each in senders)

    def _worth_growing(self, full: dict[str, int], counters: Counters) -> dict[str, int]:
        """The last of each row of full queues: its block is held up by something else."""
        targets = {edge: counters[self._edges[edge].connection.target] for edge in full}
        return {edge: size for edge, size in full.items() if not targets[edge].get("full")} or full

    def _depth(self, edge: str, counters: Counters) -> int:
        first = self._plan.queue_frames if self._edges[edge].format else MESSAGE_QUEUE
        return int(counters[self._edges[edge].connection.target]["depths"].get(edge, first))

    def _deeper(self, edge: str, size: int, counters: Counters) -> int | None:
        depth, queue = self._depth(edge, counters), self._plan.queue_frames
        most = min(MOST_GROWTH * queue, max(queue, MOST_BYTES // max(size, 1)))
        return min(8 * depth, most) if depth < most else None

    def _cure(self, core: list[str], full: dict[str, int], counters: Counters) -> str:
        if not full and (name := next((n for n in core if counters[n]["backlog"]), None)):
            return (
                f"Block {name!r} holds {counters[name]['backlog']:,} vectors back, and no more "
                "come until they have been answered; use groups that end where each step does"
            )
        if not full:
            return (
                "No queue is full, so they wait for a message that is never sent: a loop needs "
                "its first messages from start(), and every epoch needs its own"
            )
        edge = next(iter(self._worth_growing(full, counters)))
        return (
            f"The edge {edge} is full at {self._depth(edge, counters)} "
            f"{'frames' if self._edges[edge].format else 'messages'}; if a block must gather more "
            f"than that, raise queue_frames (run.queue_frames in a flowgraph file) from "
            f"{self._plan.queue_frames}"
        )


def _never_freed(waits: dict[str, set[str]]) -> set[str]:
    """Of the blocks that wait, those whom no block at work can free, even through others."""
    waiters = defaultdict(list)
    for name, others in waits.items():
        for other in others:
            waiters[other].append(name)
    stuck, free = set(waits), [name for name in waiters if name not in waits]
    while free:
        freed = stuck.intersection(waiters[free.pop()])
        stuck -= freed
        free += freed
    return stuck


def _loop(waits: dict[str, set[str]]) -> list[str]:
    """One loop among blocks that are stuck, each waiting for the next; all, if there is none."""
    try:
        TopologicalSorter({name: sorted(waits[name]) for name in sorted(waits)}).prepare()
    except CycleError as error:
        return list(reversed(error.args[1][1:]))
    return sorted(waits)
