"""Block types and flowgraph keys as plain data, read from their declarations."""

import inspect
import json
import types
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel

from ..runtime import Block, Message, Stream
from ..runtime.authoring.parameters import declared, model
from .options import to_json

_NAMES = {int: "integer", float: "number", bool: "true or false", str: "text", Path: "path"}
_BOUNDS = {"ge": "≥", "gt": ">", "le": "≤", "lt": "<"}


def block_declaration(cls: type[Block]) -> dict[str, Any]:
    """A block type's description, ports and parameters."""
    kind: type = cls
    parameters = {
        key: field | {"unit": each.unit, "live": each.live}
        for (key, field), each in zip(
            keys(model(kind)).items(), declared(cls).values(), strict=True
        )
    }
    return {
        "description": inspect.cleandoc(cls.__doc__ or ""),
        "inputs": {port.name: _port(port) for port in cls.inputs},
        "outputs": {port.name: _port(port) for port in cls.outputs},
        "parameters": parameters,
    }


def keys(table: type[BaseModel]) -> dict[str, dict[str, Any]]:
    """Each key's type, default and description. Keys that are tables themselves are left out."""
    return {
        key: {
            "type": _type(field.annotation) + _limits(field.metadata),
            "required": field.is_required(),
            "default": None if field.is_required() else to_json(field.default),
            "description": field.description or "",
        }
        for key, field in table.model_fields.items()
        if not (isinstance(field.annotation, type) and issubclass(field.annotation, BaseModel))
    }


def key_rows(fields: dict[str, dict[str, Any]]) -> list[list[str]]:
    """Name, type, default and description, as text."""

    def default(field: dict[str, Any]) -> str:
        if field["required"]:
            return "required"
        return "" if field["default"] is None else json.dumps(field["default"])

    def notes(field: dict[str, Any]) -> str:
        unit = f" Unit: {field['unit']}." if field.get("unit") else ""
        return str(field["description"] + unit + " Live." * field.get("live", False)).strip()

    return [[key, field["type"], default(field), notes(field)] for key, field in fields.items()]


def _port(port: Stream | Message) -> str:
    if isinstance(port, Stream):
        words = [f"stream of {port.width or 'any width'} × {port.dtype or 'any type'}"]
        words += ["may drop"] * port.lossy
    else:
        words = ["messages"]
    words += [f"numbered, one for each of {port.count}"] * (port.count is not None)
    words += [f"only with `{port.when}`"] * bool(port.when)
    holds = ""
    if isinstance(port, Message):
        holds = f". {port.holds}" * bool(port.holds)
        if isinstance(port.holds, type):
            summary = inspect.cleandoc(port.holds.__doc__ or "").partition("\n")[0]
            holds = f". Each is a `{port.holds.__name__}`. {summary}".replace("``", "`").rstrip()
    return ", ".join(words + ["optional"] * port.optional) + holds


def _type(annotation: Any) -> str:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _type(arguments[0]) + _limits(arguments[1:])
    if origin is Literal:
        return ", ".join(json.dumps(choice) for choice in arguments)
    if origin in (Union, types.UnionType):
        return " or ".join(_type(each) for each in arguments if each is not type(None))
    if origin is tuple:
        return f"[{', '.join('…' if each is ... else _type(each) for each in arguments)}]"
    if origin is list:
        return f"[{_type(arguments[0])}, …]"
    if origin is dict:
        return "table"
    return _NAMES.get(annotation) or getattr(annotation, "__name__", "any").lower()


def _limits(metadata: Iterable[Any]) -> str:
    limits = [limit for each in metadata for limit in getattr(each, "metadata", [each])]
    bounds = [
        f"{sign} {bound:,.0f}" if bound == int(bound) and abs(bound) < 1e15 else f"{sign} {bound}"
        for name, sign in _BOUNDS.items()
        for limit in limits
        if (bound := getattr(limit, name, None)) is not None
    ]
    return f" {' and '.join(bounds)}" if bounds else ""
