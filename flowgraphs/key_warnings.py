"""What is said of a flowgraph's keys before it runs: that they are idle, or in a wrong unit."""

import warnings
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator

from ..runtime.authoring.parameters import parameter_doubts
from ..runtime.authoring.units import unit_doubt, unit_hint
from ..runtime.registry import block_type
from .blueprint import Blueprint
from .link.idle_keys import idle_keys
from .link.keys import dotted
from .link.plan import LinkPlan


def warn_of_keys(flowgraphs: Iterable[Blueprint], swept: Collection[str] = ()) -> None:
    """Warn once for a run's flowgraph, or for all points of a sweep.

    A key is idle only if it is so wherever it is set. The figures themselves tell whether a
    ``swept`` one is.
    """
    doubts: dict[str, str] = {}
    idle: dict[str, str] = {}
    heeded = set(swept)
    for given in flowgraphs:
        # A sweep holds no channel: each of its draws is an epoch.
        is_drawn_anew = swept and not given.settings.channel.coherence_frames
        flowgraph = given.set({"channel.coherence_frames": 1}) if is_drawn_anew else given
        settings = flowgraph.settings
        plan = LinkPlan(settings, ask_devices=False) if settings.has_link else None
        chosen = flowgraph._chosen_keys()
        doubts = {doubt.partition(" ")[0]: doubt for doubt in _doubts(flowgraph, plan)} | doubts
        found = idle_keys(chosen, settings, plan)
        heeded |= chosen - found.keys()
        idle = found | idle
    by_reason = defaultdict(list)
    for key in sorted(idle.keys() - heeded):
        by_reason[idle[key]].append(key)
    said = [
        f"{' and '.join(keys)} {'have' if keys[1:] else 'has'} no effect {why}"
        for why, keys in by_reason.items()
    ]
    for warning in (*doubts.values(), *said):
        warnings.warn(warning, stacklevel=1)


def _doubts(flowgraph: Blueprint, plan: LinkPlan | None) -> Iterator[str]:
    tables = flowgraph.to_dict()
    listed = tables.pop("blocks", {})
    parts = flowgraph.settings.hardware.parts().figures() if plan else {}  # as a file has them
    for key, value in (dotted(parts, "hardware.") | dotted(tables)).items():
        if hint := unit_hint(key, value):
            yield unit_doubt(key, value, hint)
    for name, table in listed.items():
        planned = plan and plan.wiring.blocks().get(name)
        named = table.get("type")
        if kind := block_type(named) if isinstance(named, str) else planned and planned.kind:
            yield from parameter_doubts(kind, table, f"blocks.{name}.")
