"""``hybd design``."""

from pathlib import Path
from typing import Any

import click

from ..options import force_option, import_option, json_option, print_json, set_option
from ..sweep_options import check_output


@click.command()
@click.argument("channel_file", type=Path)
@set_option
@click.option("--out", type=Path, metavar="FILE", help="Write the weights as .npz or .mat.")
@import_option
@force_option
@json_option
def design(
    channel_file: Path, overrides: dict[str, Any], out: Path | None, force: bool, as_json: bool
) -> None:
    """Weights, phase codes and rates for your own channel.

    The file is from NumPy, MATLAB, Octave, HDF5, Touchstone or a spreadsheet, and may hold a
    frequency or impulse response. Phases are continuous, and have no codes, unless
    hardware.phase_bits is set:

    \b
    hybd design H.mat --set link.users=8 --set hardware.phase_bits=4 --out weights.mat
    """
    from ...flowgraphs.building import check_fits
    from ...mimo.files.designs import check_design_path
    from ..design import file_link, snapshots

    if out:
        check_design_path(out)
        check_output(out, force, channel_file)
    link = file_link.link_for(channel_file, overrides)
    check_fits(link.flowgraph.settings, link.flowgraph._footprints, streams=False)
    designed = snapshots.design_snapshots(link, keep_weights=bool(out))
    if out:
        designed.write(out)
    if as_json:
        print_json(designed.summary())
    else:
        designed.print()
    if out:
        click.echo(f"weights: {out}", err=as_json)
