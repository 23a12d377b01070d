"""What the counters of all blocks tell: who is done, who is no longer needed, what is stuck."""

from collections import defaultdict
from functools import cache
from typing import Any

from ..engine.intake import left_over_warning
from ..engine.waits import END, MESSAGE
from ..planning.plan import Plan
from ..report import BlockStatus
from .deadlock import Detector
from .host import DRAINING, FINISHED, STARTING
from .waking_time import WatchedClock


class Progress:
    """The latest counters of every block in the graph, wherever it runs.

    Attributes:
        depths: The queues that :meth:`stuck` last found to need more room, with their new depths.
        knotted: Whether it saw blocks that may be waiting for each other.
    """

    def __init__(self, plan: Plan) -> None:
        self.counters: dict[str, dict[str, Any]] = {}
        self.depths: dict[str, int] = {}
        self.knotted = False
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
        self._clock, self._detector = WatchedClock(), Detector(plan)
        self._crossing = [
            (str(each), each.source, each.target)
            for each, _, _ in plan.edges
            if plan.nodes[each.source] != plan.nodes[each.target]
        ]

    def ready(self) -> bool:
        states = [each["state"] for each in self.counters.values()]
        return len(states) == len(self._plan.formats) and STARTING not in states

    def streams_ended(self) -> bool:
        return bool(self._streaming) and all(map(self._done, self._streaming))

    def is_streaming(self, name: str) -> bool:
        return bool(self._plan.formats[name]) and not self._done(name)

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
        watched, earlier, self._unchanged = self._clock.look(now), self._unchanged, {}
        self.depths, self.knotted = {}, False
        if not fresh or len(self.counters) < len(self._plan.formats):
            return None
        suspects = self._silent_edges()
        if knot := self._detector.find(self.counters):
            # Counters are not read at one instant, so only a second look can be believed.
            confirmed = earlier.get(knot.reason, (None,))[0] == knot.counts
            self.knotted = not confirmed
            if confirmed and knot.depths:
                self.depths = knot.depths
            suspects[knot.reason] = knot.counts
        for reason, state in suspects.items():
            before, since = earlier.get(reason, (None, watched))
            self._unchanged[reason] = (state, since if before == state else watched)
            if before == state and watched - since > 0.7 * self._plan.timeout:
                return reason
        return None

    def warnings(self, whole: bool) -> list[str]:
        """What the blocks have to say. ``whole``: no source was stopped before its end."""
        told = [warning for each in self.counters.values() for warning in each["warnings"]]
        return told + [
            f"block {name!r}: {left_over_warning(each['left_over'])}"
            for name, each in self.counters.items()
            if whole and each["left_over"]
        ]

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
                dropped=sum(dropped.get(edge, 0) for edge in each["received"]) + each["skipped"],
            )
            for name in self._plan.formats
            if (each := counters.get(name))
        }

    def _silent_edges(self) -> dict[str, Any]:
        silent = {}
        for name, source, target in self._crossing:
            receiver = self.counters[target]
            received = receiver["received"][name]
            listens = receiver["waiting"] in (name, MESSAGE, END)
            if listens and self.counters[source]["sent"][name] > received:
                silent[f"frames sent on the edge {name} do not arrive: its link is cut"] = received
        return silent

    def _done(self, name: str) -> bool:
        return self.counters[name]["state"] in (DRAINING, FINISHED)
