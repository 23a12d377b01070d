"""What a run tells of itself."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class BlockStatus:
    """One block's figures since the run began.

    Attributes:
        node: The process or node that runs it.
        frames: Frames processed; epochs, for a block without streams.
        vectors: Vectors taken in, or for a source, sent out.
        vectors_per_second: The same, over the run's time.
        busy_seconds: The time that it did not spend waiting for an edge.
        busy_share: The same, over the run's time.
        queue_depth: Frames or messages waiting at its fullest input.
        dropped: Frames that a monitor's input missed.
    """

    node: str
    frames: int
    vectors: int
    vectors_per_second: float
    busy_seconds: float
    busy_share: float
    queue_depth: int
    dropped: int


@dataclass(frozen=True)
class Report:
    """A finished run.

    Attributes:
        results: What each block's ``result()`` gave, by name, where it gave anything.
        blocks: Each block's figures.
        seconds: From the first frame to the last.
        stopped: Whether it was told to stop before its sources ended.
    """

    results: dict[str, Any]
    blocks: dict[str, BlockStatus]
    seconds: float
    stopped: bool

    @property
    def bottleneck(self) -> str:
        """The block that was busy for longest."""
        return max(self.blocks, key=lambda name: self.blocks[name].busy_seconds)
