"""A flowgraph while it runs."""

import threading
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import asdict
from functools import reduce
from types import TracebackType
from typing import TYPE_CHECKING, Any, Self

from ..mimo.schemes import scheme_info
from ..runtime import GraphError, RunError, Security
from ..runtime.control import ControlServer
from ..runtime.report import BlockStatus
from ..runtime.validation import suggest
from . import downlink
from .assembly import Assembly, assemble
from .result import Result
from .settings import LINK_TABLES

if TYPE_CHECKING:
    from .flowgraph import Flowgraph


class FlowgraphRun:
    """A running flowgraph, from :meth:`Flowgraph.start`. Any thread may use it.

    As a context manager, it stops and drains the graph on the way out.

    Attributes:
        flowgraph: The settings in force, live changes included.
        graph: The blocks that run.
        runtime: The graph's own :class:`~hybd.runtime.Run`.
        sink: The name of the rate sink, if there is one.
        control_address: Where ``hybd control`` reaches it, if ``run.control`` is set.
        recording: What this node records, if anything: its ``directory`` and expected ``size``.
    """

    def __init__(
        self, flowgraph: "Flowgraph", node: str | None, assembly: Assembly | None = None
    ) -> None:
        run = flowgraph.settings.run
        if node and run.placement == "processes":
            raise GraphError('a node runs in one process, so run.placement should be "threads"')
        assembly = assembly or assemble(flowgraph, node)
        self.flowgraph, self.graph, self.sink = flowgraph, assembly.graph, assembly.sink
        self.control_address: str | None = None
        self.recording, self._fusion = assembly.recording, assembly.fusion
        self._changing, self._closing = threading.Lock(), threading.Lock()
        security = Security(run.keys, run.insecure)
        with ExitStack() as cleanup:
            control = None
            if run.control and node in (None, next(iter(assembly.nodes), None)):
                control = ControlServer(run.control, security)
                cleanup.callback(control.close)
                self.control_address = control.address
            if self.recording:
                self.recording.check()
                cleanup.callback(self._complete_recording)
            self.runtime = self.graph.start(
                placement=run.placement,
                processes=run.processes,
                nodes=assembly.nodes,
                node=node,
                security=security,
                timeout=run.timeout_s,
                connect_timeout=run.connect_timeout_s,
                prepare=self.recording.prepare if self.recording else lambda: None,
            )
            if control:
                control.serve(
                    {"status": self._describe, "set": self.change, "stop": lambda _: self.stop()}
                )
            self._cleanup = cleanup.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        try:
            self.runtime.__exit__(kind, error, trace)
        finally:
            self._close()

    def done(self, timeout: float = 0.0) -> bool:
        """Whether the run has ended, well or not, waiting up to ``timeout`` seconds for that."""
        return self.runtime.done(timeout)

    def wait(self) -> Result:
        """Wait for the end, and return the result or raise RunError."""
        try:
            return Result.from_report(self.runtime.wait(), self.sink, self._fusion)
        finally:
            if self.done():
                self._close()

    def stop(self) -> None:
        """Have the sources end. What they have sent is still processed."""
        self.runtime.stop()

    def status(self) -> dict[str, BlockStatus]:
        """Every block's throughput, busy share and queue depth."""
        return self.runtime.status()

    def live_parameters(self) -> dict[str, Any]:
        """The keys that :meth:`change` takes, with their values."""
        settings, live = self.flowgraph.settings, self.runtime.live_parameters()
        if not settings.has_link:
            return live
        # The link's keys stand for its blocks' parameters, which only make sense set together.
        standard, _ = downlink.expand(settings)
        own = {key: value for key, value in live.items() if key.partition(".")[0] not in standard}
        return {key: reduce(getattr, key.split("."), settings) for key in downlink.LIVE_KEYS} | own

    def change(self, values: Mapping[str, Any]) -> int:
        """Set live keys, such as ``link.snr_db``, and return the first epoch that has them."""
        with self._changing:
            live = self.live_parameters()
            for key in values:
                if key not in live:
                    raise GraphError(
                        f"{key} cannot change while the graph runs{suggest(key, live)}"
                    )
            old = self.flowgraph
            keys = {
                key: value
                for key, value in values.items()
                if old.settings.has_link and key.partition(".")[0] in LINK_TABLES
            }
            parameters = {key: value for key, value in values.items() if key not in keys}
            new = old.set(keys) if keys else old
            if keys:
                parameters |= _block_changes(old, new)
            epoch = self.runtime.change(parameters)
            self.flowgraph = new
            return epoch

    def _describe(self, _: None) -> dict[str, Any]:
        return {
            "seconds": self.runtime.seconds,
            "blocks": {name: asdict(status) for name, status in self.status().items()},
            "live": self.live_parameters(),
        }

    def _complete_recording(self) -> None:
        assert self.recording
        result = None
        if hasattr(self, "runtime") and self.runtime.done():
            with suppress(RunError):
                result = Result.from_report(self.runtime.wait(), self.sink)
        self.recording.complete(result)

    def _close(self) -> None:
        with self._closing:
            self._cleanup.close()


def _block_changes(old: "Flowgraph", new: "Flowgraph") -> Mapping[str, Any]:
    before, after = old.settings.link.scheme, new.settings.link.scheme
    if scheme_info(before).digital != scheme_info(after).digital:
        raise GraphError(
            f'link.scheme cannot go from "{before}" to "{after}" while the graph runs: '
            "one has a chain for each antenna, and the other has phase shifters"
        )
    return downlink.changed_parameters(
        downlink.expand(old.settings)[0], downlink.expand(new.settings)[0]
    )
