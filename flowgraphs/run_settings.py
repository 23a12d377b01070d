"""The ``[run]`` table."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from ..runtime.authoring.validation import Settings


class RunSettings(Settings):
    """How long the graph runs, and where."""

    frames: int = Field(
        200,
        ge=0,
        description="The number of frames to send. With 0, the run goes on until it is stopped.",
    )
    frame_length: int = Field(
        2048,
        ge=1,
        description="The number of vectors in a frame. A vector is one time step of all channels.",
    )
    seed: int = Field(
        1,
        ge=0,
        lt=2**63,
        description="The seed of every random draw. The same seed gives the same result.",
    )
    placement: Literal["threads", "processes"] = Field(
        "threads",
        description='With "threads", all blocks run in one process. With "processes", they are '
        "shared among several.",
    )
    processes: int = Field(
        0,
        ge=0,
        le=64,
        description='The number of processes, if `placement` is "processes". 0 picks 2 to 4, by '
        "the number of cores.",
    )
    fuse: bool = Field(
        False,
        description="Replace each chain of linear blocks by one matrix, which is much faster.",
    )
    join_frames: bool = Field(
        True,
        description="Let frames, and short epochs, travel in batches. That is faster, and "
        "changes no result.",
    )
    frames_per_epoch: int = Field(
        0,
        ge=0,
        description="The number of frames in an epoch, in a flowgraph without [link]. A link "
        "uses `channel.coherence_frames`.",
    )
    queue_frames: int = Field(
        4, ge=2, le=1000, description="The number of frames that may wait on an edge."
    )
    memory_limit_gb: float = Field(
        4.0,
        gt=0,
        description="A flowgraph is refused if it is estimated to need more memory than this. "
        "The default holds only for a link. The machine's own memory is always a limit.",
    )
    timeout_s: float = Field(
        5.0,
        ge=1,
        le=3600,
        description="If a peer dies or a network link is cut, the run ends within this time.",
    )
    connect_timeout_s: float = Field(
        30.0, gt=0, description="How long to wait for the other nodes to come."
    )
    control: str | None = Field(
        None, description="An address at which `hybd control` reaches the running graph."
    )
    keys: Path | None = Field(
        None,
        description="A folder of CURVE keys from `hybd keys`, which secure the nodes and the "
        "control address.",
    )
    insecure: bool = Field(False, description="Allow listening beyond loopback without keys.")
