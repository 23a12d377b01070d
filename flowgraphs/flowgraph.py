"""A flowgraph: checked settings, from which graphs are built and run."""

import os
from collections.abc import Collection, Mapping
from typing import Any

from ..runtime import Graph
from . import building, document, downlink
from .result import Result
from .running import FlowgraphRun
from .settings import VERSION


def load(source: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> "Flowgraph":
    """Read a TOML file, or a bundled flowgraph by name.

    ``overrides`` sets dotted keys, as in ``load("downlink", {"link.snr_db": -10})``.
    """
    tables, bundled = document.read(source)
    return Flowgraph._overridden(tables, document.SIZES if bundled else (), overrides or {})


class Flowgraph:
    """The tables of a flowgraph file, checked. Bad ones raise ValueError.

    Attributes:
        settings: Every key, with defaults filled in: ``settings.link.snr_db``.
    """

    def __init__(self, tables: Mapping[str, Any], *, _yielding: Collection[str] = ()) -> None:
        self._tables, self._yielding = document.override(dict(tables), {}), _yielding
        self.settings = document.check(self._tables, _yielding)
        if self.settings.has_link:
            downlink.check(self.settings)

    def set(self, overrides: Mapping[str, Any]) -> "Flowgraph":
        """A flowgraph that differs in these dotted keys."""
        return self._overridden(self._tables, self._yielding, overrides)

    def to_dict(self) -> dict[str, Any]:
        """The keys that are set, as plain data from which ``Flowgraph`` makes the same again."""
        tables = self.settings.model_dump(mode="json", exclude_unset=True, exclude_none=True)
        return {"version": VERSION, **tables}

    def graph(self) -> Graph:
        """New blocks, connected and checked, without recorders or fusion."""
        graph = building.build(self.settings)
        graph.check()
        return graph

    def start(self, node: str | None = None) -> FlowgraphRun:
        """Start the whole graph, or the share of one of its ``[nodes]``."""
        return FlowgraphRun(self, node)

    def run(self, node: str | None = None) -> Result:
        """Start, and wait for the end."""
        with self.start(node) as run:
            return run.wait()

    @classmethod
    def _overridden(
        cls, tables: dict[str, Any], yielding: Collection[str], overrides: Mapping[str, Any]
    ) -> "Flowgraph":
        still = [size for size in yielding if f"link.{size}" not in overrides]
        return cls(document.override(tables, overrides), _yielding=still)
