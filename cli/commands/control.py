"""``hybd control``."""

from pathlib import Path

import click

from ..options import json_option, print_json, set_option


@click.command()
@click.argument("address")
@set_option
@click.option("--stop", is_flag=True, help="Have the run drain and end.")
@click.option("--keys", type=Path, metavar="DIR", help="The run's folder of CURVE keys.")
@json_option
def control(
    address: str, overrides: dict[str, object], stop: bool, keys: Path | None, as_json: bool
) -> None:
    """Read or change a graph that runs with --control ADDRESS.

    Alone, it prints each block's load and the keys that --set may change.
    """
    from ...runtime import Security
    from ...runtime.cluster.control import request
    from ..reports.run_report import print_blocks
    from ..reports.terminal import say

    security = Security(keys)
    if not (overrides or stop):
        status = request(address, "status", security=security)
        if as_json:
            print_json(status)
            return
        print_blocks(status["blocks"])
        say(f"\nRunning for {status['seconds']:.1f} s. Live keys:")
        for key, value in status["live"].items():
            say(f"  {key} = {'(default)' if value is None else value}")
        return
    epoch = request(address, "set", overrides, security=security) if overrides else None
    if stop:
        request(address, "stop", security=security)
    if as_json:
        print_json({"epoch": epoch, "stopped": stop})
    elif overrides:
        say(f"In force from epoch {epoch}.")
