"""Figures as TOML files: one swept key, and the settings of each panel, curve and case."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

from pydantic import ConfigDict, Field

from ...mimo.files import read_toml
from ...runtime.authoring.validation import Settings, suggest, validate
from ..flowgraph import Flowgraph, load
from ..key_warnings import warn_of_keys
from ..link.keys import dotted
from .points import Point, key_values
from .ranges import MAX_POINTS
from .sweeping import DEFAULT_ERRORS, Plan

VERSION = 1
BUNDLED = Path(__file__).parent / "figures"

# The paper's result figures in its own order, and then ours.
NAMES = (
    "rayleigh",
    "mmwave",
    "mmwave-one-stream",
    "single-path",
    "rayleigh-few-streams",
    "rayleigh-streams",
    "rayleigh-users",
    "mmwave-streams",
    "mmwave-users",
    "phase-bits",
    "optimized",
    "squint",
    "cdl",
    "goodput",
)


class _Entry(Settings):
    """A panel, curve or case. All its other keys are a flowgraph's."""

    model_config = ConfigDict(extra="allow")

    label: str
    closed_form: bool = False


class _File(Settings):
    version: int = Field(VERSION, ge=1)
    title: str = ""
    flowgraph: str | None = None
    x: str
    values: str | list[Any]
    x_label: str = ""
    x_scale: float = Field(1.0, gt=0)
    draws: int | None = Field(None, ge=1)
    ber: bool = False
    y: str | None = None
    y_label: str = ""
    relative_to: str | None = None
    set: dict[str, Any] = Field({})
    panels: list[dict[str, Any]] = Field([])
    curves: list[dict[str, Any]] = Field([])
    cases: list[dict[str, Any]] = Field([])


@dataclass(frozen=True)
class Definition:
    """A figure's file, read and checked."""

    path: Path
    contents: _File

    @property
    def name(self) -> str:
        return self.path.stem

    def plan(self, overrides: Mapping[str, Any], draws: int | None = None) -> Plan:
        """The sweep that gives the figure's numbers."""
        contents = self.contents
        return Plan(
            self.points(overrides),
            draws=contents.draws if draws is None else draws,
            errors=DEFAULT_ERRORS if contents.ber else None,
            wanted=contents.y,
        )

    def points(self, overrides: Mapping[str, Any]) -> list[Point]:
        """A point for each panel, curve, case and value. ``overrides`` come before the last."""
        contents = self.contents
        if contents.x in overrides:
            raise ValueError(
                f"{contents.x} is the horizontal axis of {self.name}; it cannot be set"
            )
        try:
            return self._points(overrides)
        except ValueError as error:
            raise ValueError(f"{self.path.name}: {error}") from None

    def _points(self, overrides: Mapping[str, Any]) -> list[Point]:
        contents, base = self.contents, self._flowgraph()
        lists = [self._entries(kind) for kind in ("panels", "curves", "cases")]
        values = key_values(contents.x, contents.values)
        if len(values) * len(lists[0]) * len(lists[1]) * len(lists[2]) > MAX_POINTS:
            raise ValueError(f"it has more than the {MAX_POINTS:,} points of one sweep")
        if contents.x_scale != 1 and not all(isinstance(value, int | float) for value in values):
            raise ValueError(f"x_scale needs values that are numbers, but they are {values}")
        curves = [entry.label for entry in lists[1]]
        if contents.relative_to is not None and (
            contents.ber or contents.relative_to not in curves
        ):
            raise ValueError(f"relative_to = {contents.relative_to!r} is not a curve of rates")
        points = []
        for entries in product(*lists):
            keys = self._dotted(contents.set)
            for entry in entries:
                keys |= self._dotted(entry.model_extra or {})
            names = zip(("panel", "curve", "case"), entries, strict=True)
            labels = {kind: entry.label for kind, entry in names}
            closed_form = any(entry.closed_form for entry in entries)
            for value in values:
                flowgraph = base.set({**keys, **overrides, contents.x: value})
                if closed_form and (
                    contents.ber or flowgraph.settings.channel.model != "single-path"
                ):
                    raise ValueError('closed_form is a rate of channel.model = "single-path"')
                points.append(Point(labels | {contents.x: value}, flowgraph, closed_form))
        warn_of_keys((point.flowgraph for point in points), swept=[contents.x])
        return points

    def _flowgraph(self) -> Flowgraph:
        name = self.contents.flowgraph
        if name is None:
            return Flowgraph({"link": {}})
        beside = self.path.parent / name
        return load(beside if beside.is_file() else name)

    def _entries(self, kind: str) -> list[_Entry]:
        tables = getattr(self.contents, kind) or [{"label": ""}]
        entries = [validate(_Entry, table, f"{kind}.") for table in tables]
        if len({entry.label for entry in entries}) < len(entries):
            raise ValueError(f"two {kind} have the same label")
        return entries

    def _dotted(self, tables: Mapping[str, Any]) -> dict[str, Any]:
        keys = dotted(tables)
        if isinstance(file := keys.get("channel.file"), str):
            keys["channel.file"] = str(self.path.parent / os.path.expanduser(file))
        return keys


def read_definition(source: str) -> Definition:
    """A bundled figure by name, or the figure in a file."""
    path = Path(source)
    if source in NAMES and not path.is_file():
        path = BUNDLED / f"{source}.toml"
    elif not path.is_file():
        hint = "" if path.suffix else suggest(source, NAMES)
        raise ValueError(f"{source} is neither a file nor a bundled figure{hint}")
    tables = read_toml(path)
    version = tables.get("version")
    if isinstance(version, int) and version > VERSION:
        raise ValueError(
            f"{path} has version = {version}, but this hybd reads up to {VERSION}: upgrade it"
        )
    try:
        return Definition(path, validate(_File, tables))
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
