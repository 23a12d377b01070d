"""The handle of a running graph."""

import contextlib
import copy
import threading
from collections.abc import Mapping
from types import TracebackType
from typing import Any, Self

from .. import system
from .authoring.block import Block
from .authoring.parameters import declared
from .authoring.validation import suggest
from .cluster.site import Site
from .cluster.supervisor import Supervisor
from .errors import GraphError, RunError
from .planning.plan import Plan
from .report import BlockStatus, Report
from .stream.timeline import Change
from .transport import codec


class Run:
    """A running graph, from :meth:`Graph.start`. Any thread may use it.

    As a context manager, it stops and drains the graph on the way out.
    """

    def __init__(self, blocks: Mapping[str, Block], plan: Plan, site: Site) -> None:
        # Copies, since a block that runs elsewhere never sees its changes here.
        self._blocks = {p.name: copy.copy(p) for block in blocks.values() for p in block._parts()}
        self._changing = threading.Lock()
        self._leader = next(iter(site.addresses), site.node)
        self._supervisor = supervisor = Supervisor(blocks, plan, site)
        try:
            system.wait_for(supervisor.running)
        except BaseException:
            self.abort()
            raise
        if isinstance(supervisor.outcome, BaseException):
            self.wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.stop()
        try:
            with contextlib.suppress(*([RunError] if error else [])):
                self.wait()
        except KeyboardInterrupt:
            self.abort()
            raise

    @property
    def seconds(self) -> float:
        """How long frames have flowed."""
        return self._supervisor.seconds

    def done(self, timeout: float = 0.0) -> bool:
        """Whether the run has ended, well or not, waiting up to ``timeout`` seconds for that."""
        return system.wait_for(self._supervisor.ended, timeout)

    def wait(self) -> Report:
        """Wait for the end, and return the report or raise RunError."""
        system.wait_for(self._supervisor.ended)
        self._supervisor.thread.join()
        outcome = self._supervisor.outcome
        if not isinstance(outcome, Report):
            raise outcome or RunError("the run ended without a report")
        return outcome

    def stop(self) -> None:
        """Have the sources end, on every node. What they have sent is still processed."""
        self._supervisor.stop()

    def abort(self) -> None:
        """End the run now, as a failure, without draining."""
        self._supervisor.fail("the run was aborted")
        system.wait_for(self._supervisor.ended)

    def status(self) -> dict[str, BlockStatus]:
        """Every block's throughput, busy share and queue depth, at most 0.2 s old."""
        return self._supervisor.progress.status(self.seconds)

    def peek(self, *names: str) -> dict[str, Any]:
        """Look in without holding anything up.

        ``"block.port"`` gives an output's latest message, or the start of its latest frame;
        ``"block"`` gives the block's ``snapshot()``. What has nothing to show is left out.
        """
        return {k: v for seen in self._supervisor.ask("peek", names) for k, v in seen.items()}

    def live_parameters(self) -> dict[str, Any]:
        """The latest value of each parameter that may change, by ``block.parameter``."""
        return {
            f"{name}.{key}": getattr(block, key)
            for name, block in self._blocks.items()
            for key, parameter in declared(type(block)).items()
            if parameter.live
        }

    def change(self, values: Mapping[str, Any]) -> int:
        """Set live parameters, by ``block.parameter``, and return the first epoch with them.

        All blocks switch at that epoch, whose first vector gets the tag ``"change"``.
        A bad value raises GraphError, and nothing changes.
        """
        if self._leader != self._supervisor.site.node:
            raise GraphError(f"only the first node, {self._leader!r}, takes changes")
        with self._changing:
            trials = self._try(values)
            checked = {
                name: getattr(trials[block], key)
                for name in values
                for block, _, key in [name.partition(".")]
            }
            checked = codec.unpack(codec.pack(checked))
            change = None
            try:
                epochs, frames = zip(*self._supervisor.ask("hold"), strict=True)
                change = Change(max(epochs) + 1, max(frames) + 1, checked)
            finally:
                self._supervisor.ask("release", change)
            self._blocks |= trials
            return change.epoch

    def _try(self, values: Mapping[str, Any]) -> dict[str, Block]:
        live = self.live_parameters()
        wanted: dict[str, dict[str, Any]] = {}
        for name, value in values.items():
            if name not in live:
                raise GraphError(f"{name} cannot change while the graph runs{suggest(name, live)}")
            block, _, key = name.partition(".")
            wanted.setdefault(block, {})[key] = value
        trials = {name: copy.copy(self._blocks[name]) for name in wanted}
        for name, trial in trials.items():
            trial._assign(trial.parameters | wanted[name], f"{name}.")
            trial.check()
            if trial.ports() != self._blocks[name].ports():
                raise GraphError(f"that would change the ports of {name}, which needs a new run")
        return trials
