"""A flowgraph file's keys, checked."""

from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from ..mimo.schemes import check_sizes
from ..runtime.validation import Settings
from .link_settings import ChannelSettings, HardwareSettings, LinkSettings, PayloadSettings
from .traces.settings import RecordSettings

VERSION = 1
LINK_TABLES = ("link", "channel", "hardware", "payload")


class RunSettings(Settings):
    """How long the graph runs, and where."""

    frames: int = Field(200, ge=0, description="How many frames; 0 runs until stopped.")
    frame_length: int = Field(2048, ge=1, description="Vectors in a frame.")
    seed: int = Field(1, ge=0, lt=2**63, description="Keys every random draw.")
    placement: Literal["threads", "processes"] = Field(
        "threads", description="One process, or several joined by ipc."
    )
    processes: int = Field(
        0, ge=0, le=64, description="How many, under that placement; 0 is 2 to 4, by the cores."
    )
    fuse: bool = Field(False, description="Collapse each run of linear blocks into one matrix.")
    join_frames: bool = Field(
        True, description="Let the frames of one epoch travel several at a time, which is faster."
    )
    frames_per_epoch: int = Field(
        0, ge=0, description="Without [link], in place of channel.coherence_frames."
    )
    queue_frames: int = Field(4, ge=2, le=1000, description="Frames that an edge queues.")
    memory_limit_gb: float = Field(
        4.0, gt=0, description="A link that is estimated to need more is refused."
    )
    timeout_s: float = Field(
        5.0, ge=1, le=3600, description="A dead peer or a cut link ends the run within this time."
    )
    connect_timeout_s: float = Field(
        30.0, gt=0, description="How long to wait for the other nodes to come."
    )
    control: str | None = Field(
        None, description="An address at which `hybd control` reaches the running graph."
    )
    keys: Path | None = Field(
        None, description="A folder of CURVE keys, for the nodes and the control address."
    )
    insecure: bool = Field(False, description="Listen beyond loopback without keys.")


class NodeSettings(Settings):
    """One host's share of the graph."""

    address: str = Field(description="Where the other nodes reach it, as tcp://HOST:PORT.")
    blocks: list[str] = Field(description='Its blocks; "*" is a wildcard.')
    edge_ports: tuple[int, int] | None = Field(
        None, description="The first and last port for its incoming edges. Default: any free ones."
    )


class FlowgraphSettings(Settings):
    """The whole file."""

    version: int = Field(VERSION, ge=1, description="The version of the file format.")
    description: str = Field("", description="A line about the flowgraph.")
    connections: list[str] = Field(
        [], description='Chains such as "source -> gain -> sink.in", above the first table.'
    )
    link: LinkSettings = Field(default_factory=LinkSettings)
    channel: ChannelSettings = Field(default_factory=ChannelSettings)
    hardware: HardwareSettings = Field(default_factory=HardwareSettings)
    payload: PayloadSettings = Field(default_factory=PayloadSettings)
    run: RunSettings = Field(default_factory=RunSettings)
    record: RecordSettings = Field(default_factory=RecordSettings)
    blocks: dict[str, dict[str, Any]] = Field(
        {}, description="A table for each block: its type, and its parameters."
    )
    nodes: dict[str, NodeSettings] = Field({}, description="A table for each node.")

    @property
    def has_link(self) -> bool:
        """Whether the file describes the standard downlink."""
        return not self.model_fields_set.isdisjoint(LINK_TABLES)

    @property
    def is_ideal(self) -> bool:
        """Whether it is the standard link alone, whose rates need only ``mimo``'s formulas.

        That takes ideal parts, a channel that is known at once, and independent epochs.
        """
        link, hardware = self.link, self.hardware
        parts = hardware.profile != "ideal" or hardware.address or hardware.calibration
        learns = link.csi == "trained" or link.pilots or link.feedback_delay
        extended = self.blocks or self.connections or self.channel.doppler is not None
        return self.has_link and not (parts or learns or extended)

    def chains(self) -> tuple[int, int]:
        """The RF chains at each MS and at the BS, or a ValueError if the sizes are impossible."""
        sizes = {"users", "streams", "bs_antennas", "ms_antennas", "ms_chains", "bs_chains"}
        return check_sizes(
            self.link.scheme,
            **self.link.model_dump(include=sizes),
            connectivity=self.hardware.connectivity,
        )

    def design_options(self) -> dict[str, Any]:
        """The keyword arguments of ``mimo.design``, but for the channel and its paths."""
        keys = {"scheme", "streams", "snr_db", "ms_chains", "bs_chains", "weights", "codebook"}
        return {
            **self.link.model_dump(include={*keys, "effort"}),
            **self.hardware.model_dump(include={"phase_bits", "ms_phase_bits", "connectivity"}),
            "ms_array": self.link.ms_antennas,
        }

    def draw_options(self) -> dict[str, Any]:
        """The keyword arguments of ``mimo.draw_channel``, but for the model and the generator."""
        keys = {"clusters", "paths", "spread_deg", "large_scale", "elevation_from"}
        return {
            **self.link.model_dump(include={"users", "bs_antennas", "ms_antennas"}),
            **self.channel.model_dump(include=keys),
        }
