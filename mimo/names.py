"""Finds a scheme or a channel model by its name, among built-in, registered and installed ones."""

import difflib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, Generic, TypeVar

_Entry = TypeVar("_Entry")


@dataclass(frozen=True)
class Catalog(Generic[_Entry]):
    """The rules of one kind of name. A user's entry wins over a built-in one, and case is free.

    Attributes:
        kind: What an entry is called in messages.
        group: The entry points through which installed packages offer theirs.
        entry: Makes an entry from an installed function and its name.
    """

    kind: str
    group: str
    built_in: Mapping[str, _Entry]
    entry: Callable[[Any, str], _Entry]

    def names(self, known: Mapping[str, _Entry]) -> list[str]:
        """All names, the built-in ones first."""
        return list(dict.fromkeys([*known, *_installed(self.group)]))

    def find(self, name: str, known: dict[str, _Entry]) -> _Entry:
        """The entry of this name. An installed one is imported, and joins ``known``."""
        if name not in known:
            name = self._spelling(name, self.names(known))
        if known.get(name) is self.built_in.get(name) and (
            name not in known or name in _installed_at_first(self.group)
        ):
            self._load(name, known)
        return known[name]

    def _spelling(self, name: str, names: list[str]) -> str:
        if name in names:
            return name
        folded = str(name).casefold()
        if matches := [each for each in names if each.casefold() == folded]:
            return matches[-1]
        near = difflib.get_close_matches(folded, names, 1)
        hint = f" (did you mean {near[0]!r}?)" if near else ""
        raise ValueError(
            f"there is no {self.kind} {name!r}{hint}; the {self.kind}s are {', '.join(names)}"
        )

    def _load(self, name: str, known: dict[str, _Entry]) -> None:
        from importlib.metadata import entry_points

        for point in entry_points(group=self.group, name=name):
            try:
                function = point.load()
            except Exception as error:
                raise ImportError(
                    f"the {self.kind} {name!r} could not be loaded from {point.value}: {error}"
                ) from error
            # Importing may have registered it already, with its traits.
            if known.get(name) is self.built_in.get(name):
                known[name] = self.entry(function, name)


def _installed(group: str) -> list[str]:
    from importlib.metadata import entry_points

    return sorted(entry_points(group=group).names)


# A search of the installed packages takes milliseconds, too long for each use of a built-in name.
_installed_at_first = cache(_installed)
