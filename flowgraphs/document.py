"""A flowgraph as nested tables: finding it, overriding its keys, and checking it."""

import copy
import os
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from ..mimo.arrays import antenna_count
from ..mimo.files import ChannelFile, open_channel, read_toml
from ..mimo.files.keys import reading_keys
from ..runtime import GraphError
from ..runtime.authoring.parameters import model
from ..runtime.authoring.validation import admits, suggest, validate
from ..runtime.registry import block_type
from .settings import VERSION, FlowgraphSettings

Document = dict[str, Any]

BUNDLED = Path(__file__).parent / "bundled"
SIZES = ("users", "ms_antennas", "bs_antennas")
#: The keys of a bundled flowgraph that give way to a channel file, or to the user's own sizes.
YIELDING = (*SIZES, "ms_chains")


def bundled_names() -> list[str]:
    """The flowgraphs that come with hybd."""
    return sorted(path.stem for path in BUNDLED.glob("*.toml"))


def read(source: str | os.PathLike[str]) -> tuple[Document, bool]:
    """The tables of a file or of a bundled flowgraph, and whether it was the latter."""
    path = Path(source)
    if not path.is_file() and str(source) in bundled_names():
        return read_toml(BUNDLED / f"{source}.toml"), True
    if not path.exists():
        hint = "" if path.suffix else suggest(str(source), bundled_names())
        raise GraphError(f"{source} is neither a file nor a bundled flowgraph{hint}")
    document = read_toml(path)
    check_version(document)
    _anchor_paths(document, path.parent)
    return document, False


def override(document: Document, values: Mapping[str, Any]) -> Document:
    """A copy with these dotted keys set. None puts a key back to its default."""
    document = copy.deepcopy(document)
    if values.get("channel.file") and "channel.model" not in values:
        values = {**values, "channel.model": "file"}
    for dotted, value in values.items():
        _refuse_misplaced(dotted)
        *tables, key = dotted.split(".")
        table = document
        for name in tables:
            table = table.setdefault(name, {})
            if not isinstance(table, dict):
                raise GraphError(f"{dotted} is not a key: {name} is not a table")
        table[key] = value.tolist() if hasattr(value, "tolist") else value
        if value is None:
            del table[key]
    return document


def check(document: Document, yielding: Collection[str] = ()) -> FlowgraphSettings:
    """The checked settings. Keys of ``[link]`` that are ``yielding`` hold only where they fit."""
    settings = _with_file_sizes(document, yielding)
    if "ms_chains" in yielding and settings.link.ms_chains:
        try:
            settings.chains()
        except ValueError:
            return _with_file_sizes(override(document, {"link.ms_chains": None}), yielding)
    return settings


def _with_file_sizes(document: Document, yielding: Collection[str]) -> FlowgraphSettings:
    """A channel file sets the sizes that are unset or ``yielding``."""
    check_version(document)
    for name, table in _tables(document):
        if "connections" in table:
            raise GraphError(f"connections is in [{name}]; move it above the first table")
    settings = validate(FlowgraphSettings, document)
    channel = settings.channel
    if channel.file and "model" not in channel.model_fields_set:
        return _with_file_sizes(override(document, {"channel.model": "file"}), yielding)
    if channel.model != "file":
        return settings
    if channel.file is None:
        raise GraphError('channel.model = "file" needs channel.file')
    fixed = settings.link.model_fields_set.intersection(SIZES).difference(yielding)
    cell = document.get("scheduling")
    if len(fixed) == len(SIZES) and (
        cell is None or "candidates" in cell
    ):  # so a node that does not read the file need not have it
        return settings
    shape = _open_channel(settings, yielding).shape
    sizes = {}
    for key, found in zip(SIZES, shape[1:], strict=True):
        given = getattr(settings.link, key)
        if key == "users" and cell is not None:  # The file has the whole cell.
            sizes["scheduling.candidates"] = cell.get("candidates", found)
            sizes["link.users"] = given if key in fixed else min(given, found)
        elif key in fixed and antenna_count(given) != found:
            raise GraphError(f"link.{key} = {given}, but {channel.file} has {found}")
        else:
            sizes[f"link.{key}"] = given if key in fixed else found
    return validate(FlowgraphSettings, override(document, sizes))


def channel_file(document: Document, yielding: Collection[str]) -> ChannelFile:
    """The channel file of a checked document, read as its keys ask. It warns of any doubt."""
    return _open_channel(validate(FlowgraphSettings, document), yielding)


def _open_channel(settings: FlowgraphSettings, yielding: Collection[str]) -> ChannelFile:
    link, channel = settings.link, settings.channel
    assert channel.file
    sizes = link.model_dump(include=link.model_fields_set.intersection(SIZES).difference(yielding))
    if "scheduling" in settings.model_fields_set:
        sizes["users"] = settings.model_dump(include={"scheduling"})["scheduling"]["candidates"]
    found = open_channel(channel.file, **reading_keys(dict(channel) | sizes))
    found.warn()
    return found


def check_version(document: Document) -> None:
    version = document.get("version", VERSION)
    if isinstance(version, int) and version > VERSION:
        raise GraphError(
            f"the flowgraph has version = {version}, but this hybd reads {VERSION}: upgrade it"
        )


def _refuse_misplaced(dotted: str) -> None:
    """Point a guess at a profile's key, such as ``profile.ms.chains.…``, to the right place."""
    if found := re.fullmatch(r"(?:(?:hardware\.)?profile\.(.+)|((?:bs|ms|power)\..+))", dotted):
        raise GraphError(f"{dotted} is not a key; did you mean hardware.{found[1] or found[2]}?")


def _tables(document: Document) -> list[tuple[str, dict[str, Any]]]:
    tables = [(name, table) for name, table in document.items() if isinstance(table, dict)]
    return tables + [
        (f"{name}.{key}", inner)
        for name, table in tables
        for key, inner in table.items()
        if isinstance(inner, dict)
    ]


def _anchor_paths(document: Document, folder: Path) -> None:
    """Make the file's relative paths start at its own folder, wherever it is run from."""
    for name, table in _tables(document):
        if name.startswith("blocks.") and isinstance(table.get("type"), str):
            cls: type = block_type(table["type"])
            fields = model(cls).model_fields
        else:
            field = FlowgraphSettings.model_fields.get(name)
            fields = getattr(field and field.annotation, "model_fields", {})
        for key, value in table.items():
            kind = fields[key].annotation if key in fields else None
            is_path = admits(kind, Path) or (name, key) == ("record", "directory")
            if isinstance(value, str) and (is_path or (kind and value.endswith(".toml"))):
                table[key] = str(folder / os.path.expanduser(value))
