"""The one description of a link, from which every stage works."""

import math
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, TypeVar

from ... import hw
from ...blocks.control.steering import array_builds
from ...blocks.station.bursts import (
    MOST_PILOT_SPACING,
    Format,
    LinkBursts,
    burst_parts,
    training_bursts,
)
from ...blocks.station.layout import Layout
from ...hw.profile import TimingProfile
from ...mimo.arrays import ArraySize, antenna_count
from ...mimo.estimation.plan import TrainingPlan
from ...mimo.schemes import scheme_info
from ...phy import ResourceGrid
from ...phy.ofdm.grid import SLOT_SYMBOLS
from ...phy.slot_format import SlotFormat
from ...runtime.authoring.validation import Settings
from ...runtime.stream.clock import Clock
from .keys import LinkTables

Table = TypeVar("Table", bound=Settings)

# A slot at the antennas is halved unless it is small, and cut further to stay within this.
_BURST_BYTES = 64e6
# More would overflow a float. No run gets that far, and a frame of that size is refused.
_MOST_VECTORS = 10**300


@dataclass(frozen=True)
class Link:
    """The settings, resolved: defaults are filled in, and what follows from them is worked out.

    Attributes:
        settings: The keys as they were given. Where a field below differs, the field holds.
        digital: Whether there is a chain for each antenna, and no phase shifters.
        parts: The figures of the hardware, with the flowgraph's changes to the profile.
        real: Whether the parts are real ones, of which ``parts`` is only the data sheet.
        frame_length: The data vectors in a frame.
        frame_keys: The keys that set it, for an error about its size.
        frames_per_epoch: 0 holds one channel for the whole run.
        pilots: Whether the receivers learn their equalizers, and are not told them.
        pilot_spacing: The data vectors before each tracking pilot, or 0 for none.
        training: How the BS learns the channel, unless it is told.
        scheduling: The controller's ``served``, ``rule`` and ``window``, if it picks its users.
        feedback_slots: The round trip of a coded link's feedback; None if it is not coded.
        settling_frames: How long a run must be for its figures to be typical.
        split_receivers: Whether a stage stands between an MS's analog and baseband combiners.
            Otherwise they are one block.
        assessed: Whether the stages must tell an assessor the weights that they realized.
        grid: The resource grid of a wideband link.
        samples_per_symbol: On a single carrier, 1 unless its symbols are shaped into pulses.
        sync: The ``preamble``, ``lead_in`` and ``roll_off`` of the burst that each frame is sent
            in, if there is one.
    """

    settings: LinkTables
    users: int
    streams: int
    bs_antennas: ArraySize
    ms_antennas: ArraySize
    bs_chains: int
    ms_chains: int
    scheme: str
    digital: bool
    snr_db: float
    phase_bits: int
    ms_phase_bits: int
    connectivity: str
    parts: hw.Profile
    real: bool
    frame_length: int
    frame_keys: str
    frames_per_epoch: int
    pilots: bool = False
    pilot_spacing: int = 0
    training: TrainingPlan | None = None
    scheduling: dict[str, Any] = field(default_factory=dict)
    feedback_slots: int | None = None
    settling_frames: int = 0
    split_receivers: bool = False
    assessed: bool = False
    grid: ResourceGrid | None = None
    samples_per_symbol: int = 1
    sync: dict[str, Any] | None = None

    @classmethod
    def of(cls, settings: LinkTables, ask_devices: bool = True) -> "Link":
        """The description before any stage has added to it. Impossible sizes are refused.

        Without ``ask_devices``, those at ``hardware.address`` are taken to be real.
        """
        link, hardware, length = settings.link, settings.hardware, settings.run.frame_length
        ms_chains, bs_chains = settings.chains()
        served = hardware.served_profile if ask_devices else None
        bits, ms_bits = hardware.phase_bits, hardware.ms_phase_bits
        digital = scheme_info(link.scheme).digital
        return cls(
            settings,
            users=link.users,
            streams=link.streams,
            bs_antennas=link.bs_antennas,
            ms_antennas=link.ms_antennas,
            bs_chains=bs_chains,
            ms_chains=ms_chains,
            scheme=link.scheme,
            digital=digital,
            snr_db=link.snr_db,
            phase_bits=bits,
            ms_phase_bits=bits if ms_bits is None else ms_bits,
            connectivity="full" if digital else hardware.connectivity,
            parts=hardware.parts(served),
            real=bool(hardware.address) and served is None,
            frame_length=length,
            frame_keys=f"run.frame_length = {length}",
            frames_per_epoch=settings.channel.coherence_frames,
        )

    def has(self, table: str) -> bool:
        """Whether the flowgraph has a table of this name."""
        return table in self.settings.model_fields_set

    def keys(self, kind: type[Table]) -> Table:
        """The table that holds these keys of a stage."""
        return next(table for _, table in self.settings if isinstance(table, kind))

    @property
    def bs_size(self) -> int:
        """The number of antennas at the BS."""
        return antenna_count(self.bs_antennas)

    @property
    def ms_size(self) -> int:
        """The number of antennas at each MS."""
        return antenna_count(self.ms_antennas)

    @property
    def all_streams(self) -> int:
        return self.users * self.streams

    @property
    def on_grid(self) -> dict[str, Any]:
        """The parameter ``ofdm`` of a wideband block, or nothing on a narrowband link."""
        if self.grid is None:
            return {}
        table = _set_fields(self.grid, ResourceGrid)
        if self.grid.pilot_places:
            table["pilot_places"] = list(self.grid.pilot_places)
        return {"ofdm": table}

    @property
    def in_training(self) -> dict[str, Any]:
        """The parameter ``training`` of a block that takes part, or nothing without training."""
        return {"training": _set_fields(self.training, TrainingPlan)} if self.training else {}

    @cached_property
    def layout(self) -> Layout:
        """Where its pilots lie."""
        sizes = self.users, self.streams, self.ms_chains
        if self.grid or not self.pilots:
            return Layout(*sizes, self.grid, training=self.training)
        if self.synchronizes:  # A burst has pilots for its phase, so only motion needs more.
            spacing = self.pilot_spacing * self.moves
            return Layout(*sizes, None, spacing, 0, self.frame_length, self.training)
        guard = self.parts.settling_vectors
        return Layout(*sizes, None, self.pilot_spacing, guard, None, self.training)

    @property
    def in_bursts(self) -> dict[str, Any]:
        """The parameters of a framer and a synchronizer."""
        assert self.sync
        if self.grid:
            return self.on_grid | {key: self.sync[key] for key in ("preamble", "lead_in")}
        spacing = min(self.pilot_spacing or MOST_PILOT_SPACING, MOST_PILOT_SPACING)
        return self.sync | {"payload": sum(self.layout.slot), "pilot_spacing": spacing}

    @cached_property
    def burst_format(self) -> Format | None:
        return LinkBursts(**self.in_bursts).layout if self.sync else None

    @cached_property
    def slot_format(self) -> SlotFormat:
        """What each part of its time on the air is for."""
        if not (self.sync and self.burst_format):
            return self.layout.format
        training = training_bursts(self.training, self.grid, **self.sync) if self.training else []
        return self.layout.format + burst_parts(self.burst_format, training)

    @property
    def bandwidth_hz(self) -> float:
        """That of the occupied subcarriers, or a single carrier's symbol rate."""
        return self.grid.bandwidth_hz if self.grid else self.parts.sample_rate_hz

    @property
    def clock(self) -> Clock:
        """The time of each frame and each epoch's lead."""
        form, band = self.slot_format, self.bandwidth_hz
        # A held epoch has no end, so its frames share a whole period of the pilots.
        frames = self.frames_per_epoch or self.layout.slot[0]
        data = min(frames * self.frame_length, _MOST_VECTORS)
        whole, payload = (each.in_slots(data) / frames for each in (form, self.layout.format))
        clock = Clock(whole / band, self.frame_length, form.in_lead() / band, payload / whole)
        if not (self.grid and self.grid.long_prefix):
            return clock
        lengths = self.grid.symbol_lengths
        longer = (lengths[0] - lengths[-1]) / self.grid.sample_rate_hz
        return clock._replace(longer_seconds=longer, longer_per_frame=SLOT_SYMBOLS / len(lengths))

    @property
    def symbols_per_frame(self) -> int:
        """The most OFDM symbols in a frame at the antennas."""
        assert self.grid
        symbol = 8 * self.grid.symbol_samples * max(self.bs_size, self.users * self.ms_size)
        if SLOT_SYMBOLS * symbol <= _BURST_BYTES / 4:
            return SLOT_SYMBOLS
        return max(1, min(int(_BURST_BYTES // symbol), SLOT_SYMBOLS // 2))

    @property
    def samples_per_vector(self) -> float:
        """The time samples in a frame at the antennas, over the data vectors in a frame."""
        if self.grid and (self.symbols_per_frame < SLOT_SYMBOLS or not self.burst_format):
            return self.symbols_per_frame * self.grid.symbol_samples / self.frame_length
        return self.burst_format.length / self.frame_length if self.burst_format else 1

    @property
    def sample_rate_hz(self) -> float:
        """At the antennas."""
        if self.grid:
            return self.grid.sample_rate_hz
        return self.samples_per_symbol * self.parts.sample_rate_hz

    @property
    def occupancy(self) -> float:
        """The vectors for each sample at the antennas, and so the part of the noise in the band."""
        return self.grid.occupancy if self.grid else 1 / self.samples_per_symbol

    @property
    def is_coded(self) -> bool:
        return self.feedback_slots is not None

    @property
    def synchronizes(self) -> bool:
        """Whether each MS must find its own timing."""
        return self.has("sync") or self.parts.ms.timing != TimingProfile()

    @property
    def fades(self) -> bool:
        """Whether one channel changes with time, rather than each epoch drawing its own."""
        channel = self.settings.channel
        return channel.doppler is not None or channel.speed_kmh is not None

    @property
    def moves(self) -> bool:
        """Whether the channel changes within an epoch."""
        channel = self.settings.channel
        speed = channel.doppler or channel.speed_kmh
        return bool(speed and self.frames_per_epoch and channel.model != "file")

    @property
    def front_end(self) -> dict[str, Any]:
        """The parameters that say which devices a station has, whatever its side."""
        hardware, parts = self.settings.hardware, self.parts
        if self.samples_per_symbol > 1 and not parts.is_default:
            parts = parts.model_copy(update={"sample_rate_hz": self.sample_rate_hz})
        is_told = hardware.address and (self.grid or self.samples_per_symbol > 1)
        return {
            "digital": self.digital,
            # The figures themselves, so that a worker or a replay needs no file and no server.
            "profile": "ideal" if parts.is_default else parts.figures(),
            "address": hardware.address,
            "calibration": hardware.calibration,
            "sample_rate_hz": self.sample_rate_hz if is_told else None,
        }

    @property
    def ms_front_end(self) -> dict[str, Any]:
        """The parameters of an MS's analog combiner, for whichever block holds it."""
        # The noise in a time sample includes what lies outside the signal's band.
        snr_db = self.snr_db + 10 * math.log10(self.occupancy)
        noise = {"snr_db": snr_db} if self.parts.ms.chains.noise_figure_db else {}
        sizes = {"antennas": self.ms_antennas, "chains": self.ms_chains}
        listens = self.on_grid | self.in_training | {"sync": self.sync} if self.training else {}
        return {**sizes, "phase_bits": self.ms_phase_bits, **self.front_end, **noise, **listens}

    @property
    def has_parts(self) -> bool:
        """Whether the flowgraph says anything of the parts but their sizes and resolution."""
        hardware = self.settings.hardware
        return bool(hardware.address or hardware.calibration or not self.parts.is_default)

    @property
    def arrays(self) -> tuple[hw.ArrayCapabilities, hw.ArrayCapabilities]:
        """How the BS's array and each MS's are built."""
        return array_builds(
            bs_antennas=self.bs_antennas,
            ms_antennas=self.ms_antennas,
            bs_chains=self.bs_chains,
            ms_chains=self.ms_chains,
            phase_bits=self.phase_bits,
            ms_phase_bits=self.ms_phase_bits,
            connectivity=self.connectivity,
        )


def _set_fields(value: Any, kind: type) -> dict[str, Any]:
    """A dataclass as a table, without the fields that are None or false as they are by default."""
    table = {each.name: (getattr(value, each.name), each.default) for each in fields(kind)}
    return {key: own for key, (own, default) in table.items() if own or own != default}
