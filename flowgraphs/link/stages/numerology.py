"""The resource grid, which makes a link wideband."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Annotated

from pydantic import Field

from ....blocks.roles import Cast
from ....mimo.reception import FEWEST_SYMBOLS
from ....mimo.schemes.band import check_scheme
from ....phy import ResourceGrid
from ....phy.ofdm.grid import SLOT_SYMBOLS
from ....phy.ofdm.pilots import Pilots, spread_places
from ....runtime import GraphError
from ....runtime.authoring.validation import Settings
from ..description import Link
from ..stage import Figures, Stage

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
    long_prefix: bool | None = Field(
        None,
        description="Whether the first symbol in each half millisecond has NR's longer prefix, so "
        "that slots last as long as NR's. By default it has, unless `prefix` is set or the slots "
        "are sent as bursts.",
    )
    window: int = Field(
        0,
        description="The samples of the prefix, before oversampling, in which each symbol fades "
        "into the next. This raises the ACLR, and leaves less of the prefix for echoes.",
    )
    pilot_symbols: Annotated[int, Field(ge=1, le=13)] | list[int] | None = Field(
        None,
        description="The pilot symbols in each slot, if `link.pilots` is on: their number, by "
        "default 2, or a list of their places from 0 to 13. A number of them open the slot, or "
        "are spread over it if the channel moves.",
    )


class Numerology(Stage):
    """Settles ``link.grid``, and with it the length of a frame and the sample rate."""

    keys = {"ofdm": OfdmKeys}

    @classmethod
    def resolve(cls, link: Link) -> Link | None:
        if not link.has("ofdm"):
            return None
        table = link.keys(OfdmKeys).model_dump(exclude_none=True)
        if link.synchronizes and table.get("long_prefix"):
            raise GraphError(
                "ofdm.long_prefix cannot be used with [sync] or [ms.timing]: the preambles between "
                "the slots leave no half milliseconds to keep"
            )
        table.setdefault("long_prefix", not (link.synchronizes or "prefix" in table))
        if link.pilots:
            pilots = table.get("pilot_symbols", _PILOT_SYMBOLS)
            if link.moves and isinstance(pilots, int):
                pilots = spread_places(pilots)
            if not isinstance(pilots, int):
                table["pilot_places"], pilots = _checked_places(pilots), len(pilots)
            table["pilot_symbols"] = pilots
            table["tracking_spacing"] = link.pilot_spacing and link.pilot_spacing + 1
        elif "pilot_symbols" in table:
            raise GraphError("ofdm.pilot_symbols needs link.pilots = true")
        try:
            grid = ResourceGrid(**table)
            if grid.pilot_symbols:
                Pilots(grid, link.users, link.streams)
        except ValueError as error:
            raise GraphError(f"ofdm.{error}") from None
        parts = link.parts
        if not parts.is_default:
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
        grid = self.link.grid
        assert grid
        if figures.get("sum_rate_measured") is None and grid.data_symbols < FEWEST_SYMBOLS:
            yield (
                f"a measured rate needs {FEWEST_SYMBOLS} data symbols in an epoch; lower "
                "ofdm.pilot_symbols, or raise channel.coherence_frames"
            )

    def heading(self, cast: Cast) -> dict[str, str]:
        grid = self.link.grid
        assert grid
        return {
            "waveform": f"{grid.subcarriers:,} subcarriers in {grid.bandwidth_hz / 1e6:,.4g} MHz"
        }


def _checked_places(places: Sequence[int]) -> tuple[int, ...]:
    if not 0 < len(set(places) & set(range(SLOT_SYMBOLS))) == len(places) < SLOT_SYMBOLS:
        raise GraphError(
            f"ofdm.pilot_symbols = {list(places)} needs 1 to {SLOT_SYMBOLS - 1} different places, "
            f"each from 0 to {SLOT_SYMBOLS - 1}"
        )
    return tuple(places)
