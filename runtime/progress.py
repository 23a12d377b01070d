"""What the counters of all blocks tell: who is done, who is no longer needed, what is stuck."""

from collections import defaultdict
from functools import cache
from typing import Any

from .host import DRAINING, FINISHED, STARTING
from .plan import Plan
from .report import BlockStatus

_LONGEST_LOOK_SECONDS = 0.25


class Progress:
    """The latest counters of every block in the graph, wherever it runs."""

    def __init__(self, plan: Plan) -> None:
        self.counters: dict[str, dict[str, Any]] = {}
        self._plan = plan
        self._streaming = [name for name, formats in plan.formats.items() if formats]
        self._consumers: dict[str, list[str]] = defaultdict(list)
        fed_streams, fed = set(), set()
        for connection, carried, lossy in plan.edges:
            fed.add(connection.target)
            if carried:
                fed_streams.add(connection.target)
                if not lossy:
                    self._consumers[connection.source].append(connection.target)
        self._stream_sources = [name for name in self._streaming if name not in fed_streams]
        self._message_sources = [n for n in plan.formats if n not in fed and not plan.formats[n]]
        self._unchanged: dict[str, tuple[Any, float]] = {}
        self._last_look = 0.0

    def ready(self) -> bool:
        states = [each["state"] for each in self.counters.values()]
        return len(states) == len(self._plan.formats) and STARTING not in states

    def streams_ended(self) -> bool:
        return bool(self._streaming) and all(map(self._done, self._streaming))

    def spare_sources(self, stopping: bool) -> list[str]:
        """The sources that should end now.

        Those of messages go last, since frames still on their way need their weights.
        """

        @cache
        def wanted(name: str) -> bool:
            consumers = self._consumers[name]
            return not self._done(name) and (not consumers or any(map(wanted, consumers)))

        for name in reversed(self._streaming):  # downstream first keeps the recursion shallow
            wanted(name)
        spare = [name for name in self._stream_sources if stopping or not wanted(name)]
        if self.streams_ended() or (stopping and not self._streaming):
            spare += self._message_sources
        return spare

    def stuck(self, now: float, fresh: bool) -> str | None:
        """Why the run cannot go on, if so. ``fresh``: every peer's counters are recent."""
        suspects: dict[str, Any] = {}
        for edge in self._plan.edges:
            source, _, target, _ = edge.connection
            name, receiver = str(edge.connection), self.counters[target]
            received = receiver["received"][name]
            if (
                self._plan.nodes[source] != self._plan.nodes[target]
                and self.counters[source]["sent"][name] > received
                and (receiver["waiting"] == name or receiver["state"] == DRAINING)
            ):
                cause = "its link is cut, or a frame was over the size limit"
                suspects[f"frames sent on the edge {name} do not arrive: {cause}"] = received
        active = {n: each for n, each in self.counters.items() if each["state"] != FINISHED}
        if not suspects and all(each["waiting"] for each in active.values()):
            waits = [
                f"{name} waits for {each['waiting']}"
                for name, each in active.items()
                if each["waiting"] not in ("end", "change")
            ]
            counts = [(each["sent"], each["received"]) for each in active.values()]
            if waits and self._streaming:
                suspects[f"the graph is deadlocked: {'; '.join(waits)}"] = counts
        # Nothing can move while this process is held up, by Ctrl-Z or a block with the GIL.
        watched = min(now - self._last_look, _LONGEST_LOOK_SECONDS)
        earlier, self._unchanged, self._last_look = self._unchanged, {}, now
        for reason, state in suspects.items() if fresh else ():
            before, seconds = earlier.get(reason, (None, 0.0))
            seconds = seconds + watched if before == state else 0.0
            self._unchanged[reason] = (state, seconds)
            if seconds > 0.7 * self._plan.timeout:
                return reason
        return None

    def status(self, seconds: float) -> dict[str, BlockStatus]:
        counters = self.counters.copy()
        sent = {edge: n for each in counters.values() for edge, n in each["sent"].items()}
        dropped = {edge: n for each in counters.values() for edge, n in each["dropped"].items()}
        return {
            name: BlockStatus(
                node=self._plan.nodes[name],
                frames=each["frames"],
                vectors=each["vectors"],
                vectors_per_second=each["vectors"] / seconds if seconds else 0.0,
                busy_seconds=each["busy_seconds"],
                busy_share=min(1.0, each["busy_seconds"] / seconds) if seconds else 0.0,
                queue_depth=max([0, *(sent.get(e, 0) - n for e, n in each["received"].items())]),
                dropped=sum(dropped.get(edge, 0) for edge in each["received"]),
            )
            for name in self._plan.formats
            if (each := counters.get(name))
        }

    def _done(self, name: str) -> bool:
        return self.counters[name]["state"] in (DRAINING, FINISHED)
