"""A sweep in the terminal: its progress, its journal, and the table of its rows."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import click

from ...flowgraphs.sweeps.rows import tabulate
from ...flowgraphs.sweeps.sweeping import Plan
from .progress_bar import progress_bar
from .terminal import print_table, say


def own_journal(plan: Plan, folder: Path) -> Path:
    """Where the same command, run again, finds what it had done."""
    paths = [folder / f"hybd-sweep-{each[:10]}.journal" for each in plan.fingerprints]
    return next((path for path in paths if path.exists()), paths[0])


def run_plan(
    plan: Plan, name: str, journal: Path | None, workers: int | None, cluster: str | None
) -> list[dict[str, Any]]:
    """Run with a progress bar, and say what the journal gave and what it keeps."""
    counts: list[int] = []
    existed = bool(journal and journal.exists())
    try:
        with progress_bar(name) as update:

            def report(done: int, total: int) -> None:
                if done and not counts:
                    click.echo(f"{name}: {done} of {total} batches come from {journal}", err=True)
                counts[:] = [done]
                update(done, total)

            return plan.run(workers=workers, cluster=cluster, journal=journal, progress=report)
    except BaseException:
        if journal and counts and (existed or counts[0]):
            click.echo(f"{journal} keeps what is done; run the same command to resume", err=True)
        elif journal and counts:
            journal.unlink(missing_ok=True)
        raise


def print_rows(
    rows: Sequence[Mapping[str, Any]],
    keys: Sequence[str],
    plotted: str,
    tables: Collection[str] = (),
) -> None:
    """The table of the rows, and its notes."""
    table, notes = tabulate(rows, keys, plotted, tables)
    print_table(*table)
    say("\n".join(["", *notes]))
