"""A flowgraph at rest: checked settings, from which plans and graphs are made."""

from collections.abc import Collection, Mapping
from functools import cache, cached_property
from typing import Any, NamedTuple, Self

from ..mimo.files import ChannelFile
from ..runtime import Graph
from ..runtime.planning.memory import Footprints
from . import document
from .building import build, check_link_size
from .link.keys import dotted
from .link.plan import LinkPlan
from .settings import VERSION, FlowgraphSettings


class Provenance(NamedTuple):
    """Whether a flowgraph began as a bundled one, and the dotted keys that were set since."""

    bundled: bool = False
    overridden: frozenset[str] = frozenset()


class Blueprint:
    """All of a `Flowgraph` but the means to run it.

    Attributes:
        settings: Every key, with defaults filled in: ``settings.link.snr_db``.
    """

    def __init__(self, tables: Mapping[str, Any], *, _yielding: Collection[str] = ()) -> None:
        self._tables, self._yielding = document.override(dict(tables), {}), _yielding
        self._provenance = Provenance()
        self.settings = document.check(self._tables, _yielding)
        self._footprints: Footprints = {}
        if self.settings.has_link:  # Its devices need not be served until it runs.
            (plan := LinkPlan(self.settings, ask_devices=False)).check()
            self._footprints = check_link_size(self.settings, plan)

    def set(self, overrides: Mapping[str, Any]) -> Self:
        """A flowgraph that differs in these dotted keys."""
        return self._overridden(self._tables, self._provenance, overrides)

    def to_dict(self) -> dict[str, Any]:
        """The keys that are set, as plain data from which ``Flowgraph`` makes the same again."""
        tables = self.settings.model_dump(mode="json", exclude_unset=True, exclude_none=True)
        return {"version": VERSION, **tables}

    def graph(self) -> Graph:
        """New blocks, connected and checked, without recorders or fusion."""
        return build(self.settings, self.plan())

    def plan(self) -> LinkPlan | None:
        """The link's plan, if there is a link. The profile's file is read again each time."""
        return LinkPlan(self.settings) if self.settings.has_link else None

    def channel_file(self) -> ChannelFile | None:
        """The link's ``channel.file`` as it is read, if the link has one."""
        reads = self.settings.has_link and self.settings.channel.model == "file"
        return document.channel_file(self._tables, self._yielding) if reads else None

    @property
    def has_formula(self) -> bool:
        """Whether it is a link whose rates need no samples, because a formula describes it all."""
        settings = self.settings
        alone = settings.has_link and not settings.has_listed
        return alone and LinkPlan(settings, ask_devices=False).has_formula

    @cached_property
    def heading(self) -> dict[str, str]:
        """What a run of it is, in phrases by subject."""
        plan = self.plan()
        if plan is None:
            return {"description": self.settings.description}
        return plan.heading(build(self.settings, plan))

    def _chosen_keys(self) -> list[str]:
        """The dotted keys that the user chose: overrides, and those that their own file changes."""
        bundled, overridden = self._provenance
        return [
            key
            for key, value in dotted(self.to_dict()).items()
            if key in overridden or not (bundled or value == _defaults().get(key))
        ]

    @classmethod
    def _overridden(
        cls, tables: dict[str, Any], provenance: Provenance, overrides: Mapping[str, Any]
    ) -> Self:
        bundled, overridden = provenance.bundled, provenance.overridden.union(dotted(overrides))
        # These keys of a bundled [link] hold only where they fit, since the user did not set them.
        yielding = [key for key in document.YIELDING if bundled and f"link.{key}" not in overridden]
        made = cls(document.override(tables, overrides), _yielding=yielding)
        made._provenance = Provenance(bundled, overridden)
        return made


@cache
def _defaults() -> dict[str, Any]:
    return dotted(FlowgraphSettings().model_dump(mode="json"))
