"""The blocks that record a graph, and the metadata that each is given."""

from importlib.metadata import version
from pathlib import Path
from typing import Any

from ... import hw
from ...blocks.io import MessageSink, SigMFSink, SigMFSource
from ...blocks.io.sigmf_sinks import SigMFGroupSink
from ...blocks.medium.polarization import polarization_of
from ...blocks.roles import Cast, Role, plays
from ...formats.sigmf.metadata import strict
from ...mimo.arrays import grid, positions
from ...runtime import Block, Graph
from ..record_settings import RecordSettings
from ..settings import LINK_TABLES, SHARED_TABLES, FlowgraphSettings
from .folder import MESSAGES, NAME
from .taps import GROUPS, Tap

_SPEED_OF_LIGHT = 299_792_458.0
_STATION = Role.TRANSMITTER | Role.FRONT_END


def resolved(settings: FlowgraphSettings) -> dict[str, Any]:
    """Every key of the flowgraph, defaults included."""
    emulated = settings.has_link and "air" not in settings.model_fields_set
    used = {*settings.model_fields_set, *(SHARED_TABLES if emulated else ())}
    unused = set(LINK_TABLES) - used
    return settings.model_dump(exclude_none=True, exclude=unused)


def attach(
    graph: Graph,
    settings: FlowgraphSettings,
    directory: Path,
    taps: list[Tap],
    logs: dict[str, str],
    shared: bool,
) -> list[str]:
    """Add the recorders, which write in ``directory``, and return their names.

    Nodes compare the parameters of a ``shared`` graph, so these must then be the same on every
    host: they hold no flowgraph, whose paths may differ, and nothing that is read from a file.
    """
    record = settings.record
    fields = {
        "core:collection": NAME,
        "core:recorder": f"hybd {version('hybd')}",
        "core:hw": _hardware(graph),
        "hybd:seed": graph.seed,
        "hybd:flowgraph": None if shared else strict(resolved(settings)),
    }
    options = record.model_dump(include={"datatype", "full_scale", "per_channel"})
    # Whether the folder may be used is settled for the run as a whole, before any block starts.
    options["force"] = True

    def parameters(tap: Tap) -> dict[str, Any]:
        heard = plays(graph.blocks[tap.block], Role.RADIO)
        about = f"{'Captures' if heard else GROUPS.get(tap.edge, 'Samples')} at {tap.port}"
        about += f". {record.description}" if record.description else ""
        sample_rate, frequency = _labels(graph, record, tap, shared)
        return options | {
            "path": directory / tap.stream,
            "checksum": record.checksums,
            "sample_rate": sample_rate,
            "frequency": frequency,
            "geometry": _geometry(graph, tap, frequency or tap.format.carrier or record.frequency),
            "fields": fields | {"core:description": about, "hybd:port": tap.port},
            # Rounding the reference would change what the link is measured against.
            "datatype": "cf32_le" if tap.edge == "bits" else record.datatype,
        }

    names = []
    for group in _sharing_a_scale(graph, record, taps):
        if len(group) == 1:
            names.append(_add(graph, group[0].stream, SigMFSink(**parameters(group[0]))))
            graph.connect(group[0].port, names[-1])
            continue
        sink = SigMFGroupSink(sinks=list(map(parameters, group)))
        names.append(_add(graph, group[0].edge, sink))
        for number, tap in enumerate(group):
            graph.connect(tap.port, (sink, f"in{number}"))
    if logs:
        # The paths' responses are several times the channel's size, and no receiver needs them.
        omit = {
            log: ["paths"]
            for port, log in logs.items()
            if plays(graph.blocks[port.partition(".")[0]], Role.CHANNEL_SOURCE)
        }
        logger = MessageSink(
            directory=directory / MESSAGES,
            logs=list(logs.values()),
            omit=omit,
            force=True,
            in_place=True,
        )
        names.append(_add(graph, MESSAGES, logger))
        for number, port in enumerate(logs):
            graph.connect(port, (logger, f"in{number}"))
    graph.check()
    return names


