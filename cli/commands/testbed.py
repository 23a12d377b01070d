"""``hybd testbed``."""

import signal
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ... import system
from ..options import force_option, import_option, json_option, print_json, set_option

if TYPE_CHECKING:
    from ...hw import ArrayCalibration

_MOST_LISTED = 8


@click.group()
def testbed() -> None:
    """Emulate, serve and calibrate hardware."""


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
    from ...hw.emulated import chains as emulated_chains  # noqa: F401
    from ...hw.server import DeviceServer
    from ...mimo.kernels import warm_up
    from ...runtime import Security

    server = DeviceServer(profile, address, Security(keys, insecure))
    warm_up()  # compiling during a client's call could outlast its time-out
    for number in system.stop_signals():
        signal.signal(number, lambda *_: server.stop())
    click.echo(server.address)
    click.echo(f"serving {profile}; run with --set hardware.address={server.address}", err=True)
    server.serve()


@testbed.command()
@click.argument("kit", type=click.Choice(["phaser", "pluto"], case_sensitive=False), metavar="KIT")
@click.option("--beacon-deg", default=20.0, show_default=True, help="Its angle from broadside.")
@click.option(
    "--beacon",
    type=click.Choice(["bursts", "tone", "nothing"]),
    default="bursts",
    show_default=True,
    help="What it sends.",
)
@click.option(
    "--snr-db", default=20.0, show_default=True, help="Its SNR with all antennas combined."
)
@click.option("--carrier-ghz", default=10.525, show_default=True, help="Its carrier.")
@click.option("--offset-hz", type=float, help="Its carrier's error. Default: up to 20 ppm.")
@click.option(
    "--channels", type=click.IntRange(1, 2), help="The Pluto's. Default: 2 in a Phaser, or else 1."
)
@click.option(
    "--profile",
    "parts",
    default="ideal",
    show_default=True,
    help="Gives the array and the receivers the errors of its [ms].",
)
@click.option("--seed", type=click.IntRange(0), default=0, help="Keys the noise and the timing.")
def emulate(
    kit: str,
    beacon_deg: float,
    beacon: Any,
    snr_db: float,
    carrier_ghz: float,
    offset_hz: float | None,
    channels: int | None,
    parts: str,
    seed: int,
) -> None:
    """Serve an emulated kit to libiio, on free loopback ports, until Ctrl-C.

    KIT is "phaser", with a beacon before it, or "pluto", with a cable from its transmitter to its
    receiver. The first line printed is its URI, for hardware.address.
    """
    from ...hw import load_profile
    from ...hw.kit import Beacon, EmulatedPhaser, EmulatedPluto

    emulated: EmulatedPluto
    if kit == "phaser":
        sender = Beacon(beacon_deg, snr_db, beacon, carrier_ghz * 1e9, offset_hz)
        emulated = EmulatedPhaser(sender, load_profile(parts), seed, channels or 2)
        hint = f"hybd run phaser --set 'hardware.address={emulated.uri}'"
    else:
        _refuse_given("a Phaser", "beacon_deg", "beacon", "snr_db", "carrier_ghz", "offset_hz")
        emulated = EmulatedPluto(channels or 1, load_profile(parts), seed)
        hint = "a radio_source block, or hw.open_radio"
    caught: list[int] = []  # A handler that set an Event could wait for its own thread's lock.
    for number in system.stop_signals():
        signal.signal(number, lambda which, _: caught.append(which))
    with emulated:
        click.echo(emulated.uri)
        click.echo(f"emulating a {kit.capitalize()} until Ctrl-C; use it with {hint}", err=True)
        while not caught:
            time.sleep(0.2)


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
    "--rounds",
    default=8,
    show_default=True,
    help="Visits to each shifter's every state; with a beacon, sweeps of the beams.",
)
@click.option("--beacon-deg", type=float, help="For a kit on the air: where its beacon stands.")
@import_option
@force_option
@json_option
def calibrate(
    flowgraph: str,
    overrides: dict[str, Any],
    out: Path,
    snr_db: float,
    rounds: int,
    beacon_deg: float | None,
    force: bool,
    as_json: bool,
) -> None:
    """Measure a flowgraph's arrays over the air, and save a table for hardware.calibration.

    FLOWGRAPH is "testbed" unless given. A profile or an address in its place stands for that
    flowgraph on those parts. "phaser", or a Phaser's address, calibrates it from a beacon.
    """
    from ...flowgraphs import load
    from ...flowgraphs.testbed import calibrate as calibrate_link
    from ...flowgraphs.testbed import calibrate_from_beacon
    from ...formats.outputs import check_output
    from ...hw.drivers import is_libiio_uri
    from ..reports.terminal import print_table, say

    check_output(out, force)
    if key := _hardware_key(flowgraph):
        is_kit = flowgraph.startswith("phaser:") or is_libiio_uri(flowgraph)
        bundled = "phaser" if is_kit else "testbed"
        flowgraph, overrides = bundled, {key: flowgraph} | overrides
    loaded = load(flowgraph, overrides | {"hardware.calibration": None})
    if "air" in loaded.settings.model_fields_set:
        _refuse_given("emulated parts", "snr_db")
        if beacon_deg is None:
            raise ValueError("say where the beacon stands, such as --beacon-deg 0 for broadside")
        table = calibrate_from_beacon(loaded, beacon_deg, rounds)
        table.save(out)
        return _print_antennas(table.bs, out, as_json)
    _refuse_given("a flowgraph with [air], such as phaser", "beacon_deg")
    table = calibrate_link(loaded.settings, snr_db, rounds)
    table.save(out)

    found = {"BS": table.bs.summary(), **{f"MS {k}": ms.summary() for k, ms in enumerate(table.ms)}}
    if as_json:
        return print_json({"table": out, "arrays": [{"array": k, **v} for k, v in found.items()]})
    titles = ("phase, °", "gain, dB", "loss, dB", "coupling, dB", "stuck shifters", "dead antennas")
    print_table(["array", *titles], ([name, *_cells(each)] for name, each in found.items()))
    say(f"\nPhase and gain errors are rms. Run with --set hardware.calibration={out}")
    return None


