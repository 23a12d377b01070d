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
from ...formats.outputs import is_same_file
from ...hw import Profile
from ...hw.drivers import find_driver, is_uri
from ...hw.profile import bundled_profiles, changed_profile, load_profile
from ...mimo.files.keys import AntennaOrder, DelayUnit
from ...mimo.schemes import check_sizes
from ...runtime import Block
from ...runtime.authoring.parameters import declared
from ...runtime.authoring.validation import Settings
from ..run_settings import RunSettings

MAX_USERS = 256
PROFILE_KEYS = ("bs", "ms", "power", "seed", "sample_rate_hz")


class Table(Settings):
    """A table whose keys are named as the parameters that they become."""

    def given_to(self, kind: type[Block]) -> dict[str, Any]:
        """Those keys that are parameters of this block type."""
        return self.model_dump(include=set(declared(kind)))


class LinkSettings(Table):
    """The link's sizes, its scheme and its modulation."""

    users: int = Field(8, ge=1, le=MAX_USERS, description="The number of mobile stations (MSs), K.")
    streams: Count = Field(2, description="The number of streams for each user, N_S.")
    bs_antennas: ArraySize = Field(
        256,
        description="The BS's antennas. A number gives a linear array (ULA), and [rows, columns] "
        "a planar one (UPA).",
    )
    ms_antennas: ArraySize = Field(
        16, description="Each MS's antennas, as a number or as [rows, columns]."
    )
    ms_chains: Count | None = Field(
        None, description="The number of RF chains at each MS. By default, it equals `streams`."
    )
    bs_chains: Count | None = Field(
        None,
        description="The number of RF chains at the BS. By default, it is `users` × `ms_chains`.",
    )
    scheme: Scheme = Field(
        "hybd",
        description="The scheme that designs the weights. The hybrid ones are hybd, optimized, "
        "phased-zf, mo-altmin, sparse and limited-feedback. The full-digital ones "
        "are mrt, zf, rzf, bd and wmmse. A name that you registered works too.",
    )
    snr_db: Decibels = Field(
        0.0,
        description="The ratio of the total transmit power to the noise power at one MS antenna.",
    )
    modulation: Modulation = Field(
        "qpsk",
        description='The modulation of every stream. With "adaptive", each stream gets its own.',
    )
    target_ber: float = Field(
        1e-3, gt=0, lt=0.5, description="The BER that adaptive modulation keeps each stream under."
    )
    weights: Weights | None = Field(
        None, description="Each user's weight in the sum rate. By default, all are 1."
    )
    power_allocation: PowerAllocation = Field(
        "water-filling",
        description='With "water-filling", the scheme shares out the power, and may switch weak '
        'streams off. With "equal", every stream gets the same.',
    )
    codebook: Codebook = Field(
        "dft", description='The beams from which hybd picks at each MS. "dft-2d" suits a UPA.'
    )
    effort: float = Field(
        1.0,
        ge=0,
        le=1000,
        description="A factor on the number of iterations that optimized, mo-altmin and wmmse "
        "may take.",
    )
    csi: Literal["perfect", "trained"] = Field(
        "perfect",
        description='With "perfect", the controller is given the channel. With "trained", it '
        "learns the channel from pilots.",
    )
    estimation_error_db: Decibels | None = Field(
        None,
        description="The power of the error that is added to the channel before the design, "
        "relative to the channel's own. By default, there is no error.",
    )
    feedback_delay: Delay = Field(
        0, description="The number of epochs from learning a channel to using it."
    )