def _add(graph: Graph, what: str, block: Block) -> str:
    name = f"record-{what.replace('.', '-')}"[:90]
    while name in graph.blocks:
        name += "_"
    return graph.add(name, block).name


def _sharing_a_scale(graph: Graph, record: RecordSettings, taps: list[Tap]) -> list[list[Tap]]:
    """The taps in groups: where ``ci16_le`` finds its own scale, all that one medium delivers."""
    groups: dict[str, list[Tap]] = {}
    for tap in taps:
        automatic = record.datatype == "ci16_le" and record.full_scale is None
        shares = automatic and plays(graph.blocks[tap.block], Role.MEDIUM)
        groups.setdefault(tap.block if shares else tap.port, []).append(tap)
    return list(groups.values())


def _labels(
    graph: Graph, record: RecordSettings, tap: Tap, shared: bool
) -> tuple[float | None, float | None]:
    """The sample rate and the carrier to state; None leaves it to the stream, which knows."""
    rate, carrier = tap.format.tuning
    if shared and any(isinstance(block, SigMFSource) for block in graph.blocks.values()):
        return record.sample_rate, record.frequency  # Only some hosts may have its file.
    medium = Cast(graph).first(Role.MEDIUM)
    if not carrier and medium and "frequency" not in record.model_fields_set:
        # What comes before an OFDM link's modulator is bound for the same carrier.
        record = record.model_copy(
            update={"frequency": medium.formats["in"].carrier or record.frequency}
        )
    is_labelled = "frequency" in record.model_fields_set or not (carrier and carrier > 0)
    return (
        record.sample_rate or (None if rate else _sample_rate(graph, shared)),
        record.frequency if is_labelled else None,
    )


def _sample_rate(graph: Graph, shared: bool) -> float:
    for block in graph.blocks.values():
        rate = isinstance(block, SigMFSource) and not shared and block.recordings[0].sample_rate
        if rate:
            return max(1.0, rate)
    for block in Cast(graph).every(_STATION):
        if isinstance(block.profile, dict):
            return hw.Profile.model_validate(block.profile).sample_rate_hz
        if not shared:
            return hw.load_profile(str(block.profile)).sample_rate_hz
    return hw.load_profile("ideal").sample_rate_hz


def _geometry(graph: Graph, tap: Tap, frequency: float) -> list[tuple[float, float, float]] | None:
    """The antennas' positions in metres, if the stream has a channel for each antenna."""
    array: Any = graph.blocks[tap.block]
    if plays(array, Role.MEDIUM):
        ends = (
            graph.blocks[c.target] for c in graph.connections if c[:2] == (tap.block, tap.output)
        )
        array = next((block for block in ends if plays(block, Role.FRONT_END)), None)
    elif not plays(array, Role.TRANSMITTER):
        array = None
    if array is None:
        return None
    polarization = polarization_of(Cast(graph), array.antennas)
    metres = positions(array.antennas, polarization) * _SPEED_OF_LIGHT / frequency
    return [(0.0, across, up) for across, up in metres.tolist()]


def _hardware(graph: Graph) -> str:
    stations = {f"The radio at {each.address}": None for each in Cast(graph).every(Role.RADIO)}
    for block in Cast(graph).every(_STATION):
        rows, columns = grid(block.antennas)
        array = f"{columns}-element ULA" if rows == 1 else f"{rows}x{columns} UPA"
        bits = f"{block.phase_bits}-bit" if block.phase_bits else "continuous"
        shifters = "full digital" if block.digital else f"{bits} phase shifters"
        emulated = "ideal" if block.profile == "ideal" else "impaired"
        parts = f"devices at {block.address}" if block.address else f"{emulated} emulated parts"
        text = f"{array}, {block.chains} RF chains, {shifters}, {parts}"
        stations[f"{block.side.upper()}: {text}"] = None
    return "; ".join(stations) or "None: a hybd flowgraph without devices"
