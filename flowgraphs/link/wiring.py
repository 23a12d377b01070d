"""The blocks and edges that the stages ask for.

In the name of a block or a port, ``{user}`` stands for each MS's number in turn.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from ...phy.slot_format import Direction
from ...runtime import Block
from ...runtime.authoring.parameters import declared

_USER = "{user}"


class Recipe(NamedTuple):
    """How to make one block."""

    kind: type[Block]
    parameters: dict[str, Any]


@dataclass
class Part:
    """A block, or one for each MS, and what it exchanges beside the signal.

    Such edges go by topic, so that no stage needs to know another's blocks. An input gets a topic
    from the last part before it that gives it. If there is none, it gets it from the first part
    after it, which makes a feedback edge. Parts of its own direction come before all others.
    """

    name: str
    recipe: Recipe
    direction: Direction
    inputs: dict[str, str] = field(default_factory=dict)
    outputs: dict[str, str] = field(default_factory=dict)

    def takes(self, topics: Mapping[str, str | None]) -> Self:
        """Feed each of these input ports with a topic. None leaves a port unconnected."""
        self.inputs |= {port: topic for port, topic in topics.items() if topic}
        return self

    def gives(self, topics: Mapping[str, str]) -> Self:
        """Offer each of these output ports as a topic."""
        self.outputs |= {topic: port for port, topic in topics.items()}
        return self


class Wiring:
    """Gathers the parts of a link with this many MSs."""

    def __init__(self, users: int) -> None:
        self._users = users
        self._parts: list[Part] = []
        self._path: list[str] = []
        self._signals: dict[Direction, str] = {}
        #: That of the parts that are added next. Each direction has a signal of its own.
        self.direction: Direction = "downlink"

    def in_line(
        self,
        name: str,
        kind: type[Block],
        /,
        *,
        into: str = "in",
        out: str = "out",
        **parameters: Any,
    ) -> Part:
        """Add the next block on the signal's path, or the first."""
        part = self.tap(name, kind, into=into, **parameters)
        self._signals[self.direction] = f"{name}.{out}"
        return part

    def tap(self, name: str, kind: type[Block], /, *, into: str = "in", **parameters: Any) -> Part:
        """Add a block that reads the signal where it now is, and does not pass it on."""
        if signal := self._signals.get(self.direction):
            self._path.append(f"{signal} -> {name}.{into}")
        return self.aside(name, kind, **parameters)

    def aside(self, name: str, kind: type[Block], /, **parameters: Any) -> Part:
        """Add a block that is off the signal's path."""
        if any(part.name == name for part in self._parts):
            raise LookupError(f"two stages add a block named {name!r}")
        self._parts.append(Part(name, Recipe(kind, parameters), self.direction))
        return self._parts[-1]

    def blocks(self) -> dict[str, Recipe]:
        """Every block by its name. One that is an MS's own gets its number as ``user``."""
        blocks = {}
        for part in self._parts:
            kind, parameters = part.recipe
            numbered = _USER in part.name and "user" in declared(kind)
            for user, name in enumerate(self._for_each_user(part.name)):
                blocks[name] = Recipe(kind, parameters | ({"user": user} if numbered else {}))
        return blocks

    def connections(self) -> list[str]:
        """Every edge, as a file would list it."""
        return [
            each for edge in (*self._path, *self._by_topic()) for each in self._for_each_user(edge)
        ]

    def _by_topic(self) -> Iterator[str]:
        for place, part in enumerate(self._parts):
            nearest_first = [*reversed(self._parts[:place]), *self._parts[place + 1 :]]
            nearest_first.sort(key=lambda other: other.direction != part.direction)
            for port, topic in part.inputs.items():
                giver = next((other for other in nearest_first if topic in other.outputs), None)
                if giver is None:
                    raise LookupError(f"no stage gives {topic!r}, which {part.name} takes")
                yield f"{giver.name}.{giver.outputs[topic]} -> {part.name}.{port}"

    def _for_each_user(self, text: str) -> list[str]:
        if _USER not in text:
            return [text]
        return [text.replace(_USER, str(user)) for user in range(self._users)]
