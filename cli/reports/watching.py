"""Following a run in the terminal: a progress bar, and Ctrl-C."""

import signal
from types import FrameType
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from ... import system
from ...flowgraphs import FlowgraphRun, Result
from ...flowgraphs.running import progress_of

_REFRESH_SECONDS = 0.2
# Where standard error is a log and not a terminal, a line is written this often.
_LOG_SECONDS = 5.0
_COMPARING = "Running the full-digital link, to compare bit/J"


class Interrupts:
    """While in force, the first Ctrl-C or SIGTERM drains the run, and the second aborts it."""

    def __init__(self, run: FlowgraphRun) -> None:
        self.count = 0
        self._run = run

    def __enter__(self) -> Self:
        numbers = system.stop_signals()
        self._before = {number: signal.signal(number, self._handle) for number in numbers}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._before.items():
            signal.signal(number, handler)

    def _handle(self, number: int, frame: FrameType | None) -> None:
        self.count += 1
        if self.count == 1:
            self._run.stop()
        else:
            self._run.runtime.abort()
            raise KeyboardInterrupt


def watch(run: FlowgraphRun) -> Result:
    """Show progress on standard error until the run ends."""
    console = Console(stderr=True)
    columns = (
        BarColumn(),
        TaskProgressColumn(),
        TextColumn("{task.description}"),
        TimeElapsedColumn(),
    )
    with Progress(
        *columns,
        console=console,
        transient=True,
        auto_refresh=False,
        redirect_stdout=False,
        disable=not console.is_terminal,
    ) as progress:
        task = progress.add_task("", total=None)
        logged = 0.0
        while not run.done(_REFRESH_SECONDS):
            lead, total = progress_of(run)
            text = f"{lead.vectors:,} vectors, {lead.vectors_per_second / 1e3:,.0f} k/s"
            progress.update(
                task, completed=lead.vectors, total=total, description=text, refresh=True
            )
            if not console.is_terminal and run.runtime.seconds > logged + _LOG_SECONDS:
                logged = run.runtime.seconds
                console.out(f"{lead.vectors / total:.0%}: {text}" if total else text)
        if run.compares:
            progress.update(task, description=_COMPARING, refresh=True)
            if logged:
                console.out(_COMPARING)
        return run.wait()
