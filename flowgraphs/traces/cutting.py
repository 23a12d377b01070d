"""Cuts a recorded graph at its recorded edges, and builds the part that lies downstream.

A recording is data from anywhere. So only block types that are known to do nothing but compute
are built from it, and they get none of its file names or addresses.
"""

import warnings
from collections.abc import Collection as Names
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import BaseModel, Field

from ...blocks import NullSink
from ...blocks.fusion.fusing import fuse_again
from ...blocks.roles import Role, plays
from ...formats.sigmf import Collection, journal
from ...formats.sigmf.metadata import parse
from ...runtime import Block, Graph, Message
from ...runtime.authoring.parameters import declared, model
from ...runtime.authoring.validation import admits, suggest
from ...runtime.planning.plan import Connection
from ...runtime.registry import block_type, is_built_in
from ...runtime.stream.clock import Clock
from ...runtime.stream.frames import CHANGE_TAG, EVERY_STEP
from ...runtime.stream.timeline import Change
from .graphs import StoredBlock, StoredGraph
from .players import ChangePlayer, MessagePlayer, StreamPlayer


class _Edge(BaseModel, defer_build=True):
    edge: str
    stream: str


class _Run(BaseModel, defer_build=True):
    graph: StoredGraph = Field(alias="hybd:graph")
    edges: dict[str, _Edge] = Field(alias="hybd:edges")


class _Discard(Block):
    """Takes the messages that went back upstream, such as feedback."""

    inputs = (Message("in", per_epoch=False),)

    def on_in(self, message: Any) -> None:
        pass


