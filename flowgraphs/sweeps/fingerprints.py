"""Which journals a sweep may resume from: those whose batches are the ones that it would make."""

import hashlib
import json
import re
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any, NamedTuple

from ... import hw
from ...blocks.roles import Cast, Role, plays
from ...mimo.schemes import scheme_info
from ...runtime import Graph
from .points import Point

_FIRST_RELEASE = "0.1.0"


class Fingerprints(NamedTuple):
    """``accepted`` has the sweep's own first. The ``outdated`` gave other numbers for it."""

    accepted: list[str]
    outdated: list[str]


def fingerprints(
    points: Sequence[Point], streams: bool, channels: list[str], code: list[str]
) -> Fingerprints:
    """This sweep's own, and release 0.1's, which is accepted if it gave the same numbers.

    ``channels`` has the digests of its channel files, and ``code`` the source of the user's
    schemes. The draws and the error count are left out: raising them extends a finished sweep.
    """
    keys = [(point.flowgraph.to_dict(), point.closed_form) for point in points]
    identity = [streams, channels, code, keys]
    graphs = [point.flowgraph.graph() for point in points] if streams else []
    own = _digest([version("hybd"), *identity, [_parts(graph) for graph in graphs]])
    released = _digest([_FIRST_RELEASE, *identity])
    if any(map(_was_corrected, graphs)) or _runs_optimized(points, graphs, code):
        return Fingerprints([own], [released])
    return Fingerprints([own, released], [])


def _digest(identity: list[Any]) -> str:
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()


def _parts(graph: Graph) -> Any:
    """What the files of a profile and of a calibration table hold, and not only their names."""
    station = Cast(graph).first(Role.TRANSMITTER)
    table = station and station.calibration
    return station and [station.profile, table and hashlib.sha256(table.read_bytes()).hexdigest()]


def _runs_optimized(points: Sequence[Point], graphs: list[Graph], code: list[str]) -> bool:
    """Whether a design comes from ``optimized``, whose search differs from release 0.1's."""
    names = {point.flowgraph.settings.link.scheme for point in points}
    names |= {each.scheme for graph in graphs for each in Cast(graph).every(Role.CONTROLLER)}
    schemes = map(scheme_info, names)
    # A user's scheme may call it.
    called = any(re.search("[\"']optimized[\"']", source) for source in code)
    return called or any(each.built_in and each.name == "optimized" for each in schemes)


def _was_corrected(graph: Graph) -> bool:
    """Whether release 0.1 measured something else on this graph."""
    cast = Cast(graph)
    for controller in cast.every(Role.CONTROLLER):
        unsure = controller.estimation_error_db is not None or controller.feedback_delay
        told = any(c.target == controller.name and c.input == "channel" for c in graph.connections)
        if controller.modulation == "adaptive" and unsure and told:
            return True
        if not told and not scheme_info(controller.scheme).built_in:  # trained, and then given BD
            return True
    for assessor in cast.every(Role.ASSESSOR):  # whose formula took the standard source's channel
        if not plays(cast.feeding(assessor, "channel"), Role.CHANNEL_SOURCE):
            return True
    for station in cast.every(Role.TRANSMITTER | Role.FRONT_END):
        part: hw.profile.StationProfile = getattr(station.parts, station.side)
        if part.chains.converter_bits and part.chains.headroom_db is None:
            return True
        if 0 < part.chains.converter_bits <= 3:  # whose measured rate had no ceiling
            return True
        if station.digital and part.array.impairs_antennas:
            return True
    return False
