"""Plain output with rich, in which users' text is never markup."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table

_UNFOLDED = 1000


def console() -> Console:
    """Standard output. It is never so narrow that a number would be folded."""
    output = Console(markup=False, highlight=False, emoji=False)
    output.width = max(output.width, 80) if output.is_terminal else 140
    return output


def say(text: str = "", style: str | None = None) -> None:
    """Print a line, unwrapped."""
    console().print(text, style=style, soft_wrap=True)


def print_table(
    headers: Sequence[str],
    rows: Iterable[Sequence[str]],
    footer: Sequence[str] = (),
    numbers_from: int = 1,
) -> None:
    """Print rows of text; the columns from ``numbers_from`` on are aligned right."""
    table = Table(box=box.SIMPLE, show_footer=bool(footer), show_edge=False, pad_edge=False)
    for column, header in enumerate(headers):
        table.add_column(
            header,
            footer[column] if footer else "",
            justify="right" if column >= numbers_from else "left",
            overflow="fold",
        )
    for row in rows:
        table.add_row(*row)
    output = console()
    if numbers_from < len(headers) and not output.is_terminal:
        output.width = _UNFOLDED  # so that a script finds each row of numbers on one line
    output.print(table)