def _refuse_given(meant_for: str, *options: str) -> None:
    context = click.get_current_context()
    for option in options:
        if context.get_parameter_source(option) is click.core.ParameterSource.COMMANDLINE:
            raise ValueError(f"--{option.replace('_', '-')} is only for {meant_for}")


def _print_antennas(entry: "ArrayCalibration", out: Path, as_json: bool) -> None:
    """What a calibration from a beacon found."""
    import numpy as np

    from ..reports.terminal import print_table, say

    assert entry.errors is not None
    errors = entry.errors[entry.capabilities.connections][:, 0]
    gains_db, phases_deg = 20 * np.log10(np.abs(errors)), np.angle(errors, deg=True)
    dead = entry.dead_antennas.tolist()
    if as_json:
        found = {"gain_db": gains_db, "phase_deg": phases_deg, "dead_antennas": dead}
        return print_json({"table": out, "serial": entry.capabilities.serial, **found})
    rows = (
        [str(number), f"{gain:z.1f}", "dead" if number in dead else f"{phase:z.1f}"]
        for number, (gain, phase) in enumerate(zip(gains_db, phases_deg, strict=True))
    )
    print_table(["antenna", "gain, dB", "phase, °"], rows)
    return say(f"\nEach includes its chain's. Run with --set hardware.calibration={out}")


def _hardware_key(word: str) -> str | None:
    """The key that ``word`` is a value of, if it names parts and not a flowgraph."""
    from ...hw.drivers import is_uri
    from ...hw.profile import bundled_profiles
    from ...mimo.files import read_toml

    if is_uri(word):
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
