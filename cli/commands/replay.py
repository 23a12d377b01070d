"""``hybd replay``."""

from pathlib import Path

import click

from ..options import import_option, json_option, print_json


@click.command()
@click.argument("recording", metavar="DIR", type=Path)
@click.option(
    "--from",
    "start",
    metavar="EDGE",
    help="Start at this recorded edge. Default: the MS antennas, or else the furthest upstream.",
)
@click.option(
    "--trust",
    multiple=True,
    metavar="TYPE",
    help="Run blocks of this type, which is not hybd's own, with the recording's parameters.",
)
@click.option("--no-verify", is_flag=True, help="Skip the checksums.")
@click.option("--salvage", is_flag=True, help="Play what there is of a damaged recording.")
@click.option("--profile", is_flag=True, help="Also print each block's load.")
@import_option
@json_option
def replay(
    recording: Path,
    start: str | None,
    trust: tuple[str, ...],
    no_verify: bool,
    salvage: bool,
    profile: bool,
    as_json: bool,
) -> int:
    """Run the receivers again on a recorded run.

    DIR is the folder that `hybd run --record` made, or its collection file or archive.
    """
    from ...flowgraphs.replaying import Replay
    from ..exit_status import INTERRUPTED
    from ..reports.run_report import print_result
    from ..reports.terminal import say
    from ..reports.watching import Interrupts, watch

    recorded = Replay(recording, start=start, trust=trust, verify=not no_verify, salvage=salvage)
    with recorded.start() as running, Interrupts(running) as interrupts:
        result = watch(running)

    if as_json:
        extra = {"complete": recorded.complete, "played": recorded.edges, "live": recorded.live}
        print_json(result.to_dict() | extra)
    else:
        print_result(result, profile=profile)
        bits, errors = recorded.live.get("bits"), recorded.live.get("bit_errors")
        if result.bits and (bits, errors) == (result.bits, result.bit_errors):
            say(f"The same as the live run: {errors:,} errors in {bits:,} bits.")
        elif result.bits and isinstance(bits, int) and isinstance(errors, int):
            say(f"This differs from the live run, which had {errors:,} errors in {bits:,} bits.")
    return INTERRUPTED if interrupts.count else 0
