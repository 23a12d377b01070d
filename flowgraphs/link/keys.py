"""The tables that several stages of the link share. A stage may add keys, or tables, of its own."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, field_validator

from ...blocks.parameter_types import (
    ArraySize,
    Carrier,
    ChannelModel,
    Codebook,
    Connectivity,
    Count,
    Decibels,
    Delay,
    Directions,
    Doppler,
    Element,
    Modulation,
    Normalization,
    PhaseBits,
    Polarization,
    PowerAllocation,
    Scheme,
    Weights,
)
from ...hw import Profile
from ...hw.drivers import find_driver
from ...hw.profile import bundled_profiles, changed_profile, load_profile
from ...mimo.schemes import check_sizes
from ...runtime import Block
from ...runtime.parameters import declared
from ...runtime.validation import Settings
from ..run_settings import RunSettings

MAX_USERS = 256
PROFILE_KEYS = ("bs", "ms", "power", "seed", "sample_rate_hz")


class Table(Settings):
    """A table whose keys are named as the parameters that they become."""

    def given_to(self, kind: type[Block]) -> dict[str, Any]:
        """Those keys that are parameters of this block type."""
        return self.model_dump(include=set(declared(kind)))


class LinkSettings(Table):
    """Sizes, scheme and modulation."""

    users: int = Field(8, ge=1, le=MAX_USERS, description="Mobile stations, K.")
    streams: Count = Field(2, description="Streams for each user, N_S.")
    bs_antennas: ArraySize = Field(256, description="A number is a ULA, [rows, columns] a UPA.")
    ms_antennas: ArraySize = Field(16, description="The same, at each MS.")
    ms_chains: Count | None = Field(None, description="RF chains at each MS. Default: streams.")
    bs_chains: Count | None = Field(
        None, description="RF chains at the BS. Default: users × ms_chains."
    )
    scheme: Scheme = Field(
        "hybd",
        description="Hybrid: hybd, optimized, phased-zf, mo-altmin, sparse or limited-feedback. "
        "Full-digital: mrt, zf, rzf, bd or wmmse. Or a registered name.",
    )
    snr_db: Decibels = Field(
        0.0, description="Total transmit power over the noise power at one antenna."
    )
    modulation: Modulation = Field("qpsk", description="What the streams carry.")
    target_ber: float = Field(
        1e-3, gt=0, lt=0.5, description="The BER that adaptive modulation keeps each stream under."
    )
    weights: Weights | None = Field(
        None, description="Each user's weight in the sum rate. Default: all 1."
    )
    power_allocation: PowerAllocation = Field(
        "water-filling",
        description="The scheme shares the power, and may switch weak streams off; "
        "or every stream gets the same.",
    )
    codebook: Codebook = Field("dft", description="The MS beams of hybd; dft-2d suits a UPA.")
    effort: float = Field(
        1.0, ge=0, le=1000, description="Scales the iterations of optimized, mo-altmin and wmmse."
    )
    estimation_error_db: Decibels | None = Field(
        None, description="The normalized error of the channel that the design sees. Default: none."
    )
    feedback_delay: Delay = Field(0, description="Epochs from knowing a channel to using it.")


class ChannelSettings(Table):
    """The channel, and how long each one lasts."""

    model: ChannelModel = Field(
        "mmwave",
        description='rayleigh, mmwave, single-path, cdl-a to cdl-e, a registered name, or "file", '
        "which giving a file alone selects.",
    )
    coherence_frames: int = Field(
        1, ge=0, description="Frames in an epoch; 0 holds one channel for the whole run."
    )
    doppler: Doppler | None = Field(
        None,
        description="A model's largest Doppler shift times an epoch's duration. "
        "Default: each epoch is drawn anew.",
    )
    file: Path | None = Field(
        None, description="One channel or a series of snapshots, which repeats."
    )
    variable: str | None = Field(None, description="Which array, where the file has several.")
    axes: str | list[str] | None = Field(
        None, description='The file\'s axes, where they are ambiguous, such as "ms,bs,users".'
    )
    normalize: Normalization = Field(
        "none", description="Scale each snapshot, or each of its users, to unit mean power."
    )
    clusters: int = Field(8, ge=1, le=1000, description="Scattering clusters of mmwave.")
    paths: int = Field(10, ge=1, le=1000, description="Paths in each cluster.")
    spread_deg: float = Field(7.5, ge=0, description="The angle spread in a cluster, in degrees.")
    large_scale: tuple[float, float] = Field(
        (0.5, 1.5), description="The range of each user's large-scale gain β."
    )
    elevation_from: Literal["horizon", "zenith"] = Field(
        "horizon", description="Where a UPA's elevation angles are centred."
    )
    carrier_ghz: Carrier = Field(28.0, description="Sets squint, Doppler shifts and umi's model.")
    element: Element = Field(
        "isotropic", description="The BS's antennas in a 3GPP model. The pattern adds its gain."
    )
    polarization: Polarization = Field(
        "single", description="In a 3GPP model, dual makes each two antennas a crossed pair."
    )
    directions: Directions = Field(
        "sector", description="Each user of a CDL has mean azimuths of its own, or the table's."
    )


class HardwareSettings(Table):
    """Phase shifters and RF chains."""

    phase_bits: PhaseBits = Field(0, description="Shifter resolution; 0 is continuous phase.")
    ms_phase_bits: PhaseBits | None = Field(None, description="At the MSs. Default: phase_bits.")
    connectivity: Connectivity = Field(
        "full", description="Every BS chain reaches every antenna, or each its own subarray."
    )
    profile: str = Field("ideal", description="The parts: ideal, typical, low-cost, or a file.")
    bs: dict[str, Any] = Field(
        {}, description="Changes to the profile's [bs], such as hardware.bs.array.backoff_db."
    )
    ms: dict[str, Any] = Field(
        {}, description="Changes to its [ms], such as hardware.ms.chains.converter_bits."
    )
    power: dict[str, Any] = Field({}, description="Changes to its [power].")
    seed: int | None = Field(None, description="In place of its seed: other parts of that type.")
    sample_rate_hz: float | None = Field(None, description="In place of its sample rate.")
    address: str | None = Field(
        None,
        description="Use the devices of `hybd testbed serve`, or of a driver, at this URI.",
    )
    calibration: Path | None = Field(None, description="A table from `hybd testbed calibrate`.")

    @field_validator("profile")
    @classmethod
    def _bundled_in_any_case(cls, name: str) -> str:
        return (
            name.lower()
            if name.lower() in bundled_profiles() and not Path(name).is_file()
            else name
        )

    @field_validator("address")
    @classmethod
    def _is_uri(cls, address: str | None) -> str | None:
        if address is not None and "://" not in address:
            raise ValueError("should be a URI, such as tcp://127.0.0.1:5750")
        return address

    @cached_property
    def served_profile(self) -> Profile | None:
        """The profile of the devices at ``address``, if they are emulated. It is asked for once."""
        return getattr(find_driver(self.address), "profile", None) if self.address else None

    def profile_changes(self) -> dict[str, Any]:
        """The keys of the profile that are set here, dotted."""
        return dotted(self.model_dump(include=set(PROFILE_KEYS), exclude_none=True))

    def parts(self, served: Profile | None = None) -> Profile:
        """The profile with those changes, unless the parts are a server's."""
        changes = self.profile_changes()
        if served and changes:
            raise ValueError(
                f"hardware.{next(iter(changes))} cannot change the parts at {self.address}; "
                "put it in the profile that `hybd testbed serve` is given"
            )
        return served or changed_profile(load_profile(self.profile), changes, "hardware.")


