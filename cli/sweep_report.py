"""A sweep in the terminal: its progress, its journal, and the table of its rows."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import click

from ..flowgraphs.sweeps import columns
from ..flowgraphs.sweeps.sweeping import Plan
from .progress import progress_bar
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
    """The headline measures, those of the flowgraph's ``tables``, and the one that is ``plotted``.

    Those that lead have intervals.
    """
    leading = {plotted, columns.leading(rows)}
    # A key that changes none of those, as one of power does, brings the measures that it changes.
    printed = {
        each.key for each in columns.present(rows) if each.headline or each.table in tables
    } | {plotted}
    unseen = set(columns.idle_keys(rows, keys, printed & rows[0].keys()))
    printed |= {
        each.key
        for each in columns.present(rows)
        if unseen - set(columns.idle_keys(rows, keys, [each.key]))
    }
    shown: list[tuple[str, str, list[str]]] = []  # a title, a format, and the keys of a cell
    for measure in sorted(columns.present(rows), key=lambda each: bool(each.counts)):
        key, form = measure.key, "#.4g" if measure.form == ".2f" else measure.form
        if key in printed:
            shown.append((measure.title.removeprefix("rate, "), form, [key]))
        if key in leading and any(row[f"{key}_low"] is not None for row in rows):
            brief = ".1e" if measure.counts else form
            shown.append(("95% interval", brief, [f"{key}_low", f"{key}_high"]))
        if key in leading and measure.counts:
            shown.append(("errors", ",", [measure.counts[0]]))
    shown.append(("draws", ",", ["draws"]))

    def cells(row: Mapping[str, Any]) -> list[str]:
        figures = (
            " to ".join(format(row[key], form) for key in parts if row[key] is not None)
            for _, form, parts in shown
        )
        return [*(str(row[key]) for key in keys), *figures]

    print_table(
        [*_brief(keys), *(title for title, _, _ in shown)], map(cells, rows), numbers_from=len(keys)
    )
    say("\nRates are in bit/s/Hz.")
    if len({row.get("sum_rate_net") is None for row in rows}) > 1:
        say("Points with no net rate have no pilots; link.pilots=true gives all one receiver.")
    drawn = columns.measure_of(plotted)
    if drawn and drawn.counts and columns.streams_differ(rows):
        say("Only streams that are on make errors; link.power_allocation=equal keeps all on.")


def _brief(keys: Sequence[str]) -> list[str]:
    """Long keys lose their tables where that leaves them distinct."""
    names = [key.rpartition(".")[2] if len(key) > 20 else key for key in keys]
    return names if len(set(names)) == len(names) else list(keys)