class Cut:
    """The blocks after the recorded edge ``start``, fed by players of all that crosses the cut.

    Attributes:
        graph: Checked, and ready to run.
        players: Its stream players, by the recorded "block.port".
        formats: What the run's precoder and framer tell of its slot format.
    """

    def __init__(self, collection: Collection, start: str | None, trusted: Names[str]) -> None:
        if "hybd:graph" not in collection.fields:
            raise ValueError(
                f"{collection.label} is not the collection of a `hybd run --record`, so there is "
                "no run to replay; a sigmf_source block can play its samples"
            )
        run = parse(_Run, collection.fields, collection.label, "collection")
        self._collection, self._stored, self._edges = collection, run.graph, run.edges
        self._trusted = trusted
        self._connections = [Connection(*each) for each in run.graph.connections]
        if any({c.source, c.target} - run.graph.blocks.keys() for c in self._connections):
            raise ValueError(f"{collection.label}: hybd:graph connects a block that it lacks")

        kept = self._downstream(self._roots(start))
        sources = self._unrecorded_sources(kept)
        entering = [c for c in self._connections if c.target in kept | sources]
        crossing = {
            _port(c): self._is_stream(c)
            for c in entering
            # A source must send what it sent, so it gets the feedback that it got.
            if c.target in sources
            or (c.source not in kept and (c.source not in sources or _port(c) in run.edges))
        }
        epochs = self._whole_epochs([port for port, is_stream in crossing.items() if not is_stream])
        self.players = {
            port: StreamPlayer(recordings=collection.select(run.edges[port].stream), epochs=epochs)
            for port, is_stream in crossing.items()
            if is_stream
        }

        # Players set their own epochs. Only a source that runs again needs the run's.
        frames_per_epoch = run.graph.frames_per_epoch if sources else 1
        self.graph = graph = Graph(seed=run.graph.seed, frames_per_epoch=frames_per_epoch)
        frames, changes = self._history()
        for name in run.graph.blocks:
            if name in kept | sources:
                graph.add(name, self._build(name, {"frames": frames} if name in sources else {}))
        if changes:
            changes = [self._harmless_change(each) for each in changes]
            graph.add(self._new_name("play-changes"), ChangePlayer(changes=changes))
        played: dict[str, Block] = {
            port: self.players.get(port) or MessagePlayer(collection=collection, port=port)
            for port in crossing
        }
        for port, player in played.items():
            graph.add(self._new_name(f"play-{port.replace('.', '-')}"), player)
        for each in entering:
            graph.connect(played.get(_port(each), _port(each)), f"{each.target}.{each.input}")
        self._end_loose_outputs()
        graph.check()
        if groups := [names for names in run.graph.fused if kept.issuperset(names)]:
            fuse_again(graph, groups)
        if (clock := run.graph.clock) and (sources or run.graph.frames_per_epoch):
            graph.clock = Clock(*clock).joined(1 if sources else run.graph.frames_per_epoch)
        self.formats = [
            self._build(name, {}).slot_format()
            for name, block in run.graph.blocks.items()
            if plays(_replayable(block) or Block, Role.PRECODER | Role.FRAMER) and block.parameters
        ]

    def _is_stream(self, connection: Connection) -> bool:
        return connection.output in self._stored.blocks[connection.source].streams

    def _roots(self, start: str | None) -> set[str]:
        names = {port: {port, edge.edge} for port, edge in self._edges.items()}
        wanted = start or "received"
        roots = {port for port in names if wanted in names[port]}
        if start and not roots:
            hint = suggest(start, dict.fromkeys(edge.edge for edge in self._edges.values()))
            raise ValueError(f"{self._collection.label} has no recorded edge {start!r}{hint}")
        return roots or set(names)

    def _downstream(self, roots: set[str]) -> set[str]:
        """The blocks that the streams from these ports reach, but for sinks that only store."""
        streams = [c for c in self._connections if self._is_stream(c)]
        kept: set[str] = set()
        while (
            found := {c.target for c in streams if _port(c) in roots or c.source in kept}
        ) != kept:
            kept = found
        for name, block in self._stored.blocks.items():
            if block.is_sink and not (_replayable(block) or block.type in self._trusted):
                kept.discard(name)
        for each in self._connections:
            kind = _replayable(self._stored.blocks[each.target])
            if each.source in kept and kind and plays(kind, Role.BLOCK_SINK):
                kept.add(each.target)
        if not kept:
            raise ValueError(
                f"{self._collection.label} has no block after its recorded edges, so there is "
                "nothing to run again; `hybd inspect` shows its samples"
            )
        return kept

    def _unrecorded_sources(self, kept: set[str]) -> set[str]:
        """Sources of random symbols that must run again; any other gap is an error."""
        sources = set()
        for each in self._connections:
            if each.target not in kept or each.source in kept or not self._is_stream(each):
                continue
            if _port(each) in self._edges:
                continue
            block = self._stored.blocks[each.source]
            kind = _replayable(block)
            if not (kind and plays(kind, Role.SOURCE)) or (block.parameters or {}).get("file"):
                raise ValueError(
                    f"{self._collection.label} cannot be replayed: {each.target} needs "
                    f"{_port(each)}, which record.edges left out"
                )
            sources.add(each.source)
        return sources

    def _whole_epochs(self, ports: list[str]) -> int | None:
        """In a run that was cut short, how many epochs have all their messages."""
        for port in ports:
            if port not in self._collection.info.messages:
                raise ValueError(
                    f"{self._collection.label} cannot be replayed from there: it lacks the "
                    f"messages of {port}, which record.channel_matrices = true keeps"
                )
        if self._collection.complete:
            return None
        counts = []
        for port in ports:
            stamps = self._collection.messages(port)
            counts.append(max((e + (step == EVERY_STEP) for e, step, _ in stamps), default=0))
        return min(counts, default=None)

    def _history(self) -> tuple[int, list[Change]]:
        """How many data frames there are to play, and the live changes that their tags tell of."""
        counts, changes = [], dict[int, Change]()
        for player in self.players.values():
            frames = 0
            for span, tags in player.tags():
                for tag in tags:
                    if tag.key == CHANGE_TAG and isinstance(tag.value, dict):
                        changes.setdefault(span.epoch, Change(span.epoch, frames, tag.value))
                frames += span.step == 0
            counts.append(frames)
        if not min(counts, default=0):
            raise ValueError(f"{self._collection.label} holds no whole frame to replay")
        return min(counts), [changes[epoch] for epoch in sorted(changes)]

    def _harmless_change(self, change: Change) -> Change:
        live = {
            f"{name}.{key}"
            for name, block in self.graph.blocks.items()
            for key, parameter in declared(type(block)).items()
            if parameter.live
        }
        return change._replace(values={k: v for k, v in change.values.items() if k in live})

    def _build(self, name: str, overrides: dict[str, Any]) -> Any:
        stored, label = self._stored.blocks[name], self._collection.label
        harmless = _replayable(stored)
        if not harmless and stored.type not in self._trusted:
            raise ValueError(
                f"{label} has the block {name!r} of type {stored.type!r}, which could use files "
                f"or addresses; --trust {stored.type} runs it with the recording's parameters"
            )
        if stored.parameters is None:
            raise ValueError(f"{label} lacks the parameters of {name}: they were not plain data")
        cls: Any = block_type(stored.type, prefer_built_in=stored.built_in)
        try:
            values = journal.decode(stored.parameters) | overrides
        except (KeyError, TypeError, ValueError) as error:
            raise ValueError(f"{label}: the parameters of {name} are damaged") from error
        if harmless:
            profile = values.get("profile", "ideal")
            if isinstance(profile, str) and profile != "ideal":
                raise ValueError(f"{label} names the profile {profile!r} but lacks its figures")
            if values.pop("address", None) and profile == "ideal":
                warnings.warn("ideal devices stand in for the run's remote ones", stacklevel=1)
            for key, field in model(cls).model_fields.items():
                if admits(field.annotation, Path):
                    values.pop(key, None)
        try:
            block: Block = cls(**values)
        except ValueError as error:
            raise ValueError(f"{label}: block {name}: {error}") from None
        return block

    def _end_loose_outputs(self) -> None:
        used = {each[:2] for each in self.graph.connections}
        for name, block in list(self.graph.blocks.items()):
            for port in block.ports():
                if not (port.is_input or port.declared.optional or (name, port.name) in used):
                    end = NullSink() if port.is_stream else _Discard()
                    self.graph.add(self._new_name(f"discard-{name}-{port.name}"), end)
                    self.graph.connect((block, port.name), end)

    def _new_name(self, name: str) -> str:
        name = name[:90]
        while name in self._stored.blocks or name in self.graph.blocks:
            name += "_"
        return name


def _replayable(stored: StoredBlock) -> type[Block] | None:
    """The block's type, if it is one of hybd's own that do nothing but compute."""
    with suppress(ValueError):
        kind = block_type(stored.type, prefer_built_in=True) if stored.built_in else Block
        if is_built_in(kind) and getattr(kind, "replayable", False):
            return kind
    return None


def _port(connection: Connection) -> str:
    return f"{connection.source}.{connection.output}"
