"""A flowgraph file's keys, checked."""

from types import SimpleNamespace
from typing import Any, TypeVar, cast

from pydantic import Field, create_model

from ..runtime.authoring.validation import Settings
from .link.keys import LinkTables
from .link.plan import all_stages
from .record_settings import RecordSettings

VERSION = 1
SHARED_TABLES = ("link", "channel", "hardware", "payload")
#: Any of these makes the standard link. A stage's own table switches that stage on.
LINK_TABLES = tuple(dict.fromkeys([*SHARED_TABLES, *(t for s in all_stages() for t in s.keys)]))

# Where pickle finds the tables that are put together below.
_composed = SimpleNamespace()

_File = TypeVar("_File", bound=type[LinkTables])


def with_stage_keys(file: _File) -> _File:
    """The same settings, with the keys and tables that the link's stages declare."""
    fields: dict[str, Any] = {}
    shared = {name: field.annotation for name, field in LinkTables.model_fields.items()}
    for name in LINK_TABLES:
        parts: list[Any] = [shared.get(name), *(stage.keys.get(name) for stage in all_stages())]
        first, *more = dict.fromkeys(filter(None, parts))
        about: dict[str, Any] = {"__doc__": first.__doc__, "__module__": __name__}
        table = create_model(first.__name__, __base__=(*reversed(more), first), **about)
        table.__qualname__ = f"_composed.{name}"
        setattr(_composed, name, table)
        fields[name] = table, Field(default_factory=table)
    about = {"__doc__": file.__doc__, "__module__": __name__}
    return cast(_File, create_model(file.__name__, __base__=file, **about, **fields))


class NodeSettings(Settings):
    """One host's share of the graph."""

    address: str = Field(
        description="The address at which the other nodes reach this one, as tcp://HOST:PORT."
    )
    blocks: list[str] = Field(
        description='The names of the blocks that run on this node, in which "*" is a wildcard.'
    )
    edge_ports: tuple[int, int] | None = Field(
        None,
        description="The first and last port that its incoming edges may use. By default, they "
        "take any free ports.",
    )


@with_stage_keys
class FlowgraphSettings(LinkTables):
    """The whole file."""

    version: int = Field(VERSION, ge=1, description="The version of the file format.")
    description: str = Field("", description="A line that says what the flowgraph does.")
    connections: list[str] = Field(
        [],
        description='Chains of blocks to connect, such as "source -> gain -> sink.in". This '
        "key must stand above the file's first table.",
    )
    record: RecordSettings = Field(default_factory=RecordSettings)
    blocks: dict[str, dict[str, Any]] = Field(
        {}, description="A table for each block, which gives its `type` and its parameters."
    )
    nodes: dict[str, NodeSettings] = Field(
        {}, description="A table for each node, if the graph runs on several hosts."
    )

    @property
    def has_link(self) -> bool:
        """Whether the file describes the standard downlink."""
        return not self.model_fields_set.isdisjoint(LINK_TABLES)

    @property
    def has_listed(self) -> bool:
        """Whether it lists blocks or connections of its own."""
        return bool(self.blocks or self.connections)
