"""From checked settings to a graph of blocks."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from functools import cache, partial
from typing import Any

from ..blocks.on_grid import OnGrid
from ..blocks.roles import Cast, Role, plays
from ..runtime import Block, Graph, GraphError
from ..runtime.authoring.parameters import declared
from ..runtime.authoring.validation import validate
from ..runtime.planning import memory
from ..runtime.planning.footprints import footprints
from ..runtime.planning.plan import Connection
from ..runtime.registry import block_type
from ..runtime.transport.wire import MAX_BYTES
from .document import override
from .link.keys import dotted
from .link.plan import LinkPlan
from .link.wiring import Recipe
from .settings import FlowgraphSettings

Listed = Mapping[tuple[str, str], Connection]

# A sweep loads the same link at many SNRs, and the estimate takes longer than all else.
_passed: dict[str, memory.Footprints] = {}
_MOST_REMEMBERED = 256


def build(settings: FlowgraphSettings, plan: LinkPlan | None) -> Graph:
    """The blocks of the link's plan, if the file has a link, and then those that it lists.

    A listed block without a type changes the link's block of that name, and a listed
    connection takes the place of the link's to the same input.
    """
    graph = _wired(settings, plan)
    graph.check()
    graph._sizes = partial(_sizes, settings)
    _check_limits(settings, found := _footprints(graph))
    if _has_limit(settings):
        graph._spare_bytes = 1e9 * settings.run.memory_limit_gb - memory.total(found)
    return graph


def check_link_size(settings: FlowgraphSettings, plan: LinkPlan) -> memory.Footprints:
    """Refuse a link that is too large, before any of its blocks is checked."""
    link_alone = settings.model_copy(update={"blocks": {}, "connections": []})
    sizes = repr(link_alone.model_dump(exclude_unset=True, exclude={"link": {"snr_db"}}))
    if (found := _passed.get(sizes)) is None:
        found = _footprints(_wired(link_alone, plan, drafts=True))
        _check_limits(link_alone, found)
        if len(_passed) >= _MOST_REMEMBERED:
            _passed.clear()
        _passed[sizes] = found
    return found


def check_fits(settings: FlowgraphSettings, found: memory.Footprints, streams: bool) -> float:
    """The bytes of a link, with or without its streams, unless this machine cannot hold them."""
    if not streams:
        found = {name: each._replace(queued=0) for name, each in found.items()}
    memory.check_total(found, partial(_sizes, settings))
    return memory.total(found)


def _has_limit(settings: FlowgraphSettings) -> bool:
    return settings.has_link or "memory_limit_gb" in settings.run.model_fields_set


def _check_limits(settings: FlowgraphSettings, found: memory.Footprints) -> None:
    run, sizes = settings.run, partial(_sizes, settings)
    if _has_limit(settings):
        limit = f"run.memory_limit_gb is {run.memory_limit_gb:g}"
        memory.check_total(found, sizes, 1e9 * run.memory_limit_gb, limit)
    if settings.has_link and (largest := _largest(found)) > MAX_BYTES:
        raise GraphError(
            f"{memory.causes(sizes(), _largest)} puts {largest / 2**20:,.0f} MiB on an edge at "
            f"once, but the limit is {MAX_BYTES >> 20} MiB"
        )


def _sizes(settings: FlowgraphSettings) -> memory.Sizes:
    tables = settings.model_dump(exclude_unset=True)

    def estimate(changes: Mapping[str, Any]) -> memory.Footprints:
        trial = validate(FlowgraphSettings, override(tables, changes))
        plan = LinkPlan(trial, ask_devices=False) if trial.has_link else None
        graph = _wired(trial, plan, drafts=not trial.has_listed)
        if trial.has_listed:
            with suppress(GraphError):  # A smaller block need not fit its neighbours.
                graph.check()
        return _footprints(graph)

    return memory.Sizes(dotted(tables), estimate)


def _footprints(graph: Graph) -> memory.Footprints:
    return footprints(graph.blocks, graph.connections, graph.queue_frames)


def _largest(found: memory.Footprints) -> float:
    return max(each.largest for each in found.values())


def _wired(settings: FlowgraphSettings, plan: LinkPlan | None, drafts: bool = False) -> Graph:
    run = settings.run
    planned = plan.wiring.blocks() if plan else {}
    recipes = dict(planned)
    for name, table in settings.blocks.items():
        recipes[name] = _listed(name, table, recipes.get(name))
        if plan and plan.link.grid:
            recipes[name] = _on_links_grid(recipes[name], plan.link.on_grid["ofdm"])
    if not recipes:
        raise GraphError("the flowgraph has neither a [link] nor any [blocks.NAME]")
    per_epoch = plan.link.frames_per_epoch if plan else run.frames_per_epoch
    graph = Graph(
        seed=run.seed,
        frames_per_epoch=per_epoch,
        queue_frames=run.queue_frames,
        join_frames=run.join_frames,
    )
    if plan and not plan.link.has("air"):
        graph.clock = plan.link.clock
    lengths = run.model_dump(include={"frames", "frame_length"}, exclude_unset=True)
    for name, recipe in recipes.items():
        graph.add(name, _make_block(name, recipe, lengths, drafts))
    _connect(graph, plan.wiring.connections() if plan else [])
    standard, graph.connections = graph.connections, []
    _connect(graph, settings.connections)
    listed = {(each.target, each.input): each for each in graph.connections}
    graph.connections[:0] = [each for each in standard if (each.target, each.input) not in listed]
    if plan and settings.has_listed:
        _follow_channel(graph, listed, settings.blocks)
        _drop_twin(graph, listed, settings.blocks, planned)
    return graph


def _follow_channel(graph: Graph, listed: Listed, tables: Collection[str]) -> None:
    """Where the file gives the medium a channel of its own, that is the truth for the formula."""
    cast = Cast(graph)
    medium = cast.first(Role.MEDIUM)
    if not (own := medium and listed.get((medium.name, "channel"))):
        return
    assessors = {(each.name, "channel") for each in cast.every(Role.ASSESSOR)} - listed.keys()
    graph.connections = [
        own._replace(target=each.target) if each[2:] in assessors else each
        for each in graph.connections
    ]
    for source in cast.every(Role.CHANNEL_SOURCE):
        if source.name not in tables and all(c.source != source.name for c in graph.connections):
            graph.remove(source.name)


def _drop_twin(
    graph: Graph, listed: Listed, tables: Collection[str], planned: Mapping[str, Recipe]
) -> None:
    """The full-digital twin would bypass the file's changes to the link, but for its channel."""
    changed = {*tables, *(name for name, port in listed if port != "channel")} & planned.keys()
    if any(not plays(planned[name].kind, Role.CHANNEL_SOURCE | Role.ASSESSOR) for name in changed):
        for assessor in Cast(graph).every(Role.ASSESSOR):
            assessor.twin = None


