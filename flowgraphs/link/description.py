"""The one description of a link, from which every stage works."""

from dataclasses import asdict, dataclass
from typing import Any, TypeVar

from ... import hw
from ...blocks.control.steering import array_builds
from ...hw.profile import TimingProfile
from ...mimo.arrays import ArraySize, antenna_count
from ...mimo.estimation.plan import TrainingPlan
from ...mimo.schemes import scheme_info
from ...phy import ResourceGrid
from ...phy.ofdm.grid import SLOT_SYMBOLS
from ...runtime.authoring.validation import Settings
from .keys import LinkTables

Table = TypeVar("Table", bound=Settings)

# A slot at the antennas is halved unless it is small, and cut further to stay within this.
_BURST_BYTES = 64e6


@dataclass(frozen=True)
class Joining:
    """How many ``frames`` of an epoch travel as one, and how many ``epochs`` such a frame spans.

    Channels are drawn and designed ``batch`` epochs at a time.
    """

    frames: int = 1
    epochs: int = 1
    batch: int = 1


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
        training: How the BS learns the channel, unless it is told.
        split_receivers: Whether a stage stands between an MS's analog and baseband combiners.
            Otherwise they are one block.
        assessed: Whether the stages must tell an assessor the weights that they realized.
        grid: The resource grid of a wideband link.
        samples_per_symbol: On a single carrier, 1 unless its symbols are shaped into pulses.
        burst_samples: The samples of the burst that each frame is sent in; 0 if there is none.
        joining: What travels together, for speed.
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
    training: TrainingPlan | None = None
    split_receivers: bool = False
    assessed: bool = False
    grid: ResourceGrid | None = None
    samples_per_symbol: int = 1
    burst_samples: int = 0
    joining: Joining = Joining()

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
        table = asdict(self.grid) if self.grid else {}
        return {"ofdm": {k: v for k, v in table.items() if v is not None}} if table else {}

    @property
    def burst(self) -> int:
        """The most OFDM symbols in a frame at the antennas."""
        assert self.grid
        symbol = 8 * self.grid.symbol_samples * max(self.bs_size, self.users * self.ms_size)
        if SLOT_SYMBOLS * symbol <= _BURST_BYTES / 4:
            return SLOT_SYMBOLS
        return max(1, min(int(_BURST_BYTES // symbol), SLOT_SYMBOLS // 2))

    @property
    def samples_per_vector(self) -> float:
        """The time samples in a frame at the antennas, over the data vectors in a frame."""
        if self.grid and (self.burst < SLOT_SYMBOLS or not self.burst_samples):
            return self.burst * self.grid.symbol_samples / self.frame_length
        return self.burst_samples / self.frame_length or 1

    @property
    def sample_rate_hz(self) -> float:
        """At the antennas."""
        if self.grid:
            return self.grid.sample_rate_hz
        return self.samples_per_symbol * self.parts.sample_rate_hz

    @property
    def synchronizes(self) -> bool:
        """Whether each MS must find its own timing."""
        return self.has("sync") or self.parts.ms.timing != TimingProfile()

    @property
    def fades(self) -> bool:
        """Whether one channel changes with time, rather than each epoch drawing its own."""
        channel = self.settings.channel
        return channel.doppler is not None or getattr(channel, "speed_kmh", None) is not None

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
