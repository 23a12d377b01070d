"""The bursts of a link, which the BS and every MS must agree on."""

from functools import cached_property
from typing import Annotated

from pydantic import Field

from ...mimo.estimation.plan import orthogonal_pilots
from ...phy import BurstFormat, ResourceGrid
from ...phy.sync.slots import SlotFormat
from ...runtime import Block, param
from ...runtime.stream.frames import Array
from ..parameter_types import Count
from ..wideband.grid import GridTable

#: What a single-carrier link sends for each symbol.
SAMPLES_PER_SYMBOL = 2

PreambleLength = Annotated[int, Field(ge=64, le=1 << 14)]
LeadIn = Annotated[int, Field(ge=12, le=1 << 20)]
RollOff = Annotated[float, Field(ge=0.1, le=0.6)]


def stream_pilots(streams: int, ms_chains: int) -> Array:
    """``(vectors, streams)``: orthogonal pilots for all the link's streams, before each frame."""
    return orthogonal_pilots(pilot_vectors(streams, ms_chains), streams)


def pilot_vectors(streams: int, ms_chains: int) -> int:
    """The length of those pilots."""
    # An equalizer from n pilots loses about (streams of a user)/n + chains/n of the SINR.
    return max(128, streams, 32 * ms_chains)


class LinkBursts(Block):
    """What both ends know of the bursts. They have either ``ofdm`` or ``payload``."""

    ofdm: GridTable | None = param(
        "The OFDM grid, as a table of the fields of `phy.ResourceGrid`.", default=None
    )
    payload: Count | None = param(
        "The number of data vectors in each burst. It is not used with `ofdm`.", default=None
    )
    preamble: PreambleLength = param(
        "The number of symbols in the preamble. With `ofdm`, it is the number of tones.",
        default=128,
    )
    lead_in: LeadIn = param(
        "The silence before the preamble, in symbols. With `ofdm`, it is in samples.", default=32
    )
    roll_off: RollOff = param(
        "The roll-off of the root-raised-cosine pulse. It is not used with `ofdm`.", default=0.35
    )
    pilot_spacing: int = param(
        "The number of vectors between two phase pilots. It is not used with `ofdm`.", default=64
    )

    def check(self) -> None:
        if (self.ofdm is None) == (self.payload is None):
            raise ValueError("it needs either ofdm, or payload for a single carrier")
        _ = self.layout

    @cached_property
    def layout(self) -> BurstFormat | SlotFormat:
        if self.payload is None:
            return SlotFormat(ResourceGrid(**self.ofdm or {}), self.preamble, self.lead_in)
        shape = self.roll_off, self.preamble, self.pilot_spacing, self.lead_in
        return BurstFormat(self.payload, SAMPLES_PER_SYMBOL, *shape)
