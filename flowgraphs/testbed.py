"""Calibrating the arrays of a flowgraph's link."""

from contextlib import ExitStack
from typing import Any

from .. import hw
from ..blocks.roles import Cast, Role
from ..runtime import GraphError
from .blueprint import Blueprint
from .link.plan import LinkPlan
from .settings import FlowgraphSettings


def calibrate(settings: FlowgraphSettings, snr_db: float = 20.0, rounds: int = 8) -> hw.Calibration:
    """Take the link's arrays to an antenna range, one by one. Each candidate has one."""
    link = LinkPlan(settings).link
    if link.digital:
        raise GraphError(f'link.scheme = "{link.scheme}" has no phase shifters to calibrate')
    bs, ms = link.arrays
    entries = []
    for number, build in enumerate([bs, *[ms] * link.users]):
        with hw.open_array(
            settings.hardware.address or link.parts,
            side="ms" if number else "bs",
            index=max(0, number - 1),
            antennas=(build.rows, build.antennas // build.rows),
            chains=build.chains,
            phase_bits=build.phase_bits,
            connectivity=build.connectivity,
        ) as array:
            effort: dict[str, Any] = {"snr_db": snr_db, "rounds": rounds}
            seed = [settings.run.seed, number]
            entries.append(hw.calibrate(array, receiving=number > 0, seed=seed, **effort))
    return hw.Calibration(entries[0], tuple(entries[1:]))


def calibrate_from_beacon(flowgraph: Blueprint, beacon_deg: float, rounds: int) -> hw.Calibration:
    """Measure the array of a flowgraph with ``[air]``. It is the table's one array."""
    tracker = Cast(flowgraph.graph()).first(Role.RADIO)
    tracker.preflight()
    with ExitStack() as stack:
        array, radio = tracker.open(stack)
        adjust_gain = tracker.gain_db is None
        entry = hw.calibrate_from_beacon(
            array, radio, beacon_deg, rounds=rounds, adjust_gain=adjust_gain
        )
    return hw.Calibration(entry, ())
