"""``hybd testbed``."""

import signal
from pathlib import Path
from typing import Any

import click

from ..options import force_option, import_option, json_option, print_json, set_option

_MOST_LISTED = 8


@click.group()
def testbed() -> None:
    """Serve and calibrate emulated hardware."""


@testbed.command()
@click.argument("name", required=False)
def profile(name: str | None) -> None:
    """List the bundled profiles; or check one, or a file, and print it to copy."""
    from ...hw.profile import bundled_profiles, load_profile, profile_path
    from ...mimo.files import read_text

    if name is None:
        for each in bundled_profiles():
            click.echo(f"{each:10}{load_profile(each).description}")
        return
    load_profile(name)
    click.echo(read_text(profile_path(name)), nl=False)


@testbed.command()
@click.argument("profile")
@click.option(
    "--address",
    default="tcp://127.0.0.1:5750",
    show_default=True,
    metavar="ADDRESS",
    help="Where to listen; the port * takes any free one.",
)
@click.option("--keys", type=Path, metavar="DIR", help='CURVE keys, with one named "testbed".')
@click.option("--insecure", is_flag=True, help="Listen beyond loopback without keys.")
@import_option
def serve(profile: str, address: str, keys: Path | None, insecure: bool) -> None:
    """Run the devices of PROFILE, or of a driver's URI, until Ctrl-C.

    It prints its address when it is ready. A flowgraph uses it as hardware.address.
    """
    from ...hw import emulated_array, emulated_chains  # noqa: F401
    from ...hw.server import DeviceServer
    from ...mimo.kernels import warm_up
    from ...runtime import Security

    server = DeviceServer(profile, address, Security(keys, insecure))
    warm_up()  # compiling during a client's call could outlast its time-out
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: server.stop())
    click.echo(server.address)
    click.echo(f"serving {profile}; run with --set hardware.address={server.address}", err=True)
    server.serve()


@testbed.command()
@click.argument("flowgraph", default="testbed")
@set_option
@click.option(
    "--out",
    type=Path,
    default="calibration.npz",
    show_default=True,
    metavar="FILE",
    help="The table.",
)
@click.option("--snr-db", default=20.0, show_default=True, help="The SNR of one probe reading.")
@click.option(
    "--rounds", default=8, show_default=True, help="Visits to each shifter's every state."
)
@import_option
@force_option
@json_option
def calibrate(
    flowgraph: str,
    overrides: dict[str, Any],
    out: Path,
    snr_db: float,
    rounds: int,
    force: bool,
    as_json: bool,
) -> None:
    """Measure a flowgraph's arrays over the air, and save a table for hardware.calibration.

    FLOWGRAPH is "testbed" unless given. A profile or an address in its place stands for that
    flowgraph on those parts.
    """
    from ...flowgraphs import load
    from ...flowgraphs.testbed import calibrate as calibrate_link
    from ..terminal import print_table, say

    if out.exists() and not force:
        raise ValueError(f"{out} exists; --force replaces it")
    if not out.parent.is_dir():
        raise ValueError(f"{out} cannot be written: there is no such folder")
    if key := _hardware_key(flowgraph):
        flowgraph, overrides = "testbed", {key: flowgraph} | overrides
    settings = load(flowgraph, overrides | {"hardware.calibration": None}).settings
    table = calibrate_link(settings, snr_db, rounds)
    table.save(out)

    found = {"BS": table.bs.summary(), **{f"MS {k}": ms.summary() for k, ms in enumerate(table.ms)}}
    if as_json:
        return print_json({"table": out, "arrays": [{"array": k, **v} for k, v in found.items()]})
    titles = ("phase, °", "gain, dB", "loss, dB", "coupling, dB", "stuck shifters", "dead antennas")
    print_table(["array", *titles], ([name, *_cells(each)] for name, each in found.items()))
    say(f"\nPhase and gain errors are rms. Run with --set hardware.calibration={out}")
    return None


def _hardware_key(word: str) -> str | None:
    """The key that ``word`` is a value of, if it names parts and not a flowgraph."""
    from ...hw.profile import bundled_profiles
    from ...mimo.files import read_toml

    if "://" in word:
        return "hardware.address"
    is_file = Path(word).is_file()
    if {"bs", "ms", "power"} & read_toml(word).keys() if is_file else word in bundled_profiles():
        return "hardware.profile"
    return None


def _cells(found: dict[str, Any]) -> list[str]:
    figures = ("phase_error_deg", "gain_error_db", "insertion_loss_db", "coupling_db")
    dead = found["dead_antennas"]
    more = f" and {len(dead) - _MOST_LISTED} more" if len(dead) > _MOST_LISTED else ""
    return [
        *("–" if found[key] is None else f"{found[key]:z.1f}" for key in figures),
        str(len(found["stuck_shifters"])),
        ", ".join(map(str, dead[:_MOST_LISTED])) + more or "–",
    ]
