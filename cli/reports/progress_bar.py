"""A progress bar for work that comes in counted steps."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    TaskProgressColumn,
    TextColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)

# Where standard error is a log and not a terminal, a line is written this often.
_LOG_SECONDS = 10.0


@contextmanager
def progress_bar(name: str) -> Iterator[Callable[[int, int], None]]:
    """A function to call with the steps done and the steps in all. It starts no thread."""
    console = Console(stderr=True)
    bar = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TimeRemainingColumn(),
        console=console,
        transient=True,
        auto_refresh=False,
        redirect_stdout=False,
        disable=not console.is_terminal,
    )
    task = bar.add_task(name, total=None)
    logged = time.monotonic()

    def update(done: int, total: int) -> None:
        nonlocal logged
        bar.update(task, completed=done, total=total, refresh=True)
        if not console.is_terminal and time.monotonic() > logged + _LOG_SECONDS:
            logged = time.monotonic()
            console.out(f"{name}: {done / total:.0%}", highlight=False)

    with bar:
        yield update
