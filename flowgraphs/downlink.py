"""The standard downlink: what ``[link]`` is shorthand for."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..blocks import ChannelSource, SymbolSource
from ..mimo.arrays import antenna_count
from ..mimo.schemes import scheme_info
from ..runtime import Graph, GraphError
from ..runtime.wire import MAX_BYTES
from . import testbed
from .settings import FlowgraphSettings

Tables = dict[str, dict[str, Any]]

# Joined frames grow no larger than this, and stay numerous enough to keep every stage at work.
_JOINED_VECTORS, _JOINED_BYTES, _FEWEST_JOINED = 16384, 16 * 2**20, 8

LIVE_KEYS = (
    "link.snr_db",
    "link.scheme",
    "link.weights",
    "hardware.phase_bits",
    "hardware.ms_phase_bits",
)


def expand(settings: FlowgraphSettings) -> tuple[Tables, list[str]]:
    """The blocks and connections, as a file would list them."""
    link, channel, hardware = settings.link, settings.channel, settings.hardware
    run, payload = settings.run, settings.payload
    ms_chains, bs_chains = settings.chains()
    scheme = scheme_info(link.scheme)
    ms_bits = hardware.phase_bits if hardware.ms_phase_bits is None else hardware.ms_phase_bits
    symbols = link.model_dump(include={"users", "streams", "modulation"})
    known_length = run.frames and channel.coherence_frames and not payload.file
    design = settings.design_options()
    del design["ms_array"]
    blocks: Tables = {
        "channel_source": {
            "type": "channel_source",
            **settings.draw_options(),
            **channel.model_dump(include={"model", "file", "variable", "axes", "normalize"}),
            "doppler": channel.doppler,
            "hold": not channel.coherence_frames,
            "epochs": math.ceil(run.frames / channel.coherence_frames) if known_length else 0,
            "send_paths": scheme.needs_paths,
        },
        "controller": {
            "type": "controller",
            **symbols,
            **design,
            **link.model_dump(
                include={"bs_antennas", "ms_antennas", "estimation_error_db", "target_ber"}
            ),
            "feedback_delay": link.feedback_delay,
        },
        "source": {
            "type": "symbol_source",
            **symbols,
            "frames": run.frames,
            "frame_length": run.frame_length,
            "file": payload.file,
        },
        "precoder": {
            "type": "baseband_precoder",
            "streams": link.users * link.streams,
            "chains": bs_chains,
        },
        "rf": {
            "type": "rf_stage",
            "antennas": link.bs_antennas,
            "chains": bs_chains,
            "phase_bits": hardware.phase_bits,
            "connectivity": hardware.connectivity,
            "digital": scheme.digital,
        },
        "channel": {
            "type": "channel_emulator",
            "users": link.users,
            "bs_antennas": antenna_count(link.bs_antennas),
            "ms_antennas": antenna_count(link.ms_antennas),
            "snr_db": link.snr_db,
        },
    }
    connections = [
        "source -> precoder -> rf -> channel",
        "source.reference -> sink.reference",
        "channel_source -> controller",
        "channel_source -> channel",
        "controller.link -> source",
        "controller.link -> sink",
        "controller.precoder -> precoder",
        *([] if scheme.digital else ["controller.rf -> rf"]),
    ]
    for user in range(link.users):
        blocks[f"combiner{user}"] = {
            "type": "combiner",
            "user": user,
            "antennas": link.ms_antennas,
            "chains": ms_chains,
            "streams": link.streams,
            "phase_bits": ms_bits,
            "digital": scheme.digital,
        }
        connections.append(f"channel.ms{user} -> combiner{user} -> merge.in{user}")
        connections.append(f"controller.ms{user} -> combiner{user}")
    blocks["merge"] = {"type": "merge", "streams": link.users, "width": link.streams}
    blocks["sink"] = {
        "type": "rate_sink",
        **symbols,
        "file": payload.output,
        "force": payload.force,
    }
    connections.append("merge -> sink.in")
    if not settings.is_ideal:
        testbed.extend(settings, blocks, connections)
    return blocks, connections


def check(settings: FlowgraphSettings) -> None:
    """Refuse keys that do not fit together, in the file's own terms."""
    link, channel, payload = settings.link, settings.channel, settings.payload
    settings.chains()
    testbed.check(settings)
    if link.weights is not None and (len(link.weights) != link.users or not any(link.weights)):
        raise GraphError(
            f"link.weights = {link.weights} needs {link.users} numbers, one a user, not all 0"
        )
    if scheme_info(link.scheme).needs_paths and channel.model in ("rayleigh", "file"):
        raise GraphError(
            f'link.scheme = "{link.scheme}" needs the paths of channel.model = "mmwave" or '
            f'"single-path", but it is "{channel.model}"'
        )
    if not 0 <= channel.large_scale[0] <= channel.large_scale[1]:
        raise GraphError(
            f"channel.large_scale = {list(channel.large_scale)} needs 0 <= low <= high"
        )
    if payload.output and not payload.file:
        raise GraphError("payload.output needs payload.file, the file to send")
    if payload.output and payload.file and payload.output.resolve() == payload.file.resolve():
        raise GraphError(f"payload.output would overwrite payload.file, {payload.file}")
    if settings.run.frames_per_epoch:
        raise GraphError("run.frames_per_epoch is not for a [link]: set channel.coherence_frames")
    _check_memory(settings)