def _listed(name: str, table: dict[str, Any], planned: Recipe | None) -> Recipe:
    values = dict(table)
    if planned and "type" not in values:
        recipe = Recipe(planned.kind, planned.parameters | values)
    elif isinstance(kind := values.pop("type", None), str):
        recipe = Recipe(block_type(kind), values)
    else:
        raise GraphError(f'blocks.{name} needs a type, such as type = "head"; see `hybd blocks`')
    return recipe


def _on_links_grid(recipe: Recipe, grid: dict[str, Any]) -> Recipe:
    """A listed block's grid gets what the link chooses by itself, unless it says otherwise."""
    if not (
        issubclass(recipe.kind, OnGrid) and isinstance(own := recipe.parameters.get("ofdm"), dict)
    ):
        return recipe
    keys = ["long_prefix"] + ["pilot_places"] * (
        own.get("pilot_symbols") == grid.get("pilot_symbols")
    )
    chosen = {key: grid[key] for key in keys if key in grid}
    return recipe._replace(parameters=recipe.parameters | {"ofdm": chosen | own})


def _make_block(name: str, recipe: Recipe, lengths: dict[str, int], drafts: bool) -> Block:
    kind, values = recipe
    try:
        make = kind._draft if drafts else kind
        return make(**{k: v for k, v in lengths.items() if k in declared(kind)} | values)
    except ValueError as error:
        message = str(error).replace(f"{kind.type_name}.", f"blocks.{name}.")
        named = message.startswith(f"blocks.{name}.")
        raise GraphError(message if named else f"blocks.{name}: {error}") from None


def _connect(graph: Graph, chains: list[str]) -> None:
    ports = cache(lambda name: graph.blocks[name].ports())
    for chain in chains:
        ends = [end.strip() for end in chain.split("->")]
        if len(ends) < 2 or not all(ends):
            raise GraphError(f'the connection {chain!r} should read like "source -> sink.in"')
        graph._connect(ends, lambda block: ports(block.name))
