"""What Jupyter shows of runs and sweeps: tables as HTML, and progress. Nothing here needs it."""

import multiprocessing
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from html import escape
from typing import NamedTuple

# Work that ends sooner shows no bar, so a loop of short runs leaves no trail.
QUIET_SECONDS = 0.5
REFRESH_SECONDS = 0.2
_MOST_ROWS = 100


class Table(NamedTuple):
    """Cells of plain text. The columns from ``numbers_from`` on are aligned right."""

    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    footer: Sequence[str] = ()
    numbers_from: int = 1


def as_html(table: Table, heading: str = "", notes: Iterable[str] = ()) -> str:
    """A table with its heading and notes. Of a long one, the two ends are shown."""

    def row(cells: Sequence[str], tag: str) -> str:
        sides = ["left"] * table.numbers_from + ["right"] * len(cells)
        parts = (
            f'<{tag} style="text-align: {side}">{escape(cell)}</{tag}>'
            for cell, side in zip(cells, sides, strict=False)
        )
        return f"<tr>{''.join(parts)}</tr>"

    rows, half = list(table.rows), _MOST_ROWS // 2
    if len(rows) > _MOST_ROWS:
        notes = [f"The first and last {half} of {len(rows):,} rows are shown.", *notes]
        rows[half:-half] = [["…"] * len(table.headers)]
    parts = [
        f"<p><b>{escape(heading)}</b></p>" if heading else "",
        f"<table><thead>{row(table.headers, 'th')}</thead>",
        f"<tbody>{''.join(row(cells, 'td') for cells in rows)}</tbody>",
        f"<tfoot>{row(table.footer, 'th')}</tfoot>" if table.footer else "",
        f"</table><p>{'<br>'.join(map(escape, notes))}</p>",
    ]
    # The classes keep MathJax off a $ in a user's text.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def in_notebook() -> bool:
    """Whether this is a cell's own thread, and not a worker that was forked from its kernel."""
    ipython = sys.modules.get("IPython")
    return (
        hasattr(ipython and ipython.get_ipython(), "kernel")
        and multiprocessing.parent_process() is None
        and threading.current_thread() is threading.main_thread()
    )


@contextmanager
def progress_bar(unit: str) -> Iterator[Callable[[int, int | None], None]]:
    """A function to call with the work done, and all the work if that is known.

    In a notebook it shows a bar, which needs no widgets and goes when the work ends.
    """
    if not in_notebook():
        yield lambda _done, _total: None
        return
    output = sys.modules["IPython"].display.DisplayHandle()
    began = time.monotonic()
    due, shown = began + QUIET_SECONDS, False

    def update(done: int, total: int | None) -> None:
        nonlocal due, shown
        if (now := time.monotonic()) < due:
            return
        text = f"{done:,}{f' of {total:,}' if total else ''} {unit}, {now - began:.0f} s"
        extent = f' value="{done}" max="{total}"' if total else ""
        bar = {"text/html": f"<progress{extent}></progress> {text}", "text/plain": text}
        (output.update if shown else output.display)(bar, raw=True)
        due, shown = now + REFRESH_SECONDS, True

    try:
        yield update
    finally:
        if shown:
            output.update({"text/html": "", "text/plain": ""}, raw=True)
