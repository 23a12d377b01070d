"""The resource grid, which makes a link wideband."""

import warnings
from collections.abc import Iterable
from dataclasses import replace

from pydantic import Field

from ....blocks.roles import Cast
from ....mimo.reception import FEWEST_SYMBOLS
from ....mimo.schemes.band import check_scheme
from ....phy import ResourceGrid
from ....phy.ofdm.pilots import Pilots as PilotLayout
from ....runtime import GraphError
from ....runtime.authoring.validation import Settings
from ..description import Link
from ..stage import Figures, Stage
from .pilots import PilotKeys, Pilots
from .training import Training

_PILOT_SYMBOLS = 2
# Beyond this occupancy, no short filter can delay the band's edges by a fraction of a sample.
_FULLEST = 0.9


class OfdmKeys(Settings):
    """The OFDM grid. This table makes the link wideband. A frame is then one slot of 14 symbols."""

    resource_blocks: int = Field(
        66, description="The number of resource blocks, up to 275. Each has 12 subcarriers."
    )
    spacing_khz: int = Field(
        120, description="The subcarrier spacing: 15, 30, 60, 120, 240, 480 or 960."
    )
    subband: int = Field(
        12,
        description="The number of subcarriers that share a baseband precoder: 1 to 4, 6, or a "
        "multiple of 12.",
    )
    fft_size: int | None = Field(
        None,
        description="The size of the FFT before oversampling. By default, it is the power of two "
        "that NR uses.",
    )
    prefix: int | None = Field(
        None,
        description="The length of the cyclic prefix, in samples before oversampling. The "
        "default is NR's: 144 for an FFT of 2,048, and in proportion for others.",
    )
    oversampling: int = Field(
        1, description="A factor on the sample rate. Measuring the ACLR needs up to 3."
    )
    pilot_symbols: int | None = Field(
        None,
        ge=1,
        le=13,
        description="The number of pilot symbols at the start of each slot, if `link.pilots` is "
        "on. The default is 2.",
    )


class Numerology(Stage):
    """Settles ``link.grid``, and with it the length of a frame and the sample rate."""

    keys = {"ofdm": OfdmKeys}

    @classmethod
    def is_wanted(cls, link: Link) -> bool:
        return link.has("ofdm")

    @classmethod
    def resolve(cls, link: Link) -> Link:
        table = link.keys(OfdmKeys).model_dump(exclude_none=True)
        if Training.is_wanted(link) or Pilots.is_wanted(link):
            spacing = link.keys(PilotKeys).pilot_spacing
            table = {"pilot_symbols": _PILOT_SYMBOLS, **table}
            table["tracking_spacing"] = spacing and spacing + 1
        elif "pilot_symbols" in table:
            raise GraphError("ofdm.pilot_symbols needs link.pilots = true")
        try:
            grid = ResourceGrid(**table)
            if grid.pilot_symbols:
                PilotLayout(grid, link.users, link.streams)
        except ValueError as error:
            raise GraphError(f"ofdm.{error}") from None
        parts = link.parts
        if not (parts.is_default or link.settings.hardware.address):
            parts = parts.model_copy(update={"sample_rate_hz": grid.sample_rate_hz})
        return replace(
            link,
            grid=grid,
            parts=parts,
            frame_length=grid.data_elements,
            frame_keys=f"ofdm.resource_blocks = {grid.resource_blocks}"
            + f" at ofdm.oversampling = {grid.oversampling}" * (grid.oversampling > 1),
            split_receivers=True,
        )

    @property
    def has_formula(self) -> bool:
        return True

    def check(self) -> None:
        link, grid, hardware = self.link, self.link.grid, self.link.settings.hardware
        assert grid
        check_scheme(link.scheme, "link.")
        if hardware.sample_rate_hz is not None:
            raise GraphError(
                "hardware.sample_rate_hz is not for a link with [ofdm], whose grid sets it to "
                f"{grid.sample_rate_hz:g}"
            )
        if grid.occupancy > _FULLEST:
            warnings.warn(
                f"ofdm.fft_size = {grid.fft_size} leaves almost no guard band, so delays are "
                "emulated to only about -25 dB; raise it, or set ofdm.oversampling = 2",
                stacklevel=1,
            )

    def review(self, figures: Figures) -> Iterable[str]:
        link, grid = self.link, self.link.grid
        assert grid
        if figures.get("sum_rate_measured") is None and grid.data_symbols < FEWEST_SYMBOLS:
            yield (
                f"a measured rate needs {FEWEST_SYMBOLS} data symbols in an epoch; lower "
                "ofdm.pilot_symbols, or raise channel.coherence_frames"
            )
        served = link.settings.hardware.address and not (link.real or link.parts.ideal)
        if served and link.parts.sample_rate_hz != grid.sample_rate_hz:
            yield (
                f"the devices at hardware.address count time at {link.parts.sample_rate_hz:g} "
                f"samples a second; give their profile sample_rate_hz = {grid.sample_rate_hz:g}"
            )

    def heading(self, cast: Cast) -> dict[str, str]:
        grid = self.link.grid
        assert grid
        return {
            "waveform": f"{grid.subcarriers:,} subcarriers in {grid.bandwidth_hz / 1e6:,.4g} MHz"
        }
