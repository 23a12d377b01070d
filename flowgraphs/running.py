"""A flowgraph while it runs."""

import threading
import warnings
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import asdict, replace
from functools import reduce
from types import TracebackType
from typing import Any, Self

from ..blocks.roles import Cast, Role
from ..runtime import GraphError, RunError, Security
from ..runtime.authoring.validation import suggest
from ..runtime.cluster.control import ControlServer
from ..runtime.report import BlockStatus
from . import notebook
from .assembly import Assembly, assemble
from .blueprint import Blueprint
from .comparison import Comparison
from .key_warnings import warn_of_keys
from .link.plan import LinkPlan
from .link.stage import ResultWarning
from .result import Origin, Result, result_of
from .settings import LINK_TABLES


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
        self,
        flowgraph: Blueprint,
        node: str | None,
        assembly: Assembly | None = None,
        *,
        _in_sweep: bool = False,
    ) -> None:
        run = flowgraph.settings.run
        if node and run.placement == "processes":
            raise GraphError('a node runs in one process, so run.placement should be "threads"')
        assembly = assembly or assemble(flowgraph, node)
        self._in_sweep = _in_sweep  # which judges the keys and the figures of all its runs at once
        if not _in_sweep:
            warn_of_keys([flowgraph])
        self.flowgraph, self.graph, self._plan = flowgraph, assembly.graph, assembly.plan
        sink = Cast(self.graph).first(Role.SINK)
        self.sink: str | None = sink and sink.name
        self._phrases = {subject: [phrase] for subject, phrase in assembly.heading.items()}
        self.control_address: str | None = None
        self.recording, self._fusion = assembly.recording, assembly.fusion
        self._more = {"channel_file": assembly.channel_file} if assembly.channel_file else {}
        self._beside, self._comparison = list(assembly.upstream), Comparison.of(self.graph)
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
            if notebook.in_notebook():
                self._show_progress()
            report = self.runtime.wait()
        finally:
            if self.done():
                self._close()
        with self._closing:
            sink = report.results[self.sink] if self.sink else None
            if self._comparison and sink and sink["epochs"]:
                self._beside.append({"comparison": self._comparison.run(sink)})
            self._comparison = None
        result = result_of(self.graph, report, self._fusion, self._beside)
        result.more.update(self._more)
        if self._plan and not self._in_sweep:
            for warning in self._plan.review(result.figures()):
                warnings.warn(warning, ResultWarning, stacklevel=2)
        return replace(result, _origin=Origin.of(self.graph, self.heading()))

    @property
    def compares(self) -> bool:
        """Whether `wait` has yet to run a full-digital link beside this one."""
        return self._comparison is not None

    def heading(self) -> str:
        """One line on the run so far, which tells of what live changes have changed."""
        return ", ".join(map(_told_over_time, self._phrases.values()))

    def stop(self) -> None:
        """Have the sources end. What they have sent is still processed."""
        self.runtime.stop()
        if comparison := self._comparison:
            comparison.stop()

    def status(self) -> dict[str, BlockStatus]:
        """Every block's throughput, busy share and queue depth."""
        return self.runtime.status()

    def live_parameters(self) -> dict[str, Any]:
        """The keys that :meth:`change` takes, with their values."""
        settings, live = self.flowgraph.settings, self.runtime.live_parameters()
        if self._plan is None:
            return live
        # The link's keys stand for its blocks' parameters, which only make sense set together.
        standard = self._plan.wiring.blocks()
        own = {key: value for key, value in live.items() if key.partition(".")[0] not in standard}
        return {
            key: reduce(getattr, key.split("."), settings) for key in self._plan.live_keys
        } | own

    def change(self, values: Mapping[str, Any]) -> int:
        """Set live keys, such as ``link.snr_db``, and return the first epoch that has them."""
        with self._changing:
            live = self.live_parameters()
            for key in values:
                if key not in live:
                    raise GraphError(
                        f"{key} cannot change while the graph runs{suggest(key, live)}"
                    )
            linked = [key for key in values if self._plan and key.partition(".")[0] in LINK_TABLES]
            parameters = {key: value for key, value in values.items() if key not in linked}
            if not linked:
                return self.runtime.change(parameters)
            flowgraph = self.flowgraph.set({key: values[key] for key in linked})
            assert self._plan
            plan = LinkPlan(flowgraph.settings)
            epoch = self.runtime.change(parameters | self._plan.changes(plan))
            self.flowgraph, self._plan = flowgraph, plan
            warn_of_keys([flowgraph])
            for subject, phrase in flowgraph.heading.items():
                if phrase not in (told := self._phrases.get(subject, [])):
                    self._phrases = self._phrases | {subject: [*told, phrase]}
            return epoch

    def _show_progress(self) -> None:
        with notebook.progress_bar("vectors") as update:
            while not self.done(notebook.REFRESH_SECONDS):
                lead, total = progress_of(self)
                update(lead.vectors, total)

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
                result = result_of(self.graph, self.runtime.wait())
        self.recording.complete(result)

    def _close(self) -> None:
        with self._closing:
            self._cleanup.close()


def progress_of(run: FlowgraphRun) -> tuple[BlockStatus, int | None]:
    """The block whose vectors count the run's progress, and how many it will get, if known."""
    sources = [each for each in Cast(run.graph).every(Role.SOURCE) if not each.file]
    total = (sources[0].frames * sources[0].frame_length or None) if sources else None
    status = run.status()
    return status[run.sink] if run.sink else max(status.values(), key=lambda s: s.vectors), total


def _told_over_time(phrases: list[str]) -> str:
    if len(phrases) <= 3:
        return " then ".join(phrases)
    return f"{phrases[0]} then {len(phrases) - 1} other values"
