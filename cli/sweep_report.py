"""A sweep in the terminal: its progress, its journal, and the table of its rows."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import click

from ..flowgraphs.sweeps.sweeping import Plan
from .progress import progress_bar
from .terminal import print_table, say

_COLUMNS = {
    "sum_rate": ("sum rate", "{sum_rate:#.4g}"),
    "sum_rate_low": ("95% interval", "{sum_rate_low:#.4g} to {sum_rate_high:#.4g}"),
    "sum_rate_measured": ("measured", "{sum_rate_measured:#.4g}"),
    "sum_rate_net": ("net", "{sum_rate_net:#.4g}"),
    "ber": ("BER", "{ber:.2e}"),
    "ber_low": ("95% interval", "{ber_low:.1e} to {ber_high:.1e}"),
    "bit_errors": ("errors", "{bit_errors:,}"),
    "draws": ("draws", "{draws:,}"),
}


def own_journal(plan: Plan, folder: Path) -> Path:
    """Where the same command, run again, finds what it had done."""
    return folder / f"hybd-sweep-{plan.fingerprint[:10]}.journal"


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


def print_rows(rows: Sequence[Mapping[str, Any]], keys: Sequence[str]) -> None:
    columns = [key for key in _COLUMNS if any(row.get(key) is not None for row in rows)]

    def cells(row: Mapping[str, Any]) -> list[str]:
        figures = ("" if row[key] is None else _COLUMNS[key][1].format(**row) for key in columns)
        return [*(str(row[key]) for key in keys), *figures]

    headers = [*keys, *(_COLUMNS[key][0] for key in columns)]
    print_table(headers, map(cells, rows), numbers_from=len(keys))
    say("\nRates are in bit/s/Hz.")