def warn_if_weak(settings: FlowgraphSettings, source: ChannelSource) -> None:
    """Warn of a file whose path loss leaves nothing at this SNR, even with the full array gain."""
    if source.model != "file" or source.normalize != "none":
        return
    stored = source.snapshots()
    power_db = 10 * math.log10(max(np.vdot(stored, stored).real / stored.size, 1e-300))
    best_snr_db = power_db + 10 * math.log10(stored[0, 0].size) + settings.link.snr_db
    if power_db < -20 and best_snr_db < -10:
        warnings.warn(
            f"{source.file} has a mean gain of {power_db:.0f} dB, too weak for link.snr_db = "
            f'{settings.link.snr_db:g}; set channel.normalize = "mean" or "per-user"',
            stacklevel=3,
        )


def join_frames(settings: FlowgraphSettings, graph: Graph) -> None:
    """Have the source send several frames of an epoch as one, which spares work in every block.

    No result of the standard blocks depends on frame length. Other blocks' results might, and a
    recording keeps the frames as they are, so only a link with neither is joined.
    """
    run, coherence = settings.run, settings.channel.coherence_frames
    others = settings.blocks or settings.connections or settings.record.directory
    if not (run.join_frames and settings.has_link) or others or settings.payload.file:
        return
    widest = max(edge.format.width for edge in graph.check().edges if edge.format)
    vectors = min(_JOINED_VECTORS, _JOINED_BYTES // (8 * widest))
    most = min(vectors // run.frame_length, run.frames // _FEWEST_JOINED if run.frames else vectors)
    source = graph.blocks["source"]
    assert isinstance(source, SymbolSource)
    source.join = next((n for n in range(most, 1, -1) if coherence % n == 0), 1)
    graph.frames_per_epoch = coherence // source.join


def changed_parameters(old: Tables, new: Tables) -> Mapping[str, Any]:
    """What differs between two expansions, by ``block.parameter``."""
    return {
        f"{name}.{key}": value
        for name, table in new.items()
        for key, value in table.items()
        if old[name][key] != value
    }


def _check_memory(settings: FlowgraphSettings) -> None:
    link, channel, run = settings.link, settings.channel, settings.run
    bs, ms = antenna_count(link.bs_antennas), antenna_count(link.ms_antennas)
    ms_chains, bs_chains = settings.chains()
    paths = channel.clusters * channel.paths if channel.model == "mmwave" else 1
    widths = [bs, link.users * ms, bs_chains, *[link.users * link.streams] * 4]
    frame = 8 * run.frame_length * max(widths)
    matrix = 16 * link.users * ms * bs
    responses = 16 * link.users * paths * (bs + ms)
    message = matrix + responses * scheme_info(link.scheme).needs_paths
    needed = (
        8 * run.frame_length * sum(widths) * (run.queue_frames + 2)
        + (16 + link.feedback_delay) * message
        + 2 * responses
        + 8 * 16 * (bs * bs_chains + link.users * ms * ms_chains)
    )
    sizes = f"link.users = {link.users} with {bs} × {ms} antennas"
    if needed > run.memory_limit_gb * 1e9:
        raise GraphError(
            f"{sizes} and run.frame_length = {run.frame_length} needs about "
            f"{needed / 1e9:,.1f} GB, but run.memory_limit_gb is {run.memory_limit_gb:g}"
        )
    if max(frame, message) > MAX_BYTES:
        cause = f"run.frame_length = {run.frame_length}" if frame > message else sizes
        raise GraphError(
            f"{cause} puts {max(frame, message) >> 20} MiB on an edge at once, "
            f"but the limit is {MAX_BYTES >> 20} MiB"
        )
