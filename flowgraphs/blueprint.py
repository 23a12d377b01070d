"""A flowgraph at rest: checked settings, from which plans and graphs are made."""

from collections.abc import Collection, Mapping
from functools import cached_property
from typing import Any, Self

from ..mimo.files import ChannelFile
from ..runtime import Graph
from . import document
from .building import build
from .link.plan import LinkPlan
from .settings import VERSION


class Blueprint:
    """All of a `Flowgraph` but the means to run it.

    Attributes:
        settings: Every key, with defaults filled in: ``settings.link.snr_db``.
    """

    def __init__(self, tables: Mapping[str, Any], *, _yielding: Collection[str] = ()) -> None:
        self._tables, self._yielding = document.override(dict(tables), {}), _yielding
        self.settings = document.check(self._tables, _yielding)
        if self.settings.has_link:  # Its devices need not be served until it runs.
            LinkPlan(self.settings, ask_devices=False).check()

    def set(self, overrides: Mapping[str, Any]) -> Self:
        """A flowgraph that differs in these dotted keys."""
        return self._overridden(self._tables, self._yielding, overrides)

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

    @classmethod
    def _overridden(
        cls, tables: dict[str, Any], yielding: Collection[str], overrides: Mapping[str, Any]
    ) -> Self:
        still = [key for key in yielding if f"link.{key}" not in overrides]
        return cls(document.override(tables, overrides), _yielding=still)
