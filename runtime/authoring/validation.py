"""Checking settings with pydantic, with errors that name the key, the value and what would work."""

import difflib
import os
import reprlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from types import UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator

from ..errors import GraphError
from .units import unit_hint


def admits(annotation: Any, kind: Any) -> bool:
    """Whether the annotation is ``kind``, or has it as an argument, as a union does."""
    return kind in (annotation, *get_args(annotation))


class Settings(BaseModel):
    """A table of settings, which refuses unknown keys, NaN, and true or false for a number."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        arbitrary_types_allowed=True,
        protected_namespaces=(),
        defer_build=True,
    )

    @field_validator("*", mode="before")
    @classmethod
    def _no_flag_for_number(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, bool):
            annotation = cls.model_fields[info.field_name or ""].annotation
            if not (admits(annotation, bool) or admits(annotation, Any)):
                raise ValueError("should not be true or false")
        return value

    @field_validator("*", mode="before")
    @classmethod
    def _path_for_text(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, os.PathLike):
            annotation = cls.model_fields[info.field_name or ""].annotation
            if admits(annotation, str) and not admits(annotation, Path):
                return os.fspath(value)
        return value

    @field_validator("*", mode="before")
    @classmethod
    def _choice_in_any_case(cls, value: Any, info: ValidationInfo) -> Any:
        if not isinstance(value, str):
            return value
        choices = _choices(cls.model_fields[info.field_name or ""].annotation)
        alike = [choice for choice in choices if choice.casefold() == value.casefold()]
        return alike[0] if len(alike) == 1 else value


def _choices(annotation: Any) -> list[str]:
    """The words that an annotation lists, unless it takes any text."""
    if get_origin(annotation) is Literal:
        return [choice for choice in get_args(annotation) if isinstance(choice, str)]
    if get_origin(annotation) in (Union, UnionType) and not admits(annotation, str):
        return [choice for option in get_args(annotation) for choice in _choices(option)]
    return []


Model = TypeVar("Model", bound=BaseModel)


def validate(model: type[Model], values: Mapping[str, Any], prefix: str = "") -> Model:
    """Build ``model``, or raise a GraphError about the first bad key, named after ``prefix``."""
    try:
        return model.model_validate(values)
    except ValidationError as invalid:
        errors = invalid.errors()
    # A mistyped key also shows as a missing one; the typing error is the one to tell.
    error = next((each for each in errors if each["type"] == "extra_forbidden"), errors[0])
    keys, table = _locate(model, error["loc"])
    key = prefix + ".".join(keys)
    if error["type"] == "extra_forbidden":
        stem = key.removesuffix(keys[-1])
        for name, field in model.model_fields.items():  # a right key in the wrong table
            if keys[-1] in getattr(field.annotation, "model_fields", ()):
                raise GraphError(f"{key} is not a key; did you mean {prefix}{name}.{keys[-1]}?")
        raise GraphError(f"{key} is not a key{suggest(keys[-1], table.model_fields, stem)}")
    if error["type"] == "missing" and error["loc"][-1] == keys[-1]:
        raise GraphError(f"{key} is required")
    reason = error["msg"].removeprefix("Value error, ").removeprefix("Input ")
    if error["type"] == "value_error" and isinstance(error["input"], Mapping):
        raise GraphError(reason)  # a rule over several keys words its own message
    if error["type"] in ("model_type", "dict_type"):
        reason = "should be a table"
    if hint := unit_hint(key, error["input"]):
        reason += f"; {hint}"
    raise GraphError(f"{key} = {reprlib.repr(error['input'])}: {reason[0].lower()}{reason[1:]}")


def suggest(word: str, known: Iterable[str], stem: str = "") -> str:
    """The end of a message about an unknown name: the nearest right one, or else all of them."""
    names = list(known)
    if nearest := difflib.get_close_matches(word.lower(), names, n=1):
        return f"; did you mean {stem}{nearest[0]}?"
    return f"; choose from {', '.join(names)}" if names else "; there are none"


def _locate(model: type[BaseModel], path: tuple[int | str, ...]) -> tuple[list[str], Any]:
    """The keys in an error's path, without pydantic's names for union members, and their table."""
    keys: list[str] = []
    table: Any = model
    inner: Any = model
    for part in map(str, path):
        if isinstance(inner, type) and issubclass(inner, BaseModel):
            table = inner
            field = inner.model_fields.get(part)
            inner = field and field.annotation
            options = get_args(inner)
            if len(options) == 2 and options[1] is type(None):
                inner = options[0]
        elif getattr(inner, "__origin__", None) is dict:
            inner = get_args(inner)[1]
        else:
            break
        keys.append(part)
    return keys, table
