"""``hybd sweep``."""

import os
import warnings
from pathlib import Path
from typing import Any

import click

from ..options import force_option, import_option, json_option, print_json, set_option, to_json
from ..sweep_options import (
    check_output,
    cluster_option,
    draws_option,
    title_option,
    width_option,
    workers_option,
)


@click.command()
@click.argument("flowgraph")
@click.option(
    "--over",
    multiple=True,
    required=True,
    metavar="KEY=VALUES",
    help="A key and its values: start:stop:step, stop included, or a,b,c. May be repeated.",
)
@set_option
@draws_option
@click.option(
    "--ber",
    is_flag=True,
    help="Run the flowgraph itself, and count bit errors, or block errors if it is coded.",
)
@click.option(
    "--errors",
    type=click.IntRange(min=0),
    metavar="N",
    help="End a point at this many errors; 0 never does. Implies --ber.  [default: 1000]",
)
@click.option("--out", type=Path, metavar="FILE", help="Write the rows as .csv or .json.")
@click.option(
    "--plot",
    type=Path,
    metavar="FILE",
    help="Draw them against the first numeric key, as .png, .pdf or .svg.",
)
@click.option(
    "--y",
    metavar="COLUMN",
    help="The column to draw.  [default: the error rate with --ber, or else the goodput or "
    "the measured rate "
    "where the flowgraph is run, or else the formula's]",
)
@width_option
@title_option
@click.option("--journal", type=Path, metavar="FILE", help="Keep finished batches here for good.")
@workers_option
@cluster_option
@import_option
@force_option
@json_option
def sweep(
    flowgraph: str,
    over: tuple[str, ...],
    overrides: dict[str, Any],
    draws: int | None,
    ber: bool,
    errors: int | None,
    out: Path | None,
    plot: Path | None,
    y: str | None,
    width: float | None,
    title: str | None,
    journal: Path | None,
    workers: int | None,
    cluster: str | None,
    force: bool,
    as_json: bool,
) -> None:
    """Average rates or bit errors over channel draws, for any keys' values.

    \b
    hybd sweep downlink --over link.snr_db=-40:0:5 --over link.scheme=hybd,bd

    If it is interrupted or killed, the same command goes on from where it was.
    """
    from ... import flowgraphs
    from ...flowgraphs.sweeps import columns
    from ...flowgraphs.sweeps.points import grid
    from ...flowgraphs.sweeps.sweeping import DEFAULT_ERRORS, Plan
    from .. import pictures
    from ..reports import sweep_report

    swept = _swept(over, overrides)
    points = grid(lambda keys: flowgraphs.load(flowgraph, overrides | keys), swept)
    if out:
        if out.suffix.lower() not in (".csv", ".json"):
            raise ValueError(f"{out} should end in .csv or .json")
        if journal and journal.resolve() == out.resolve():
            raise ValueError(f"{out} cannot be both the journal and the output")
        check_output(out, force, points[0].flowgraph.settings.channel.file)
    if plot:
        pictures.check_path(plot)
    elif width or title:
        raise click.UsageError("--width and --title are for the picture, so they need --plot")
    asked = columns.measure_of(y) if y else None
    if errors is None and (ber or (asked and asked.counts)):
        errors = DEFAULT_ERRORS
    plan = Plan(points, draws=draws, errors=errors, wanted=y)
    own = None
    if journal is None and os.access(".", os.W_OK):
        own = sweep_report.own_journal(plan, Path())

    rows = sweep_report.run_plan(plan, "sweep", journal or own, workers, cluster)

    explained = [
        row | {"channel_file": reading} if reading else row
        for row, reading in zip(rows, plan.channel_files, strict=True)
    ]

    if out:
        _write(out, rows if out.suffix.lower() == ".csv" else explained)
    if y:
        columns.check_present(rows, y)
    every = [measure.key for measure in columns.present(rows)]
    for key in columns.idle_keys(rows, list(swept), [y]) if y and plan.streams else ():
        if key not in columns.idle_keys(rows, list(swept), every):  # which has been said
            warnings.warn(f"{key} does not change {y}", stacklevel=1)
    y = y or columns.leading(rows, errors is not None)
    if plot:
        from .. import plots

        pictures.save(plots.sweep(rows, y=y, title=title or "", width=width), plot)
    if as_json:
        print_json(explained)
    else:
        sweep_report.print_rows(rows, list(swept), y, points[0].flowgraph.settings.model_fields_set)
        for line in dict.fromkeys(each["description"] for each in plan.channel_files if each):
            click.echo(line)
    for what, place in (("table", out), ("picture", plot)):
        if place:
            click.echo(f"{what}: {place}", err=as_json)
    if own:
        own.unlink(missing_ok=True)


def _swept(over: tuple[str, ...], overrides: dict[str, Any]) -> dict[str, str]:
    swept = {}
    for word in over:
        key, equals, values = (part.strip() for part in word.partition("="))
        if not equals or not key:
            raise click.UsageError(f"{word!r} is not KEY=VALUES, such as link.snr_db=-40:0:5")
        if key in swept or key in overrides:
            raise click.UsageError(f"{key} is given twice; put all its values in one --over")
        swept[key] = values
    return swept


def _write(path: Path, rows: list[dict[str, Any]]) -> None:
    import json

    from ...flowgraphs.sweeps import write_csv
    from ...formats.outputs import Output

    if path.suffix.lower() == ".csv":
        write_csv(path, rows)
    else:
        with Output(path) as file:
            file.write(f"{json.dumps(to_json(rows), indent=2)}\n".encode())
