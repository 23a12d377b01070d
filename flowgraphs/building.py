"""From checked settings to a graph of blocks."""

from typing import Any

from ..runtime import Block, Graph, GraphError
from ..runtime.parameters import declared
from ..runtime.registry import block_type
from .link.plan import LinkPlan
from .link.wiring import Recipe
from .settings import FlowgraphSettings


def build(settings: FlowgraphSettings, plan: LinkPlan | None) -> Graph:
    """The blocks of the link's plan, if the file has a link, and then those that it lists.

    A listed block without a type changes the link's block of that name, and a listed
    connection takes the place of the link's to the same input.
    """
    run = settings.run
    recipes = plan.wiring.blocks() if plan else {}
    for name, table in settings.blocks.items():
        recipes[name] = _listed(name, table, recipes.get(name))
    if not recipes:
        raise GraphError("the flowgraph has neither a [link] nor any [blocks.NAME]")
    per_epoch = (
        plan.link.frames_per_epoch // plan.link.joining.frames if plan else run.frames_per_epoch
    )
    graph = Graph(
        seed=run.seed,
        frames_per_epoch=per_epoch,
        queue_frames=run.queue_frames,
    )
    lengths = run.model_dump(include={"frames", "frame_length"}, exclude_unset=True)
    for name, recipe in recipes.items():
        graph.add(name, _make_block(name, recipe, lengths))
    _connect(graph, plan.wiring.connections() if plan else [])
    standard, graph.connections = graph.connections, []
    _connect(graph, settings.connections)
    taken = {(each.target, each.input) for each in graph.connections}
    graph.connections[:0] = [each for each in standard if (each.target, each.input) not in taken]
    graph.check()
    return graph


def _listed(name: str, table: dict[str, Any], planned: Recipe | None) -> Recipe:
    values = dict(table)
    if planned and "type" not in values:
        return Recipe(planned.kind, planned.parameters | values)
    if not isinstance(kind := values.pop("type", None), str):
        raise GraphError(f'blocks.{name} needs a type, such as type = "head"; see `hybd blocks`')
    return Recipe(block_type(kind), values)


def _make_block(name: str, recipe: Recipe, lengths: dict[str, int]) -> Block:
    kind, values = recipe
    try:
        return kind(**{k: v for k, v in lengths.items() if k in declared(kind)} | values)
    except ValueError as error:
        message = str(error).replace(f"{kind.type_name}.", f"blocks.{name}.")
        named = message.startswith(f"blocks.{name}.")
        raise GraphError(message if named else f"blocks.{name}: {error}") from None


def _connect(graph: Graph, chains: list[str]) -> None:
    for chain in chains:
        ends = [end.strip() for end in chain.split("->")]
        if len(ends) < 2 or not all(ends):
            raise GraphError(f'the connection {chain!r} should read like "source -> sink.in"')
        graph.connect(*ends)
