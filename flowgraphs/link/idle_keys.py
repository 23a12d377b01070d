"""Which keys have no effect on a flowgraph, and why."""

from collections.abc import Iterable, Iterator
from fnmatch import fnmatchcase
from itertools import product
from typing import Any

from ...hw.profile import StationProfile
from ...mimo.arrays import grid
from ...mimo.channels import model_info
from ...mimo.schemes import scheme_info
from .description import Link
from .plan import LinkPlan

#: Keys with spaces between them, in which "*" is a wildcard, and what they have no effect on.
Rules = Iterator[tuple[str, str]]

# The keys of [channel] that do not say how to read a file.
_MODEL_KEYS = (
    *("clusters", "paths", "spread_deg", "large_scale", "elevation_from", "element"),
    *("polarization", "directions", "delay_spread_ns", "squint"),
)
_MOTION_KEYS = ("doppler", "speed_kmh")
_OTHER_KEYS = ("model", "coherence_frames", "normalize", "carrier_ghz")
# The errors that a profile's seed draws, all of which belong to phase shifters.
_SHIFTER_ERRORS = (
    *("phase_error_deg", "gain_error_db", "state_phase_error_deg", "state_gain_error_db"),
    *("stuck_fraction", "drift_deg_per_s"),
)


def idle_keys(keys: Iterable[str], settings: Any, plan: LinkPlan | None) -> dict[str, str]:
    """Those of a flowgraph's dotted ``keys`` that have no effect, each with the reason.

    Where the flowgraph changes a block of the link, the link's keys no longer tell what runs, so
    they are not judged.
    """
    rules = list(_running(settings))
    changed = plan and any(name in plan.wiring.blocks() for name in settings.blocks)
    if plan and not (changed or plan.link.has("air")):  # [air] refuses what it has no use for.
        for find in (_scheme, _knowledge, _channel, _hardware, _frames):
            rules += find(plan.link)
    found: dict[str, str] = {}
    for key, (patterns, why) in product(keys, rules):
        if any(fnmatchcase(key, pattern) for pattern in patterns.split()):
            found.setdefault(key, why + _side_effect(key, plan))
    return found


def _side_effect(key: str, plan: LinkPlan | None) -> str:
    """Parts with any figure of their own count as impaired, and so get pilots by default."""
    if not (plan and key.startswith(("hardware.bs.", "hardware.ms."))):
        return ""
    by_default = _table(plan.link, "link").pilots is None and not plan.link.parts.ideal
    if by_default and plan.link.settings.hardware.profile == "ideal":
        return "; like any figure of the parts, it does switch link.pilots on"
    return ""


def _running(settings: Any) -> Rules:
    run, record = settings.run, settings.record
    if not record.directory:
        yield "record.*", "without record.directory"
    if record.datatype != "ci16_le":
        yield "record.full_scale", 'unless record.datatype is "ci16_le"'
    if not settings.nodes:
        yield "record.node", "without [nodes]"
        if run.placement != "processes":
            yield "run.connect_timeout_s", "on a graph that runs in one process"
        if not run.control:
            yield "run.keys run.insecure", "without [nodes] or run.control"
    if run.placement != "processes":
        yield "run.processes", 'unless run.placement is "processes"'


def _scheme(link: Link) -> Rules:
    keys, scheme = link.settings.link, scheme_info(link.scheme)
    named = f'on link.scheme = "{link.scheme}"'
    if link.digital:
        yield (
            "link.?s_chains hardware.*phase_bits hardware.connectivity",
            f"{named}, which has a chain for each antenna and no phase shifters",
        )
    if scheme.built_in:
        if scheme.name not in ("optimized", "mo-altmin", "wmmse"):
            yield "link.effort", f"{named}, which does not iterate"
        if scheme.name not in ("hybd", "optimized") and (link.digital or not link.training):
            yield "link.codebook", f"{named}, which picks no beams from a codebook"
        if scheme.name == "limited-feedback":
            yield "link.power_allocation", f"{named}, which gives every stream the same power"
        if scheme.needs_paths and all(keys.weights or ()) and not link.has("scheduling"):
            yield "link.weights", f"{named}, which heeds only a weight of 0"
        if 1 in grid(link.ms_antennas):
            yield "link.codebook", "unless link.ms_antennas is a planar array, such as [4, 4]"
    if link.users == 1:
        yield "link.weights", "with only one user"
    if link.has("scheduling") and _table(link, "scheduling").policy != "proportional-fair":
        yield "scheduling.window", 'unless scheduling.policy is "proportional-fair"'


def _knowledge(link: Link) -> Rules:
    channel = link.settings.channel
    if not link.training:
        yield "link.training_vectors link.estimator", 'unless link.csi is "trained"'
    if not link.pilots:
        yield "link.pilot_spacing", "without pilots; link.pilots = true sends them"
    still = channel.model != "file" and 0 in (channel.doppler, _table(link, "channel").speed_kmh)
    if not link.frames_per_epoch or (still and not link.training):
        yield "link.feedback_delay", "on a channel that never changes"