class ChannelSettings(Table):
    """Where the channels come from, and how long each one lasts."""

    model: ChannelModel = Field(
        "mmwave",
        description="The channel model: rayleigh, mmwave, single-path, cdl-a to cdl-e, umi, or a "
        'name that you registered. Setting `file` alone selects the model "file".',
    )
    coherence_frames: int = Field(
        1,
        ge=0,
        description="The number of frames in an epoch, for which one design holds. A channel "
        "without a speed stays the same for that long. 0 holds one channel for the whole run.",
    )
    doppler: Doppler | None = Field(
        None,
        description="In place of `speed_kmh`: the largest Doppler shift times the time that an "
        "epoch takes on the air, training included.",
    )
    speed_kmh: float | None = Field(
        None,
        ge=0,
        le=1e5,
        description="The users' speed, at which a model's channel moves from sample to sample. By "
        "default, each epoch draws a new channel.",
    )
    file: Path | None = Field(
        None,
        description="A file that holds one channel, or a series of snapshots. The series repeats "
        "when it runs out.",
    )
    variable: str | None = Field(
        None, description="The name of the array to read, if the file holds several."
    )
    axes: str | list[str] | None = Field(
        None,
        description='The names of that array\'s axes in order, such as "ms,bs,users". Set it if '
        'the shape is ambiguous. An axis that holds two is named as in "bs:32*subcarriers".',
    )
    tap_rate_mhz: float | None = Field(
        None,
        gt=0,
        description="The rate at which the file's taps were sampled. A file of taps needs it.",
    )
    delay_unit: DelayUnit = Field("s", description="The unit of the delays of the file's paths.")
    antenna_order: AntennaOrder | None = Field(
        None,
        description="How the file numbers a planar array's antennas. By default it goes along the "
        '"rows". Sionna and MATLAB\'s 5G Toolbox go down the "columns".',
    )
    normalize: Normalization = Field(
        "none",
        description='Scale each channel as a whole ("mean"), or each user\'s part of it '
        '("per-user"), to unit mean power. This takes out path loss.',
    )
    clusters: int = Field(
        8, ge=1, le=1000, description="The number of scattering clusters in the mmwave model."
    )
    paths: int = Field(10, ge=1, le=1000, description="The number of paths in each cluster.")
    spread_deg: float = Field(
        7.5, ge=0, description="The spread of the paths' angles within a cluster, in degrees."
    )
    large_scale: tuple[float, float] = Field(
        (0.5, 1.5), description="The range from which each user's large-scale gain β is drawn."
    )
    elevation_from: Literal["horizon", "zenith"] = Field(
        "horizon", description="The direction on which a UPA's elevation angles are centred."
    )
    carrier_ghz: Carrier = Field(
        28.0,
        description="The carrier frequency. Beam squint, Doppler shifts and the umi model depend "
        "on it.",
    )
    element: Element = Field(
        "isotropic",
        description="The pattern of each BS antenna in a 3GPP model. The 38.901 pattern adds its "
        "gain to the channel.",
    )
    polarization: Polarization = Field(
        "single",
        description='In a 3GPP model, "dual" makes every two antennas a cross-polarized pair. '
        "For a file it says so to the pictures, the recordings and `antenna_order`.",
    )
    directions: Directions = Field(
        "sector",
        description='With "sector", each user of a CDL model has mean azimuths of its own. '
        'With "table", all have those of the standard\'s table.',
    )


class HardwareSettings(Table):
    """Phase shifters and RF chains."""

    phase_bits: PhaseBits = Field(
        0, description="The resolution of the phase shifters, in bits. 0 means continuous phase."
    )
    ms_phase_bits: PhaseBits | None = Field(
        None,
        description="The resolution of the MSs' phase shifters. By default, it equals "
        "`phase_bits`.",
    )
    connectivity: Connectivity = Field(
        "full",
        description='With "full", every BS chain reaches every antenna. With "subarray", each '
        "has antennas of its own.",
    )
    profile: str = Field(
        "ideal", description="The parts to emulate: ideal, typical, low-cost, or a profile file."
    )
    bs: dict[str, Any] = Field(
        {},
        description="Changes to the profile's [bs] table, such as `hardware.bs.array.backoff_db`.",
    )
    ms: dict[str, Any] = Field(
        {},
        description="Changes to the profile's [ms] table, such as "
        "`hardware.ms.chains.converter_bits`.",
    )
    power: dict[str, Any] = Field({}, description="Changes to the profile's [power] table.")
    seed: int | None = Field(
        None,
        description="Replaces the profile's seed. Another seed gives other parts of the same type.",
    )
    sample_rate_hz: float | None = Field(None, description="Replaces the profile's sample rate.")
    address: str | None = Field(
        None,
        description="The URI of devices to use in place of the emulated parts: those of `hybd "
        "testbed serve`, or of a driver.",
    )
    calibration: Path | None = Field(
        None, description="A calibration table from `hybd testbed calibrate`."
    )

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
        if address is not None and not is_uri(address):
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


def file_key(settings: Settings, path: Path, besides: str = "") -> str | None:
    """The dotted key that names this same file, if there is one."""
    for key, value in dotted(settings.model_dump(exclude_unset=True)).items():
        named = Path(value) if isinstance(value, Path) or key == "hardware.profile" else None
        if named and key != besides and is_same_file(named, path):
            return key
    return None


def dotted(tables: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """The values of nested tables, by their dotted keys."""
    keys: dict[str, Any] = {}
    for name, value in tables.items():
        keys |= (
            dotted(value, f"{prefix}{name}.") if isinstance(value, dict) else {prefix + name: value}
        )
    return keys
