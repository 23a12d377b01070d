"""``hybd graph``."""

from pathlib import Path
from typing import Any

import click

from ..options import import_option, json_option, print_json, set_option


@click.command()
@click.argument("flowgraph", required=False)
@set_option
@click.option("--plot", type=Path, metavar="PNG", help="Draw the graph.")
@click.option("--toml", is_flag=True, help="Print it as a file that lists every block.")
@click.option("--source", is_flag=True, help="Print a bundled flowgraph's own file, to copy.")
@import_option
@json_option
def graph(
    flowgraph: str | None,
    overrides: dict[str, Any],
    plot: Path | None,
    toml: bool,
    source: bool,
    as_json: bool,
) -> None:
    """Check, expand and draw a flowgraph; with none, list the bundled ones."""
    from ... import flowgraphs
    from ...blocks.roles import Role, plays
    from ...flowgraphs import document
    from ...flowgraphs.assembly import assemble
    from ...runtime.launch.placement import preflight
    from .. import pictures
    from ..reports import graph_listing

    if flowgraph is None:
        graph_listing.print_bundled(as_json)
        return
    if toml + source + as_json > 1:
        raise click.UsageError("give only one of --toml, --source and --json")
    loaded = flowgraphs.load(flowgraph, overrides)
    if source:
        if flowgraph not in flowgraphs.bundled_names() or overrides:
            raise click.UsageError("--source takes a bundled flowgraph's name, and no --set")
        click.echo((document.BUNDLED / f"{flowgraph}.toml").read_text("utf-8"), nl=False)
        return
    assembly = assemble(loaded)
    if not assembly.nodes:  # a node's files and memory need only be on its own host
        assembly.graph._check_memory()
        blocks = assembly.graph.blocks.values()
        # Checking a radio would retune it.
        preflight(block for block in blocks if not plays(block, Role.RADIO))
    described = graph_listing.describe(assembly)
    if plot:
        from ..plots import graph_plot

        pictures.save(graph_plot.draw(described), plot)
    if toml:
        click.echo(graph_listing.as_toml(loaded), nl=False)
    elif as_json:
        print_json(described)
    else:
        graph_listing.print_graph(described, assembly)
