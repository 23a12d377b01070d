"""The link that ``hybd design`` sets up over a channel file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...flowgraphs import Flowgraph, document
from ...flowgraphs.link.plan import LinkPlan
from ...flowgraphs.link.stages.propagation import Propagation
from ...mimo.arrays import antenna_count
from ...mimo.files import ChannelFile
from ...phy import ResourceGrid
from ...runtime.stream.frames import Array
from ..reports.run_report import count


@dataclass(frozen=True)
class FileLink:
    """A link over a channel file.

    Attributes:
        grid: The link's, if it is wideband.
        own_subcarriers: Whether the file's subcarriers, or the frequencies of its taps' DFT, get
            weights, and not the grid's subbands.
    """

    flowgraph: Flowgraph
    file: ChannelFile
    grid: ResourceGrid | None
    own_subcarriers: bool

    @property
    def is_wideband(self) -> bool:
        return self.grid is not None

    @property
    def frequencies(self) -> int:
        """How many baseband precoders a snapshot gets."""
        if self.own_subcarriers:
            summary = self.file.summary()
            return int(summary["subcarriers"] or summary["taps"])
        return self.grid.subbands if self.grid else 1

    @property
    def offsets_hz(self) -> Array | None:
        """Their distances from the carrier, where those are known."""
        if self.own_subcarriers:
            return self.file.offsets_hz
        return self.grid.subband_offsets_hz if self.grid else None

    def describe_band(self) -> str:
        baseband = f"{self.frequencies} subcarriers"
        if self.own_subcarriers and self.file.tap_rate_hz:
            baseband += f" across {self.file.tap_rate_hz / 1e6:g} MHz"
        if self.grid and not self.own_subcarriers:
            grid = self.grid
            baseband = (
                f"{count(grid.subbands, 'subband')} (ofdm.resource_blocks = {grid.resource_blocks} "
                f"at ofdm.spacing_khz = {grid.spacing_khz})"
            )
        return f"One RF stage for the band, and a baseband stage for each of {baseband}"


def link_for(path: Path, overrides: dict[str, Any]) -> FileLink:
    """The link that the file's sizes and the user's keys describe."""
    for key in ("channel.file", "channel.model"):
        if key in overrides:
            raise ValueError(f"{key} cannot be set: the channel is {path}")
    tables = document.override({"link": {}}, {**overrides, "channel.file": str(path)})
    link, file = document.check(tables).link, document.channel_file(tables, ())
    if "streams" not in link.model_fields_set:
        most = min(link.ms_chains or link.streams, antenna_count(link.ms_antennas), link.streams)
        tables["link"]["streams"] = most
    needs_grid = file.is_wideband and not tables.get("ofdm")
    if needs_grid:
        tables["ofdm"] = {"resource_blocks": ResourceGrid().resource_blocks}
    flowgraph = Flowgraph(tables)
    plan = LinkPlan(flowgraph.settings, ask_devices=False)
    # Late paths do not stand in the way of a design, as they do of a sweep by formula.
    stages = [stage for stage in plan.stages if not isinstance(stage, Propagation)]
    if plan.link.fades or flowgraph.settings.has_listed or not all(s.has_formula for s in stages):
        bundled = "wideband" if plan.link.grid else "downlink"
        raise ValueError(
            "a design assumes ideal hardware and a known channel; for devices or training, "
            f"use: hybd run {bundled} --set channel.file={path}"
        )
    own_subcarriers = needs_grid and not file.summary()["paths"]
    return FileLink(flowgraph, file, plan.link.grid, own_subcarriers)