class PayloadSettings(Settings):
    """A file to send in place of random bits. The run lasts until it is sent."""

    file: Path | None = Field(None, description="The file to send.")
    output: Path | None = Field(None, description="Where to write what was received.")
    force: bool = Field(False, description="Replace the output if it exists.")


class LinkTables(Settings):
    """The tables of a flowgraph from which a link is planned."""

    link: LinkSettings = Field(default_factory=LinkSettings)
    channel: ChannelSettings = Field(default_factory=ChannelSettings)
    hardware: HardwareSettings = Field(default_factory=HardwareSettings)
    payload: PayloadSettings = Field(default_factory=PayloadSettings)
    run: RunSettings = Field(default_factory=RunSettings)

    def chains(self) -> tuple[int, int]:
        """The RF chains at each MS and at the BS, or a ValueError if the sizes are impossible."""
        sizes = {"users", "streams", "bs_antennas", "ms_antennas", "ms_chains", "bs_chains"}
        return check_sizes(
            self.link.scheme,
            **self.link.model_dump(include=sizes),
            connectivity=self.hardware.connectivity,
        )


def dotted(tables: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """The values of nested tables, by their dotted keys."""
    keys: dict[str, Any] = {}
    for name, value in tables.items():
        keys |= (
            dotted(value, f"{prefix}{name}.") if isinstance(value, dict) else {prefix + name: value}
        )
    return keys
