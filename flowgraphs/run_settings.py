"""The ``[run]`` table."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from ..runtime.validation import Settings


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
        True, description="Let frames, and short epochs, travel several at a time, which is faster."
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
