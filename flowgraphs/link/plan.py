"""The stages of the link, in the order of the signal, and the plan that is made of them."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

from ...blocks.roles import Cast
from ...runtime import Graph, GraphError
from .description import Link
from .keys import LinkTables
from .shortfall import shortfalls
from .stage import Figures, Measure, Stage
from .stages.air import Air
from .stages.analog import Analog
from .stages.assessment import Assessment
from .stages.baseband import Baseband
from .stages.clocks import Clocks
from .stages.coding import Coding
from .stages.control import Control
from .stages.medium import Medium
from .stages.numerology import Numerology
from .stages.ofdm import Ofdm
from .stages.pilots import Pilots
from .stages.propagation import Propagation
from .stages.scheduling import Scheduling
from .stages.symbols import Symbols
from .stages.sync import Sync
from .stages.training import Training
from .wiring import Wiring

#: The signal runs down this list at the BS, and back up it at each MS.
STAGES: list[type[Stage]] = [
    # What a slot holds
    Pilots,
    Numerology,
    # What the channel is, what the BS learns of it, and what it decides
    Propagation,
    Training,
    Control,
    Scheduling,
    # The signal's path
    Coding,
    Symbols,
    Baseband,
    Ofdm,
    Sync,
    Analog,
    Clocks,
    Medium,
    # What the formula makes of it
    Assessment,
]
# The subjects with which a title begins. Any others follow in the order of their stages.
_HEADING = ("channel", "users", "scheme", "phases", "modulation", "snr")


def all_stages() -> list[type[Stage]]:
    """Every stage that a link may have."""
    return [*STAGES, Air]


def all_measures() -> dict[str, Measure]:
    """Every measure that a run may report, by its key."""
    return {measure.key: measure for stage in all_stages() for measure in stage.measures}


class LinkPlan:
    """One link: its description, and the stages that it has.

    Without ``ask_devices``, no server is contacted, and the plan is good only for checking.
    """

    def __init__(self, settings: LinkTables, ask_devices: bool = True) -> None:
        link, chosen = Link.of(settings, ask_devices), []
        # With the real air as the medium, one stage takes the place of them all.
        for stage in [Air] if link.has("air") else STAGES:
            if resolved := stage.resolve(link):
                link = resolved
                chosen.append(stage)
        self.link = link
        self.stages = [stage(link) for stage in chosen]

    @cached_property
    def wiring(self) -> Wiring:
        wiring = Wiring(self.link.users)
        for stage in self.stages:
            stage.transmit(wiring)
        for stage in reversed(self.stages):
            stage.receive(wiring)
        return wiring

    @property
    def has_formula(self) -> bool:
        return all(stage.has_formula for stage in self.stages)

    @property
    def live_keys(self) -> list[str]:
        return list(dict.fromkeys(key for stage in self.stages for key in stage.live))

    def check(self) -> None:
        """Refuse keys that do not fit together."""
        for stage in self.stages:
            stage.check()

    def changes(self, new: "LinkPlan") -> dict[str, Any]:
        """The values, by ``block.parameter``, that turn this running link into ``new``."""
        if new.link.digital != self.link.digital:
            raise GraphError(
                f'link.scheme cannot go from "{self.link.scheme}" to "{new.link.scheme}" while the '
                "graph runs: one has a chain for each antenna, and the other has phase shifters"
            )
        before = self.wiring.blocks()
        return {
            f"{name}.{key}": value
            for name, recipe in new.wiring.blocks().items()
            for key, value in recipe.parameters.items()
            if before[name].parameters[key] != value
        }

    def heading(self, graph: Graph) -> dict[str, str]:
        """The phrases of a title for the graph that was built from this plan, by subject."""
        cast, phrases = Cast(graph), dict.fromkeys(_HEADING, "")
        for stage in self.stages:
            phrases |= stage.heading(cast)
        return {subject: phrase for subject, phrase in phrases.items() if phrase}

    def review(self, figures: Figures) -> Iterator[str]:
        """Warnings about the figures of a run, or of a point of a sweep."""
        yield from shortfalls(self.link, figures)
        for stage in self.stages:
            yield from stage.review(figures)
