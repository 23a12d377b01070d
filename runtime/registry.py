"""Block types by name: those defined so far, and those that installed packages offer."""

import warnings
from importlib.metadata import EntryPoint, entry_points
from typing import TYPE_CHECKING

from .errors import GraphError
from .validation import suggest

if TYPE_CHECKING:
    from .block import Block

ENTRY_POINT = "hybd.blocks"

_types: dict[str, type["Block"]] = {}


def register(name: str, cls: type["Block"]) -> None:
    """Give a block type its name. Defining the same class again, as a notebook does, is fine."""
    old = _types.get(name, cls)
    if (old.__module__, old.__qualname__) != (cls.__module__, cls.__qualname__):
        raise GraphError(f"the block type {name!r} is taken by {old.__module__}.{old.__qualname__}")
    _types[name] = cls


def block_type(name: str) -> type["Block"]:
    """The block type that a flowgraph file names."""
    if name not in _types:
        for entry in entry_points(group=ENTRY_POINT, name=name):
            _load(entry)
    if name not in _types:
        offered = {*_types, *entry_points(group=ENTRY_POINT).names}
        raise GraphError(f"{name!r} is not a block type{suggest(name, sorted(offered))}")
    return _types[name]


def block_types() -> dict[str, type["Block"]]:
    """Every block type. One that an installed package fails to provide draws a warning."""
    for entry in entry_points(group=ENTRY_POINT):
        try:
            _load(entry)
        except GraphError as error:
            warnings.warn(str(error), stacklevel=2)
    return dict(sorted(_types.items()))


def _load(entry: EntryPoint) -> None:
    from .block import Block

    try:
        cls = entry.load()
    except Exception as error:
        raise GraphError(f"the block type {entry.name!r} failed to load: {error}") from error
    if not (isinstance(cls, type) and issubclass(cls, Block)):
        raise GraphError(f"the block type {entry.name!r} is {entry.value}, which is not a Block")
    register(entry.name, cls)
    cls.type_name = vars(cls).get("type_name") or entry.name
