"""Block types by name: those defined so far, and those that installed packages offer."""

import warnings

from .authoring.block import BLOCK_TYPES, Block
from .authoring.block import is_built_in as is_built_in
from .authoring.block import register as register
from .authoring.validation import suggest
from .errors import GraphError

ENTRY_POINT = BLOCK_TYPES.group


def block_type(name: str, *, prefer_built_in: bool = False) -> type[Block]:
    """The block type that a flowgraph file names: the user's own, or else the built-in one."""
    if prefer_built_in and name in BLOCK_TYPES.built_in:
        return BLOCK_TYPES.built_in[name]
    try:
        cls = BLOCK_TYPES.get(name)
    except ImportError as error:
        raise GraphError(str(error)) from error
    if cls is None:
        known = sorted(BLOCK_TYPES.names())
        raise GraphError(f"{name!r} is not a block type{suggest(name, known)}")
    return cls


def block_types() -> dict[str, type[Block]]:
    """Every block type. One that an installed package fails to provide draws a warning."""
    for name in BLOCK_TYPES.names():
        try:
            BLOCK_TYPES.load(name)
        except (ImportError, GraphError) as error:
            warnings.warn(str(error), stacklevel=2)
    return dict(sorted((BLOCK_TYPES.built_in | BLOCK_TYPES.own).items()))
