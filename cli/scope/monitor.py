"""Readings of a run, taken only when a page asks and only as often as the run can spare."""

import threading
import time
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ...blocks.roles import Cast, Role
from ...flowgraphs import FlowgraphRun
from ...runtime.report import BlockStatus
from . import controls, diagram
from .base64_arrays import packed
from .link import Link
from .spectrum import spectrum_db

_SHORTEST_INTERVAL = 0.5
# A reading that is slow to make is made less often, to stay within this share of one core.
_CPU_SHARE = 0.02


class Monitor:
    """What the page is told. Any thread may ask, and all pages share each reading."""

    def __init__(self, run: FlowgraphRun, name: str, node: str | None) -> None:
        self.run = run
        self._name = name
        leader = next(iter(run.flowgraph.settings.nodes), None)
        self._leader = leader if node and node != leader else None
        self._link = Link(run) if run.sink else None
        self._radios = [each.name for each in Cast(run.graph).every(Role.RADIO)]
        self._lock = threading.Lock()
        self._state: dict[str, Any] = {}
        self._due = 0.0
        self._has_pictures = False
        self._change_epochs: dict[str, int] = {}

    @cached_property
    def setup(self) -> dict[str, Any]:
        """The graph, the link's sizes, and the controls or else the ``leader`` that has them."""
        return {
            "name": self._name,
            "diagram": diagram.describe(self.run.graph),
            "ports": [{"name": name, "width": width} for name, width in self._ports.items()],
            "link": self._link and self._link.sizes,
            "controls": [] if self._leader else controls.describe(self.run),
            "leader": self._leader,
        }

    def state(self, pictures: bool = True) -> dict[str, Any]:
        """The latest reading, and the seconds to ``wait`` for the next. RunError after the end."""
        with self._lock:
            began, cpu = time.monotonic(), time.thread_time()
            if began >= self._due or (pictures and not self._has_pictures):
                link = self._link
                asked = [*(link.blocks(pictures) if link else ()), *self._radios]
                seen = self.run.runtime.peek(*asked) if asked else {}
                self._state = self._general(self.run.runtime.seconds, self.run.status())
                self._state |= link.read(seen, pictures) if link else {}
                self._state["beacon"] = self._beacon(seen)
                self._state["pending"] = self._pending(self._state.get("epoch"))
                self._has_pictures = pictures
                self._due = began + max(_SHORTEST_INTERVAL, (time.thread_time() - cpu) / _CPU_SHARE)
            return self._state | {"wait": max(0.0, self._due - time.monotonic())}

    def change(self, values: Mapping[str, Any]) -> int:
        """Set live keys, and return the first epoch that has them."""
        with self._lock:
            epoch = self.run.change(values)
            self._change_epochs |= dict.fromkeys(values, epoch)
            return epoch

    def probe(self, port: str, column: str | None) -> dict[str, Any] | None:
        """One column of the start of a stream output's latest frame."""
        if port not in self._ports:
            raise ValueError(f"{port!r} is not a connected stream output")
        if not 0 <= (index := int(column or 0)) < self._ports[port]:
            raise ValueError(f"{port} has columns 0 to {self._ports[port] - 1}, not {index}")
        frame = self.run.runtime.peek(port).get(port)
        if frame is None:
            return None
        block, _, output = port.partition(".")
        carried = self.run.graph.blocks[block].formats[output]
        return {
            "port": port,
            "column": index,
            "sample_rate": carried.sample_rate,
            "carrier": carried.carrier,
            "spectrum": packed(spectrum_db(frame[:, index]), np.float32),
            "complex": np.iscomplexobj(frame),
            "samples": packed(frame[:, index], np.complex64),
        }

    def ending(self, error: BaseException | None, with_state: bool) -> dict[str, Any]:
        """How the run ended; if well, with a reading that covers all of it."""
        if error is not None:
            return {"outcome": "failed", "reason": str(error) or "it was aborted without draining"}
        report = self.run.runtime.wait()
        ending: dict[str, Any] = {"outcome": "stopped" if report.stopped else "finished"}
        if with_state:
            ending["state"] = self._general(report.seconds, report.blocks)
            ending["state"]["title"] = "" if self._leader else self.run.heading()
            ending["state"] |= self._link.summarize(report.results) if self._link else {}
            ending["state"]["beacon"] = self._beacon(report.results)
        return ending

    @cached_property
    def _ports(self) -> dict[str, int]:
        graph = self.run.graph
        return {
            f"{each.source}.{each.output}": carried.width
            for each in graph.connections
            if (carried := graph.blocks[each.source].formats.get(each.output))
        }

    def _beacon(self, seen: Mapping[str, Any]) -> dict[str, Any] | None:
        """What an array on the air has found, once it has."""
        for name in self._radios:
            if "pattern" in (beacon := (seen.get(name) or {}).get("beacon", {})):
                return {**beacon, "pattern": beacon["pattern"].round(3).tolist()}
        return None

    def _pending(self, epoch: int | None) -> dict[str, int]:
        """For each key whose change the sink has not met yet, the epochs until it does."""
        if epoch is None:
            return {}
        return {key: first - epoch for key, first in self._change_epochs.items() if first > epoch}

    def _general(self, seconds: float, blocks: Mapping[str, BlockStatus]) -> dict[str, Any]:
        return {
            "seconds": seconds,
            # Only the first node hears of live changes, so another's description would go stale.
            "title": "" if self._leader else ", ".join(self.run.flowgraph.heading.values()),
            "blocks": {name: vars(status) for name, status in blocks.items()},
            "values": {} if self._leader else controls.values(self.run),
        }
