"""Options that several subcommands share, and the output of ``--json``."""

import json
import math
import tomllib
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


set_option = click.option(
    "--set",
    "overrides",
    multiple=True,
    metavar="KEY=VALUE",
    callback=lambda _context, _parameter, words: parse_assignments(words),
    help="Override a flowgraph key, such as link.snr_db=-10. May be repeated.",
)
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
