"""``hybd run``."""

import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

from ..options import force_option, import_option, json_option, print_json, set_option


@click.command()
@click.argument("flowgraph")
@set_option
@click.option("--record", metavar="DIR", help="Record the run as SigMF in this folder.")
@click.option("--plot", type=Path, metavar="PNG", help="Draw constellations, beams and channel.")
@click.option("--scope", is_flag=True, help="Serve a live page, with controls, on loopback.")
@click.option(
    "--scope-port",
    type=click.IntRange(1, 65535),
    metavar="PORT",
    help="Serve that page on this port, rather than a free one.",
)
@click.option("--node", metavar="NAME", help="Run only this node's share of the flowgraph.")
@click.option("--control", metavar="ADDRESS", help="Take `hybd control` at this address.")
@click.option("--profile", is_flag=True, help="Also print each block's load.")
@import_option
@force_option
@json_option
def run(
    flowgraph: str,
    overrides: dict[str, Any],
    record: str | None,
    plot: Path | None,
    scope: bool,
    scope_port: int | None,
    node: str | None,
    control: str | None,
    profile: bool,
    force: bool,
    as_json: bool,
) -> int:
    """Run a flowgraph file, or a bundled one by name.

    Ctrl-C drains the graph and reports; a second one gives up at once.
    """
    from ... import flowgraphs
    from ...flowgraphs.link.keys import file_key
    from ...runtime.authoring.parameters import declared
    from ...runtime.registry import is_built_in
    from .. import pictures
    from ..exit_status import INTERRUPTED
    from ..reports import run_report
    from ..reports.watching import Interrupts, watch

    flags = {"record.directory": record, "run.control": control}
    loaded = flowgraphs.load(flowgraph, overrides | {k: v for k, v in flags.items() if v})
    if force:
        outputs = {
            "record": loaded.settings.record.directory,
            "payload": loaded.settings.payload.output,
        }
        loaded = loaded.set({f"{table}.force": True for table, path in outputs.items() if path})
        if listed := loaded.settings.blocks:
            kinds = {name: type(block) for name, block in loaded.graph().blocks.items()}
            # In a user's own block, a parameter of that name may mean anything.
            own = (name for name in listed if is_built_in(kinds[name]))
            writers = (name for name in own if "force" in declared(kinds[name]))
            loaded = loaded.set({f"blocks.{name}.force": True for name in writers})
    if plot:
        from ..plots import link_plot

        link_plot.check(loaded)
        pictures.check_path(plot)
        if key := file_key(loaded.settings, plot):
            raise ValueError(f"--plot would overwrite {key}, {plot}")

    with ExitStack() as stack:
        page = None
        if scope or scope_port:
            from ..scope import Scope

            # Outside the run, so that it sees the run end, or fail.
            page = stack.enter_context(Scope(scope_port or 0))
        if node in loaded.settings.nodes and sys.stderr.isatty():
            click.echo(f"Node {node} is waiting for the others.", err=True)
        running = stack.enter_context(loaded.start(node))
        interrupts = stack.enter_context(Interrupts(running))
        if running.control_address:
            click.echo(f"control: {running.control_address}", err=True)
        if page:
            click.echo(f"scope: {page.show(running, Path(flowgraph).name, node)}", err=True)
            settings = loaded.settings
            counted = settings.has_link and settings.run.frames and not settings.payload.file
            if counted and "run.frames" not in overrides:
                click.echo("With --set run.frames=0 it runs until it is stopped.", err=True)
        if running.recording:
            click.echo(running.recording.describe(), err=True)
        result = watch(running)

    if as_json:
        print_json(result.to_dict())
    else:
        run_report.print_result(result, running.heading(), profile=profile)
    if plot:
        pictures.save(link_plot.draw(result), plot)
    recorded = running.recording and running.recording.directory
    for what, place in (("picture", plot), ("recording", recorded)):
        if place:
            click.echo(f"{what}: {place}", err=as_json)
    return INTERRUPTED if interrupts.count else 0
