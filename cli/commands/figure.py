"""``hybd figure``."""

from pathlib import Path
from typing import Any

import click

from ..options import force_option, import_option, set_option
from ..sweep_options import (
    check_output,
    cluster_option,
    draws_option,
    title_option,
    width_option,
    workers_option,
)


@click.command()
@click.argument("names", nargs=-1, metavar="[NAME|all|FILE.toml]...")
@click.option(
    "--out",
    type=Path,
    default="figures",
    show_default=True,
    metavar="DIR",
    help="The folder for NAME.png and NAME.csv.",
)
@click.option(
    "--format",
    "suffix",
    type=click.Choice(["png", "pdf", "svg"]),
    default="png",
    help="The kind of picture.",
)
@width_option
@title_option
@draws_option
@set_option
@click.option("--list", "listing", is_flag=True, help="List the bundled figures.")
@click.option("--copy", type=Path, metavar="FILE", help="Write the figure's definition, to edit.")
@workers_option
@cluster_option
@import_option
@force_option
def figure(
    names: tuple[str, ...],
    out: Path,
    suffix: str,
    width: float | None,
    title: str | None,
    draws: int | None,
    overrides: dict[str, Any],
    listing: bool,
    copy: Path | None,
    workers: int | None,
    cluster: str | None,
    force: bool,
) -> None:
    """Draw the paper's figures, or your own, with their numbers as CSV.

    With no name, list them. An interrupted run resumes.
    """
    from ...flowgraphs.sweeps.definitions import NAMES, read_definition
    from ...flowgraphs.sweeps.tables import write_csv
    from ...formats.outputs import Output
    from .. import pictures
    from ..reports import sweep_report
    from ..reports.terminal import print_table

    if listing or not names:
        titles = ([name, read_definition(name).contents.title] for name in NAMES)
        print_table(["figure", "title"], titles, numbers_from=2)
        return
    sources = dict.fromkeys(each for name in names for each in (NAMES if name == "all" else [name]))
    definitions = [read_definition(source) for source in sources]
    if len({definition.name for definition in definitions}) < len(definitions):
        raise click.UsageError("two of the figures have one name, and would overwrite each other")
    if copy:
        if len(definitions) > 1:
            raise click.UsageError("--copy takes one figure")
        check_output(copy, force)
        with Output(copy) as file:
            file.write(definitions[0].path.read_bytes())
        click.echo(f"definition: {copy}")
        return

    from ..plots.sweep_plot import draw_figure

    plans = [definition.plan(overrides, draws) for definition in definitions]
    for definition, plan in zip(definitions, plans, strict=True):
        channel = plan.points[0].flowgraph.settings.channel.file
        check_output(out / f"{definition.name}.csv", True, channel)
        pictures.check_path(out / f"{definition.name}.{suffix}")

    for definition, plan in zip(definitions, plans, strict=True):
        journal = sweep_report.own_journal(plan, out)
        rows = sweep_report.run_plan(plan, definition.name, journal, workers, cluster)
        picture, table = (out / f"{definition.name}.{end}" for end in (suffix, "csv"))
        write_csv(table, rows)
        pictures.save(draw_figure(definition, rows, overrides, title, width), picture)
        click.echo(f"{picture}, {table}")
    # Only now, so that a kill during a later figure does not cost the earlier ones.
    for plan in plans:
        sweep_report.own_journal(plan, out).unlink(missing_ok=True)
