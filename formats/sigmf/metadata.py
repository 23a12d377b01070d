"""SigMF's JSON files: parsing the fields that reading depends on, and writing them atomically."""

import json
import math
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from ..outputs import Output
from .stores import Store

SPECIFICATION = "1.2.6"
FORMAT_VERSION = 1
HYBD_EXTENSION = {"name": "hybd", "version": f"{FORMAT_VERSION}.1.0", "optional": True}
SPATIAL_EXTENSION = {"name": "spatial", "version": "1.1.0", "optional": True}
MAX_METADATA_BYTES = 1 << 30
MAX_CHANNELS = 1 << 20

# The specification's own extensions describe the signal; none changes how samples are stored.
_UNAPPLIED_EXTENSIONS = {"spatial", "antenna", "capture_details", "signal", "traceability"}
_MOST_WRAPPERS = 4

Count = Annotated[int, Field(ge=0, lt=2**63)]


class _Fields(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _drop_nulls(cls, fields: Any) -> Any:
        if isinstance(fields, dict):
            return {key: value for key, value in fields.items() if value is not None}
        return fields


class Extension(_Fields):
    name: str
    version: str = ""
    optional: bool = True


class _Versioned(_Fields):
    version: str = Field("1.0.0", alias="core:version")
    extensions: list[Extension] = Field([], alias="core:extensions")
    complete: bool = Field(True, alias="hybd:complete")

    @field_validator("extensions", mode="before")
    @classmethod
    def _from_early_form(cls, value: Any) -> Any:
        """Early tools wrote an object that maps each name to a version or to "optional"."""
        if not isinstance(value, dict):
            return value
        return [
            {"name": name, "version": version, "optional": version == "optional"}
            for name, version in value.items()
        ]

    def check_versions(self, label: str) -> None:
        """Refuse what a later SigMF or a later hybd wrote."""
        if _major(self.version) > 1:
            raise ValueError(f"{label} has core:version = {self.version!r}; hybd reads SigMF 1.x")
        for extension in self.extensions:
            if extension.name == "hybd" and _major(extension.version) > FORMAT_VERSION:
                raise ValueError(
                    f"{label} has version {extension.version} of the hybd extension, and this "
                    f"hybd reads up to {FORMAT_VERSION}.x: upgrade hybd"
                )

    def check_extensions(self, label: str, damaged: Callable[[str], None]) -> list[str]:
        """A note on each required extension that hybd knows, and damage for each other one."""
        notes = []
        for name in (e.name for e in self.extensions if not e.optional and e.name != "hybd"):
            required = f"{label} requires the extension {name!r}, which hybd does not"
            if name in _UNAPPLIED_EXTENSIONS:
                notes.append(f"{required} apply: the samples are given as they are stored")
            else:
                damaged(f"{required} know")
        return notes


class Global(_Versioned):
    datatype: str = Field(alias="core:datatype")
    channels: int = Field(1, alias="core:num_channels", ge=1, le=MAX_CHANNELS)
    sample_rate: float | None = Field(None, alias="core:sample_rate", gt=0)
    offset: Count = Field(0, alias="core:offset")
    dataset: str | None = Field(None, alias="core:dataset")
    metadata_only: bool = Field(False, alias="core:metadata_only")
    trailing_bytes: Count = Field(0, alias="core:trailing_bytes")
    sha512: str | None = Field(None, alias="core:sha512")
    stream: str | None = Field(None, alias="hybd:stream")
    dtype: str | None = Field(None, alias="hybd:dtype")
    samples: Count | None = Field(None, alias="hybd:samples")
    full_scale: float = Field(1.0, alias="hybd:full_scale", gt=0)
    clipped: Count | None = Field(None, alias="hybd:clipped")
    # The specification has this in the captures only, but some tools put it here.
    frequency: Any = Field(None, alias="core:frequency")


class Capture(_Fields):
    start: Count = Field(0, alias="core:sample_start")
    header_bytes: Count = Field(0, alias="core:header_bytes")
    frequency: float | None = Field(None, alias="core:frequency")
    # Reading does not depend on these two, so no value of theirs is refused.
    global_index: Any = Field(None, alias="core:global_index")
    phase_offset: Any = Field(None, alias="spatial:phase_offset")
    datetime: str | None = Field(None, alias="core:datetime")


class Annotation(_Fields):
    start: Count = Field(0, alias="core:sample_start")
    count: Count = Field(0, alias="core:sample_count")


class Member(_Fields):
    name: str
    hash: str = ""

    @model_validator(mode="before")
    @classmethod
    def _from_tuple(cls, value: Any) -> Any:
        return (
            dict(zip(("name", "hash"), value, strict=False)) if isinstance(value, list) else value
        )


class CollectionFields(_Versioned):
    streams: list[Member] = Field([], alias="core:streams")
    messages: dict[str, str] = Field({}, alias="hybd:messages")
    checksums: dict[str, str] = Field({}, alias="hybd:checksums")
    sizes: dict[str, Count] = Field({}, alias="hybd:sizes")


Model = TypeVar("Model", bound=BaseModel)


def parse(model: type[Model], fields: Any, label: str, where: str) -> Model:
    """Check one object of a file, with an error that names the file, the key and the value."""
    try:
        return model.model_validate(fields)
    except ValidationError as errors:
        error = errors.errors()[0]
    key = ".".join([where, *map(str, error["loc"])])
    if error["type"] == "missing":
        raise ValueError(f"{label}: {key} is missing")
    cause = "should be a JSON object" if error["type"] == "model_type" else error["msg"].lower()
    raise ValueError(f"{label}: {key} = {error['input']!r:.60}: {cause}")


def read_json(
    store: Store, name: str, section: str, damaged: Callable[[str], None] | None = None
) -> dict[str, Any]:
    """A JSON object that has ``section``, in UTF-8, -16 or -32, with or without a BOM.

    ``damaged`` is told of a wrapper too many or too few, which is mended unless it raises.
    """
    label = store.label(name)
    if (store.size(name) or 0) > MAX_METADATA_BYTES:
        raise ValueError(f"{label} is larger than the 1 GiB that metadata may have")
    with store.open(name) as file:
        content = file.read()
    # A legacy code page can only garble free text, which nothing is computed from.
    text = content.decode(json.detect_encoding(content), errors="replace").lstrip("\ufeff")
    try:
        document = json.loads(text, object_pairs_hook=_unambiguous)
    except (ValueError, RecursionError) as error:
        hint = "; it is not UTF-8 either, so save it as that" if "\ufffd" in text else ""
        if not text.rstrip().endswith(("}", "]")):
            hint += "; it may be truncated"
        raise ValueError(f"{label} is not valid JSON: {error}{hint}") from error
    if not _is_whole(document, section) and damaged and (mended := _mended(document, section)):
        document, fault = mended
        damaged(f"{label} {fault}")
    if not isinstance(document, dict) or section not in document:
        raise ValueError(f'{label} is not SigMF metadata: it has no "{section}" object')
    return document


def _is_whole(document: Any, section: str) -> bool:
    if not isinstance(document, dict) or section not in document:
        return False
    return not (isinstance(document[section], dict) and section in document[section])


def _mended(document: Any, section: str) -> tuple[dict[str, Any], str] | None:
    """The one object in a document that is the metadata, and what was wrong with its place."""
    level: list[tuple[str, Any]] = [("", document)]
    essential = "core:streams" if section == "collection" else "core:datatype"
    for _ in range(_MOST_WRAPPERS + 1):
        objects = [(place, each) for place, each in level if isinstance(each, dict)]
        found = [(place, each) for place, each in objects if _is_whole(each, section)]
        if len(found) == 1:
            place, inner = found[0]
            # Where only the section is wrapped twice, the other sections stand beside it.
            outer = document if place == f".{section}" else {}
            return outer | inner, f"has its metadata inside {place.lstrip('.')}"
        bare = [each for _, each in objects if essential in each]
        if not found and len(bare) == 1:
            lists = {key: bare[0].pop(key) for key in ("captures", "annotations") if key in bare[0]}
            return {section: bare[0], **lists}, f'has its fields outside a "{section}" object'
        if found or bare:
            break
        lone = [(f"{at}[0]", e[0]) for at, e in level if isinstance(e, list) and len(e) == 1]
        level = lone + [(f"{at}.{key}", e[key]) for at, e in objects for key in e]
    return None


def write_json(
    path: Path, document: Mapping[str, Any], annotations: Iterable[Mapping[str, Any]] | None = None
) -> None:
    """Replace ``path`` in one step. Annotations are streamed, so there can be any number."""
    text = json.dumps(strict(document), indent=2)
    with Output(path, sync=False) as file:  # as the samples are not, and there may be hundreds
        if annotations is None:
            file.write(f"{text}\n".encode())
            return
        file.write(text.removesuffix("\n}").encode() + b',\n  "annotations": [')
        for index, annotation in enumerate(annotations):
            file.write(f"{',' if index else ''}\n    {json.dumps(annotation)}".encode())
        file.write(b"\n  ]\n}\n")


def strict(value: Any) -> Any:
    """The value in strict JSON's types, for people to read; what JSON lacks becomes text."""
    if hasattr(value, "tolist"):
        return strict(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    if isinstance(value, float) and math.isfinite(value):
        return value
    return value if isinstance(value, str | int | None) else str(value)


def _unambiguous(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        for key, value in pairs:
            if fields[key] != value:
                raise ValueError(f"{key!r} is given twice, with different values")
    return fields


def _major(version: str) -> int:
    match = re.search(r"\d+", version)
    return int(match[0]) if match else 0
