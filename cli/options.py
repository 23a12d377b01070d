"""Options that several subcommands share, and the output of ``--json``."""

import importlib.util
import json
import math
import sys
import tomllib
import traceback
from pathlib import Path
from typing import Any

import click


def parse_value(text: str) -> Any:
    """Read a TOML value; anything else is a bare string, so ``model=rayleigh`` needs no quotes."""
    try:
        document = tomllib.loads(f"value = {text}")
    except tomllib.TOMLDecodeError:
        return text
    value = document["value"]
    return value if len(document) == 1 and isinstance(value, int | float | str | list) else text


def parse_assignments(assignments: tuple[str, ...]) -> dict[str, Any]:
    """Turn ``KEY=VALUE`` words into a mapping."""
    values = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or not key.strip():
            raise click.UsageError(f"{assignment!r} is not KEY=VALUE, such as link.snr_db=-10")
        values[key.strip()] = parse_value(text.strip())
    return values


def import_code(name: str) -> None:
    """Import by name, a file's folder joining the path, so that worker processes find it too."""
    if name.endswith(".py"):
        path = Path(name).resolve(strict=True)
        sys.path.append(str(path.parent))
        found = None if "." in path.stem else importlib.util.find_spec(path.stem)
        if not (found and found.origin and Path(found.origin).resolve() == path):
            raise click.UsageError(f"{name} cannot be imported as {path.stem!r}: rename the file")
        name = path.stem
    try:
        importlib.import_module(name)
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f", line {f.lineno}" for f in frames if Path(f.filename).stem == name][-1:]
        cause = f"{type(error).__name__}: {error}"
        raise click.UsageError(f"{name}{''.join(lines)}: {cause}") from error


set_option = click.option(
    "--set",
    "overrides",
    multiple=True,
    metavar="KEY=VALUE",
    callback=lambda _context, _parameter, words: parse_assignments(words),
    help="Override a flowgraph key, such as link.snr_db=-10. May be repeated.",
)
import_option = click.option(
    "--import",
    "modules",
    multiple=True,
    metavar="FILE.py",
    is_eager=True,
    expose_value=False,
    callback=lambda _context, _parameter, names: list(map(import_code, names)),
    help="Import a Python file or module first, for the blocks and schemes that it defines.",
)
force_option = click.option("--force", is_flag=True, help="Replace outputs that exist.")
json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print one JSON value and nothing else."
)


def print_json(value: Any) -> None:
    """Print strict JSON: arrays become lists, and what is not finite becomes null."""
    click.echo(json.dumps(to_json(value), indent=2, allow_nan=False))


def to_json(value: Any) -> Any:
    """The same data in JSON's own types; a complex number becomes ``[real, imaginary]``."""
    if hasattr(value, "tolist"):
        return to_json(value.tolist())
    if isinstance(value, dict):
        return {str(key): to_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_json(item) for item in value]
    if isinstance(value, complex):
        return to_json([value.real, value.imag])
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if isinstance(value, str | int | float | None) else str(value)
