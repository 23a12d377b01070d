"""A sweep's rows, and the table that a terminal or a notebook shows of them."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from ..notebook import Table, as_html
from . import columns

_LABELS = ("panel", "curve", "case")


class Rows(list[dict[str, Any]]):
    """A list with a dict for each point. A notebook shows it as a table.

    Attributes:
        errors: Whether the sweep was run to count errors, so that they are what it plots.
        tables: The tables that its flowgraph has, some of which bring columns of their own.
    """

    def __init__(
        self,
        rows: Iterable[dict[str, Any]] = (),
        errors: bool = False,
        tables: Collection[str] = (),
    ) -> None:
        super().__init__(rows)
        self.errors, self.tables = errors, tables

    def _repr_html_(self) -> str | None:
        rows = filled(self)
        if not columns.present(rows):
            return None
        table, notes = tabulate(rows, swept_keys(rows), default_column(self), self.tables)
        return as_html(table, notes=notes)


def filled(rows: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """Rows that may come from several sweeps, each with every column."""
    blank = dict.fromkeys(key for row in rows for key in row)
    return [blank | dict(row) for row in rows]


def swept_keys(rows: Sequence[Mapping[str, Any]]) -> list[str]:
    """The columns that tell the points apart: a flowgraph's keys, and a figure's labels."""
    keys = dict.fromkeys(key for row in rows for key in row)
    return [key for key in keys if "." in key or key in _LABELS]


def default_column(rows: Sequence[Mapping[str, Any]]) -> str:
    """The column to plot if none is named."""
    return columns.leading(rows, isinstance(rows, Rows) and rows.errors)


def tabulate(
    rows: Sequence[Mapping[str, Any]],
    keys: Sequence[str],
    plotted: str,
    tables: Collection[str] = (),
) -> tuple[Table, list[str]]:
    """The headline measures, those of the flowgraph's ``tables``, and the one that is ``plotted``.

    Those that lead have intervals. Notes come with the table.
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

    headers = [*_brief(keys), *(title for title, _, _ in shown)]
    notes = ["Rates are in bit/s/Hz."]
    if len({row.get("sum_rate_net") is None for row in rows}) > 1:
        notes.append(
            "Points with no net rate have no pilots; link.pilots=true gives all one receiver."
        )
    drawn = columns.measure_of(plotted)
    if drawn and drawn.counts and columns.streams_differ(rows):
        notes.append(
            "Only streams that are on make errors; link.power_allocation=equal keeps all on."
        )
    return Table(headers, [cells(row) for row in rows], numbers_from=len(keys)), notes


def _brief(keys: Sequence[str]) -> list[str]:
    """Long keys lose their tables where that leaves them distinct."""
    names = [key.rpartition(".")[2] if len(key) > 20 else key for key in keys]
    return names if len(set(names)) == len(names) else list(keys)
