"""Block types by name: those defined so far, and those that installed packages offer."""

import os
import sys
import warnings
from functools import lru_cache
from importlib.metadata import EntryPoint, EntryPoints, entry_points
from typing import TYPE_CHECKING

from .authoring.validation import suggest
from .errors import GraphError

if TYPE_CHECKING:
    from .authoring.block import Block

ENTRY_POINT = "hybd.blocks"

_built_in: dict[str, type["Block"]] = {}
_types: dict[str, type["Block"]] = {}


def is_built_in(cls: type) -> bool:
    """Whether a block type is hybd's own, and not a user's."""
    return cls.__module__.startswith("hybd.")


def register(name: str, cls: type["Block"]) -> None:
    """Give a block type its name. Defining the same class again, as a notebook does, is fine.

    A user's type wins over a built-in one, so that a new release cannot take its name.
    """
    types = _built_in if is_built_in(cls) else _types
    old = types.get(name, cls)
    if (old.__module__, old.__qualname__) != (cls.__module__, cls.__qualname__):
        raise GraphError(f"the block type {name!r} is taken by {old.__module__}.{old.__qualname__}")
    types[name] = cls


def block_type(name: str, *, prefer_built_in: bool = False) -> type["Block"]:
    """The block type that a flowgraph file names: the user's own, or else the built-in one."""
    if prefer_built_in and name in _built_in:
        return _built_in[name]
    if name not in _types:
        for entry in _offered().select(name=name):
            _load(entry)
    if name not in (known := _built_in | _types):
        offered = {*known, *_offered().names}
        raise GraphError(f"{name!r} is not a block type{suggest(name, sorted(offered))}")
    return known[name]


def block_types() -> dict[str, type["Block"]]:
    """Every block type. One that an installed package fails to provide draws a warning."""
    for entry in _offered():
        try:
            _load(entry)
        except GraphError as error:
            warnings.warn(str(error), stacklevel=2)
    return dict(sorted((_built_in | _types).items()))


def _offered() -> EntryPoints:
    # Reading every package's metadata is slow, and installing one touches its folder.
    return _scan(
        tuple((each, os.path.exists(each) and os.path.getmtime(each)) for each in sys.path)
    )


@lru_cache(maxsize=1)
def _scan(folders: object) -> EntryPoints:
    return entry_points(group=ENTRY_POINT)


def _load(entry: EntryPoint) -> None:
    from .authoring.block import Block

    try:
        cls = entry.load()
    except Exception as error:
        raise GraphError(f"the block type {entry.name!r} failed to load: {error}") from error
    if not (isinstance(cls, type) and issubclass(cls, Block)):
        raise GraphError(f"the block type {entry.name!r} is {entry.value}, which is not a Block")
    register(entry.name, cls)
    cls.type_name = vars(cls).get("type_name") or entry.name
