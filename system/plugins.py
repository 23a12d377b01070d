"""Finds block types, schemes, channel models and drivers by name.

A name belongs to hybd, to the user's program, or to an installed package, which offers it as an
entry point. The last two win over the first, so that a new release cannot take a user's name.
"""

import difflib
import sys
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from functools import lru_cache
from typing import TYPE_CHECKING, Any, Generic, TypeVar

if TYPE_CHECKING:
    from importlib.metadata import EntryPoints

_Entry = TypeVar("_Entry")


@dataclass
class Registry(Generic[_Entry]):
    """The names of one kind of plug-in.

    Attributes:
        kind: What an entry is called in messages.
        group: The entry points through which installed packages offer theirs.
        adopt: Makes an entry from what an entry point gives, and its name.
        built_in: hybd's entries.
        own: The user's: those that were registered, and the installed ones used so far.
        any_case: Whether a name is found however it is capitalized.
    """

    kind: str
    group: str
    adopt: Callable[[Any, str], _Entry]
    _: KW_ONLY
    built_in: dict[str, _Entry] = field(default_factory=dict)
    own: dict[str, _Entry] = field(default_factory=dict)
    any_case: bool = False

    def names(self) -> list[str]:
        """All names, the built-in ones first. No plug-in is imported."""
        _scan.cache_clear()
        return self._names()

    def get(self, name: str) -> _Entry | None:
        """The entry of this name, if there is one. An installed one is imported on first use."""
        if name not in self.own:
            # Searching the packages anew takes milliseconds, so only an unknown name does that.
            name = self._spelling(name, self._names()) or self._spelling(name, self.names()) or name
        if name not in self.own:
            self.load(name)
        return self.own.get(name, self.built_in.get(name))

    def find(self, name: str) -> _Entry:
        """As `get`, but an unknown name is a ValueError that lists the known ones."""
        if (entry := self.get(name)) is None:
            known = f"the {self.kind}s are {', '.join(self._names())}"
            raise ValueError(f"there is no {self.kind} {name!r}{self.hint(name)}; {known}")
        return entry

    def hint(self, name: str) -> str:
        """The words of a message that offer the nearest name, if any is near."""
        near = difflib.get_close_matches(str(name).casefold(), self._names(), 1)
        return f" (did you mean {near[0]!r}?)" if near else ""

    def load(self, name: str) -> None:
        """Import what installed packages offer under this name, or raise ImportError."""
        for point in (each for each in self._installed() if each.name == name):
            try:
                loaded = point.load()
            except Exception as error:
                raise ImportError(
                    f"the {self.kind} {name!r} failed to load from {point.value}: {error}"
                ) from error
            # Importing may have registered it already, with more than an entry point can say.
            self.own.setdefault(name, self.adopt(loaded, name))

    def _installed(self) -> "EntryPoints":
        return _scan(self.group, tuple(sys.path))

    def _names(self) -> list[str]:
        return list(dict.fromkeys([*self.built_in, *self.own, *sorted(self._installed().names)]))

    def _spelling(self, name: str, names: list[str]) -> str | None:
        if name in names:
            return name
        alike = (each for each in reversed(names) if each.casefold() == str(name).casefold())
        return next(alike, None) if self.any_case else None


@lru_cache(maxsize=8)
def _scan(group: str, folders: tuple[str, ...]) -> "EntryPoints":
    from importlib.metadata import entry_points

    return entry_points(group=group)
