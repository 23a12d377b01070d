"""What a model is asked to draw."""

import math
from dataclasses import dataclass

from ..arrays import ArraySize, antenna_count, grid

LIGHT_SPEED = 299_792_458.0

#: Half-widths of the mean directions: the BS serves a sector, and an MS hears all around.
SECTORS_DEG = (60.0, 180.0)

_CHOICES = {
    "elevation_from": ("horizon", "zenith"),
    "element": ("isotropic", "38.901"),
    "polarization": ("single", "dual"),
    "directions": ("sector", "table"),
}


@dataclass(frozen=True)
class Options:
    """The keywords of :func:`hybd.mimo.draw_channel`, checked."""

    users: int
    bs_antennas: ArraySize
    ms_antennas: ArraySize
    draws: int | None = None
    clusters: int = 8
    paths: int = 10
    spread_deg: float = 7.5
    large_scale: tuple[float, float] = (0.5, 1.5)
    elevation_from: str = "horizon"
    carrier_ghz: float = 28.0
    delay_spread_ns: float = 30.0
    speed_kmh: float | None = None
    element: str = "isotropic"
    polarization: str = "single"
    directions: str = "sector"
    squint: bool = True

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (choice := getattr(self, name)) not in choices:
                raise ValueError(f"{name} is {' or '.join(choices)}, but it is {choice!r}")
        for name in ("users", "draws", "clusters", "paths"):
            if (value := getattr(self, name)) is not None and value < 1:
                raise ValueError(f"{name} must be at least 1, but it is {value}")
        for name in ("spread_deg", "delay_spread_ns", "speed_kmh"):
            if not 0.0 <= ((value := getattr(self, name)) or 0.0) < math.inf:
                raise ValueError(f"{name} must be finite and 0 or more, but it is {value}")
        if not 0.1 <= self.carrier_ghz <= 1000.0:
            raise ValueError(f"carrier_ghz is 0.1 to 1000, but it is {self.carrier_ghz}")
        if not 0.0 <= self.large_scale[0] <= self.large_scale[1] < math.inf:
            raise ValueError(f"large_scale needs 0 <= low <= high, but it is {self.large_scale}")
        for name in ("bs_antennas", "ms_antennas"):
            if grid(size := getattr(self, name))[1] % self.polarizations:
                raise ValueError(
                    'polarization = "dual" pairs the antennas of a row, so it needs an even '
                    f"number in each, but {name} is {size}"
                )

    @property
    def count(self) -> int:
        """How many channels to draw."""
        return self.draws or 1

    @property
    def kept(self) -> int | slice:
        """The index that leaves a batch of `count` with the axes that were asked for."""
        return 0 if self.draws is None else slice(None)

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.users, antenna_count(self.ms_antennas), antenna_count(self.bs_antennas)

    @property
    def polarizations(self) -> int:
        return 2 if self.polarization == "dual" else 1

    @property
    def doppler_hz(self) -> float:
        """The largest Doppler shift."""
        return (self.speed_kmh or 0.0) / 3.6 * self.carrier_ghz * 1e9 / LIGHT_SPEED
