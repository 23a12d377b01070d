"""A graph as plain data, which is what a replay is rebuilt from."""

from contextlib import suppress
from pathlib import PurePath
from typing import Any

from numpy.typing import NDArray
from pydantic import BaseModel, Field, NonNegativeFloat, PositiveFloat, PositiveInt

from ... import hw
from ...blocks.roles import Role, plays
from ...formats.sigmf import journal
from ...runtime import Block, Graph
from ...runtime.registry import is_built_in

VERSION = 3

_MAX_ARRAY_BYTES = 1 << 20
_VERSION_1_TYPES = {
    *("symbol_source", "training_source", "baseband_precoder", "pilot_precoder", "rf_stage"),
    *("channel_emulator", "combiner", "pilot_combiner", "training_combiner", "merge", "rate_sink"),
    *("head", "throttle"),
}

_Clock = tuple[
    PositiveFloat, PositiveInt, NonNegativeFloat, PositiveFloat, NonNegativeFloat, NonNegativeFloat
]


class StoredBlock(BaseModel, defer_build=True):
    """``parameters`` is None where they are not plain data. ``streams`` has the stream ports.

    ``built_in`` tells hybd's own type from a user's of the same name.
    """

    type: str
    parameters: dict[str, Any] | None
    streams: list[str]
    is_sink: bool
    built_in: bool = False


class StoredGraph(BaseModel, defer_build=True):
    """``hybd:graph``. A connection is a block, its output, another block and its input."""

    version: int = Field(1, ge=1, le=VERSION)
    seed: int = Field(ge=0)
    frames_per_epoch: int = Field(ge=0)
    clock: _Clock | None = None
    blocks: dict[str, StoredBlock]
    connections: list[tuple[str, str, str, str]]
    fused: list[list[str]] = []

    def model_post_init(self, _: Any) -> None:
        if self.version == 1:
            for block in self.blocks.values():
                block.built_in = block.type in _VERSION_1_TYPES
                if block.built_in and block.parameters:
                    _keep_released_parts(block.parameters)
        # The links of release 0.2 have this type, and replay with that release's receiver.
        for block in self.blocks.values():
            if block.built_in and block.type == "grid_equalizer" and block.parameters:
                block.parameters.setdefault("refine", False)


def _keep_released_parts(parameters: dict[str, Any]) -> None:
    """Spell out how release 0.1 read a profile, so that its recordings replay exactly."""
    with suppress(KeyError, TypeError, AttributeError):  # What is damaged is refused later.
        for station in filter(None, map(parameters["profile"].get, ("bs", "ms"))):
            if station.get("chains", {}).get("converter_bits"):
                station["chains"].setdefault("headroom_db", 12.0)
            if parameters.get("digital"):
                station.pop("array", None)


def store(graph: Graph) -> dict[str, Any]:
    """A checked graph, in the form of `StoredGraph`."""
    return {
        "version": VERSION,
        "seed": graph.seed,
        "frames_per_epoch": graph.frames_per_epoch,
        "clock": graph.clock and list(graph.clock),
        "blocks": {
            name: {
                "type": block.type_name or type(block).__name__,
                "parameters": _parameters(block),
                "streams": list(block.formats),
                "is_sink": all(port.is_input for port in block.ports()),
                "built_in": is_built_in(type(block)),
            }
            for name, block in graph.blocks.items()
        },
        "connections": list(graph.connections),
    }


def _parameters(block: Block) -> Any:
    def keep(key: str, array: NDArray[Any]) -> Any:
        if array.nbytes > _MAX_ARRAY_BYTES:
            raise ValueError(f"{key} is too large for metadata")
        return journal.inline(key, array)

    values = {k: str(v) if isinstance(v, PurePath) else v for k, v in block.parameters.items()}
    named = values.get("profile") if plays(block, Role.TRANSMITTER | Role.FRONT_END) else None
    if isinstance(named, str) and named != "ideal":
        with suppress(OSError, ValueError):  # The file may be on another node.
            values["profile"] = hw.load_profile(named).figures()
    try:
        return journal.encode(values, keep)
    except ValueError:
        return None