def _channel(link: Link) -> Rules:
    channel = _table(link, "channel")
    named = f'on channel.model = "{channel.model}"'

    def of(keys: Iterable[str]) -> str:
        return " ".join(f"channel.{key}" for key in keys)

    if not link.grid:
        yield (
            of(["delay_spread_ns", "squint", "file_spacing_khz"]),
            "on a narrowband link; ofdm.resource_blocks = 66 makes it wideband",
        )
    if channel.model == "file":
        unread = (key for key in (*_MODEL_KEYS, *_MOTION_KEYS) if key != "polarization")
        yield of(unread), "on channel.file, which has its own paths"
        if channel.file.suffix.lower() == ".npy":
            yield "channel.variable", "on a .npy file, which holds one array"
        needs_carrier = False
    else:
        model, known = model_info(channel.model), (*_MODEL_KEYS, *_MOTION_KEYS, *_OTHER_KEYS)
        reading = (key for key in type(channel).model_fields if key not in known)
        yield of(reading), f'{named}; channel.model = "file" reads a file'
        # A model itself refuses those that it lists as unused.
        yield of(k for k in _MODEL_KEYS if not (model.takes(k) or k in model.unused)), named
        name = model.name if model.built_in else ""
        if name == "rayleigh":
            yield (
                of(["paths", "spread_deg", "elevation_from", "squint"]),
                f"{named}: it has no rays",
            )
            if not link.grid:
                yield "channel.clusters", f"{named} without [ofdm], where it counts the taps"
        if name == "single-path":
            yield of(["clusters", "paths", "delay_spread_ns"]), named
        if name in ("rayleigh", "mmwave") and channel.clusters == 1:
            yield "channel.delay_spread_ns", "with channel.clusters = 1, which has one delay"
        if name and all(grid(size)[0] == 1 for size in (link.bs_antennas, link.ms_antennas)):
            yield "channel.elevation_from", "on linear arrays"
        if name and channel.normalize == "per-user":
            yield "channel.large_scale", 'since channel.normalize = "per-user" takes it out'
        moves = channel.speed_kmh and link.frames_per_epoch
        squints = link.grid and channel.squint and name != "rayleigh"
        needs_carrier = bool(moves or (squints if model.native else model.takes("carrier_ghz")))
    if not link.frames_per_epoch:
        held = (
            "on a channel that channel.coherence_frames = 0 holds still; it only changes the draw"
        )
        yield of(_MOTION_KEYS), held
    # A wideband link tells its carrier to recordings, and to any block that listens in.
    told = link.grid and (_table(link, "record").directory or _table(link, "blocks"))
    if not (needs_carrier or told):
        yield "channel.carrier_ghz", "on a channel that has neither beam squint nor a speed"


def _hardware(link: Link) -> Rules:
    if link.settings.hardware.address:
        if not link.real:
            yield "hardware.profile", "on the parts at hardware.address, which have their own"
        return
    if link.digital or not link.assessed:
        yield (
            "hardware.compare_digital",
            "unless the link is hybrid, and has pilots or a profile",
        )
    if link.digital:
        shifters = (
            *_SHIFTER_ERRORS,
            "insertion_loss_db",
        )
        yield (
            " ".join(["hardware.power.shifter_mw", *(f"hardware.?s.array.{k}" for k in shifters)]),
            f'on link.scheme = "{link.scheme}", which has no phase shifters',
        )
    yield "hardware.?s.array.beam_memory", "on the link, which stores no beams in its arrays"
    stations: dict[str, StationProfile] = {"bs": link.parts.bs, "ms": link.parts.ms}
    for side, station in stations.items():
        array, chains, at = station.array, station.chains, f"hardware.{side}"
        if array.coupling_db is None:
            yield f"{at}.array.coupling_deg", f"without {at}.array.coupling_db"
        if array.backoff_db is None:
            yield f"{at}.array.rapp_smoothness", "without an amplifier that has a backoff_db"
        if not chains.linewidth_hz:
            yield (
                f"{at}.chains.pll_bandwidth_hz {at}.chains.oscillator",
                f"without {at}.chains.linewidth_hz",
            )
        if not chains.converter_bits and chains.headroom_db is None:
            yield f"{at}.chains.agc_vectors", f"without {at}.chains.converter_bits"
    after = link.parts.ms.chains
    has_level = (after.headroom_db, after.dc_offset_db) != (None, None) or after.converter_bits
    if not (after.noise_figure_db or has_level):
        yield (
            "hardware.ms.array.insertion_loss_db",
            "without hardware.ms.chains.noise_figure_db: it weakens signal and noise alike",
        )
    drawn = ("dead_fraction", *_SHIFTER_ERRORS * (not link.digital))
    if not any(getattr(each.array, key) for each in stations.values() for key in drawn):
        yield "hardware.seed", "on parts without random errors; run.seed draws the channels"


def _frames(link: Link) -> Rules:
    payload = link.settings.payload
    if link.has("coding"):
        coding = _table(link, "coding")
        yield "link.modulation link.target_ber", "on a coded link, whose modulation coding.mcs sets"
        if coding.mcs != "adaptive":
            yield "coding.target_bler", 'unless coding.mcs is "adaptive"'
            if coding.transmissions == 1:
                yield "coding.delay", "with a fixed MCS and no HARQ, which need no feedback"
    if link.settings.link.modulation != "adaptive":
        yield "link.target_ber", 'unless link.modulation is "adaptive"'
    if link.grid:
        yield "sync.roll_off", "on a link with [ofdm]"
    if not payload.output:
        yield "payload.force", "without payload.output"
    if not _table(link, "blocks"):  # A listed source takes these two as well.
        if link.grid:
            yield "run.frame_length", "on a link with [ofdm], whose frames are slots"
        if payload.file:
            yield "run.frames", "with payload.file: the run lasts until the file is sent"


def _table(link: Link, name: str) -> Any:
    """A table with the keys that the stages have added to it."""
    return getattr(link.settings, name)
