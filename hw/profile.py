"""Hardware profiles: the figures of a set of parts, as a TOML file."""

import math
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from ..mimo.files import read_toml
from ..runtime.authoring.validation import Settings, validate
from .devices.interfaces import MAX_SAMPLE_RATE_HZ

VERSION = 1
BUNDLED = Path(__file__).with_name("profiles")

#: How an array is built is the flowgraph's choice, since the design depends on it.
_FLOWGRAPH_KEYS = ("phase_bits", "ms_phase_bits", "connectivity")

#: By the converter's bits. One of 0 bits does not round, and so need not clip.
_BEST_HEADROOM_DB = (
    *(math.inf, 4.1, 6.0, 7.4, 8.6, 9.6, 10.4, 11.2, 11.9, 12.5, 13.1),
    *(13.6, 14.0, 14.4, 14.8, 15.1, 15.5, 15.8, 16.1, 16.3, 16.6),
)

Degrees = Annotated[float, Field(ge=0, le=180)]
Decibels = Annotated[float, Field(ge=0, le=60)]
Fraction = Annotated[float, Field(ge=0, le=1)]
Positive = Annotated[float, Field(ge=0, le=1e12)]


def _for_each_user(low: float, high: float) -> AfterValidator:
    def checked(value: float | tuple[float, ...]) -> float | tuple[float, ...]:
        values = value if isinstance(value, tuple) else (value,)
        if not (values and all(low <= each <= high for each in values)):
            raise ValueError(f"should be a number from {low:g} to {high:g}, or a list of such")
        return value

    return AfterValidator(checked)


Delays = Annotated[float | tuple[float, ...], _for_each_user(0, 1e9)]
ClockErrors = Annotated[float | tuple[float, ...], _for_each_user(-1e4, 1e4)]
Offsets = Annotated[float | tuple[float, ...], _for_each_user(-1e12, 1e12)]


def for_user(value: float | tuple[float, ...], user: int) -> float:
    """One MS's value, of one for all or of a list that is gone through again and again."""
    return value[user % len(value)] if isinstance(value, tuple) else value


class ArrayProfile(Settings):
    """A phase-shifter array. Errors are rms values of Gaussian draws, fixed for the part."""

    phase_error_deg: Degrees = 0.0
    gain_error_db: Annotated[float, Field(ge=0, le=10)] = 0.0
    state_phase_error_deg: Degrees = 0.0
    state_gain_error_db: Annotated[float, Field(ge=0, le=10)] = 0.0
    insertion_loss_db: Decibels = 0.0
    dead_fraction: Fraction = 0.0
    dead_antennas: tuple[Annotated[int, Field(ge=0)], ...] = ()
    stuck_fraction: Fraction = 0.0
    settling_ns: Annotated[float, Field(ge=0, le=1e6)] = 0.0
    drift_deg_per_s: Positive = 0.0
    coupling_db: Annotated[float, Field(le=-10)] | None = None
    coupling_deg: Annotated[float, Field(ge=-360, le=360)] = 0.0
    beam_memory: Annotated[int, Field(ge=0, le=1024)] = 128
    #: Saturation of each antenna's amplifier over its mean power; None is a linear amplifier.
    backoff_db: Annotated[float, Field(ge=-20, le=60)] | None = None
    rapp_smoothness: Annotated[float, Field(ge=1, le=20)] = 2.0

    @property
    def impairs_antennas(self) -> bool:
        """Whether it has faults that remain where there are no shifters."""
        given = self.coupling_db is not None or self.backoff_db is not None
        return bool(given or self.dead_fraction or self.dead_antennas)


class ChainProfile(Settings):
    """A bank of RF chains: DACs at the BS, ADCs at an MS."""

    converter_bits: Annotated[int, Field(ge=0, le=20)] = 0
    #: Full scale of I and of Q over their rms; None is the best for converter_bits.
    headroom_db: Annotated[float, Field(ge=-20, le=60)] | None = None
    #: The time constant of the AGC; 0 is a fixed gain, and None is 0 at the BS and 64 at an MS.
    agc_vectors: Annotated[int, Field(ge=0, le=10**9)] | None = None
    iq_gain_db: Annotated[float, Field(ge=-10, le=10)] = 0.0
    iq_phase_deg: Annotated[float, Field(ge=-45, le=45)] = 0.0
    dc_offset_db: Annotated[float, Field(le=20)] | None = None
    carrier_offset_hz: Annotated[float, Field(ge=-1e12, le=1e12)] = 0.0
    linewidth_hz: Positive = 0.0
    pll_bandwidth_hz: Positive = 0.0
    oscillator: Literal["shared", "separate"] = "shared"
    noise_figure_db: Decibels = 0.0

    @property
    def best_headroom_db(self) -> float:
        """The headroom at which rounding and clipping together distort a Gaussian signal least."""
        return _BEST_HEADROOM_DB[self.converter_bits]


class TimingProfile(Settings):
    """How an MS's clocks differ from the BS's, unknown to both: a number, or one for each MS."""

    delay_samples: Delays = 0.0
    clock_ppm: ClockErrors = 0.0
    carrier_offset_hz: Offsets = 0.0


