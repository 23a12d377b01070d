"""A checked graph as plain data: all that a process needs to run its share of the blocks."""

from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

from ..authoring.ports import Format
from ..stream.clock import Clock
from ..stream.frames import Batching

#: How many messages an edge's queue holds at first.
MESSAGE_QUEUE = 4


class Connection(NamedTuple):
    """From one block's output to another's input."""

    source: str
    output: str
    target: str
    input: str

    def __str__(self) -> str:
        return f"{self.source}.{self.output} -> {self.target}.{self.input}"


class Edge(NamedTuple):
    """A connection, and what it carries: ``format`` is None for messages."""

    connection: Connection
    format: Format | None
    lossy: bool


@dataclass
class Plan:
    """What every process of a run agrees on.

    Attributes:
        formats: Of every block's stream ports, upstream first.
        weights_after: By block and output, a block further down that needs the epochs to be right.
        nodes: Where each block runs.
        in_bursts: The blocks whose streams include what a burst has around its payload.
        free_running: The sources of messages that are called again without waiting for an epoch.
    """

    formats: dict[str, dict[str, Format]]
    edges: list[Edge]
    seed: int
    frames_per_epoch: int
    queue_frames: int
    weights_after: dict[str, dict[str, str]]
    nodes: dict[str, str] = field(default_factory=dict)
    timeout: float = 5.0
    connect_timeout: float = 30.0
    clock: Clock | None = None
    in_bursts: list[str] = field(default_factory=list)
    batching: Batching = field(default_factory=Batching)
    free_running: list[str] = field(default_factory=list)

    def blocks_on(self, node: str) -> list[str]:
        return [block for block, place in self.nodes.items() if place == node]

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> "Plan":
        formats = {
            block: {port: Format(*each) for port, each in ports.items()}
            for block, ports in values["formats"].items()
        }
        edges = [
            Edge(Connection(*connection), carried and Format(*carried), lossy)
            for connection, carried, lossy in values["edges"]
        ]
        clock = values["clock"] and Clock(*values["clock"])
        rebuilt = {"formats": formats, "edges": edges, "clock": clock}
        return cls(**values | rebuilt | {"batching": Batching(*values["batching"])})
