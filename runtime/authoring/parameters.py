"""A block's parameters. One declaration drives validation, files, listings and the docs."""

import inspect
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any, get_type_hints

from pydantic import Field, create_model

from .units import unit_doubt, unit_hint
from .validation import Settings, validate

REQUIRED: Any = ...


@dataclass(frozen=True)
class Parameter:
    """What :func:`param` declares."""

    description: str
    default: Any = REQUIRED
    unit: str = ""
    live: bool = False
    limits: dict[str, Any] = field(default_factory=dict)


def param(
    description: str, *, default: Any = REQUIRED, unit: str = "", live: bool = False, **limits: Any
) -> Any:
    """Declare a parameter of a block; the attribute's annotation gives its type.

    Args:
        description: One sentence, for ``hybd blocks``.
        default: Left out, the parameter is required.
        unit: Such as ``"dB"``.
        live: Whether it may change while the graph runs.
        limits: pydantic's constraints, such as ``ge=0`` or ``le=16``.
    """
    return Parameter(description, default, unit, live, limits)


def declared(cls: type) -> dict[str, Parameter]:
    """The parameters of a block type, inherited ones first."""
    return _declared(cls)


@cache
def _declared(cls: type) -> dict[str, Parameter]:
    return {
        name: value
        for base in reversed(cls.__mro__)
        for name, value in vars(base).items()
        if isinstance(value, Parameter)
    }


def check(cls: type, values: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    """All of a block type's parameters, with defaults filled in, or a GraphError."""
    checked = dict(validate(model(cls), values, prefix))
    # What hybd itself passes on has been judged where the user wrote it.
    if level := _users_call():
        for doubt in parameter_doubts(cls, values, prefix):
            warnings.warn(doubt, stacklevel=level)
    return checked


def parameter_doubts(cls: type, values: Mapping[str, Any], prefix: str) -> Iterator[str]:
    """A warning for each of these parameters that seems to be in another unit than its own."""
    for key, parameter in declared(cls).items():
        name = f"{getattr(cls, 'type_name', '')}.{key}"
        if hint := unit_hint(name, values.get(key), parameter.unit):
            yield unit_doubt(prefix + key, values[key], hint)


def _users_call() -> int:
    """The stack level at which a user's own code makes a block, or 0 if hybd makes it."""
    frame, level = inspect.currentframe(), 0
    inner = (__name__, f"{__package__}.block")
    while frame and frame.f_globals.get("__name__") in inner:
        frame, level = frame.f_back, level + 1
    caller = frame.f_globals.get("__name__", "") if frame else ""
    return 0 if caller.startswith("hybd.") else level


@cache
def model(cls: type) -> type[Settings]:
    """The pydantic model of a block type's parameters."""
    hints = get_type_hints(cls, include_extras=True)
    fields: dict[str, Any] = {
        name: (
            hints.get(name, Any),
            Field(each.default, description=each.description, **each.limits),
        )
        for name, each in declared(cls).items()
    }
    return create_model(cls.__name__, __base__=Settings, **fields)