class StationProfile(Settings):
    """The parts of the BS, or of each MS."""

    array: ArrayProfile = ArrayProfile()
    chains: ChainProfile = ChainProfile()
    timing: TimingProfile = TimingProfile()


class PowerProfile(Settings):
    """What the parts draw. The bundled profile ``typical`` says where the defaults come from."""

    transmit_w: Annotated[float, Field(gt=0, le=1e6)] = 1.0
    amplifier_efficiency: Annotated[float, Field(gt=0, le=1)] = 0.2
    shifter_mw: Positive = 2.0
    lna_mw: Positive = 39.0
    chain_mw: Positive = 41.0
    converter_fj_per_step: Positive = 269.0


class Profile(Settings):
    """A set of parts. Whatever a file leaves out is ideal."""

    version: Annotated[int, Field(ge=1, le=VERSION)] = VERSION
    description: str = ""
    #: Draws the static errors: another seed is another part from the same production line.
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    sample_rate_hz: Annotated[float, Field(ge=1, le=MAX_SAMPLE_RATE_HZ)] = 100e6
    bs: StationProfile = StationProfile()
    ms: StationProfile = StationProfile()
    power: PowerProfile = PowerProfile()

    @property
    def ideal(self) -> bool:
        """Whether no part has an impairment."""
        return self.bs == self.ms == StationProfile()

    @property
    def is_default(self) -> bool:
        """Whether it is the bundled profile ``ideal`` itself."""
        return self == _default()

    @property
    def settling_vectors(self) -> int:
        """How long the slower of the two ends' shifters take to settle."""
        settling_ns = max(self.bs.array.settling_ns, self.ms.array.settling_ns)
        return math.ceil(round(settling_ns * 1e-9 * self.sample_rate_hz, 6))

    def figures(self) -> dict[str, Any]:
        """The tables of a file that holds this profile."""
        return self.model_dump(mode="json", exclude_defaults=True)


def bundled_profiles() -> list[str]:
    """The names of the profiles that come with the package."""
    return sorted(path.stem for path in BUNDLED.glob("*.toml"))


def profile_path(name: str | Path) -> Path:
    """The file of a bundled profile, or of the user's own."""
    if isinstance(name, str) and name in bundled_profiles():
        return BUNDLED / f"{name}.toml"
    if not Path(name).expanduser().is_file():
        raise ValueError(
            f"hardware profile {str(name)!r} is neither a file nor one of "
            + ", ".join(bundled_profiles())
        )
    return Path(name).expanduser()


def load_profile(name: str | Path) -> Profile:
    """Read a bundled profile by name, or a TOML file."""
    return _default() if name == "ideal" else _read(name)


def _read(name: str | Path) -> Profile:
    document = read_toml(profile_path(name))
    if not document:
        raise ValueError(f"{name}: the profile is empty; `hybd testbed profile typical` prints one")
    return parse_profile(document, str(name))


def parse_profile(document: dict[str, Any], source: str) -> Profile:
    """Check a profile's keys and values. ``source`` starts the message of an error."""
    version = document.get("version", VERSION)
    if isinstance(version, int) and version > VERSION:
        raise ValueError(f"{source}: profile version {version!r}, but this hybd reads {VERSION}")
    try:
        return _checked(document, "")
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from None


def changed_profile(profile: Profile, changes: Mapping[str, Any], prefix: str = "") -> Profile:
    """The profile with these dotted keys set. ``prefix`` goes before a key's name in an error.

    A converter's headroom was chosen for its resolution, so a new resolution brings its own.
    """
    document = profile.model_dump()
    for side in ("bs", "ms"):
        chains = document[side]["chains"]
        if changes.get(f"{side}.chains.converter_bits") not in (None, chains["converter_bits"]):
            chains["headroom_db"] = None
    for dotted, value in changes.items():
        *names, key = dotted.split(".")
        table = document
        for name in names:
            table = table.setdefault(name, {})
            if not isinstance(table, dict):
                raise ValueError(f"{prefix}{dotted} is not a key: {name} is not a table")
        table[key] = value
    return _checked(document, prefix) if changes else profile


def _checked(document: dict[str, Any], prefix: str) -> Profile:
    try:
        profile = validate(Profile, document, prefix)
    except ValueError as error:
        key = str(error).partition(" ")[0]
        if (name := key.rpartition(".")[2]) in _FLOWGRAPH_KEYS:
            raise ValueError(
                f"{key} is not a profile's key; set hardware.{name} in the flowgraph"
            ) from None
        raise
    if profile.ms.array.backoff_db is not None:
        raise ValueError(f"{prefix}ms.array.backoff_db would do nothing: an MS only receives")
    if profile.bs.chains.noise_figure_db:
        raise ValueError(f"{prefix}bs.chains.noise_figure_db would do nothing: the BS only sends")
    if profile.bs.timing != TimingProfile():
        raise ValueError(f"{prefix}bs.timing would do nothing: ms.timing is counted from the BS's")
    return profile


@cache
def _default() -> Profile:
    return _read("ideal")
