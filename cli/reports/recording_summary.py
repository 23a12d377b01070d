"""The summary that ``hybd inspect`` prints."""

from collections.abc import Iterable
from typing import Any

import click
from rich.filesize import decimal
from rich.table import Table

from ...formats.sigmf import Collection, Recording
from ...formats.sigmf.stores import META
from .terminal import console, print_table, say

_TEXT_FIELDS = ("description", "author", "hw", "recorder", "license")
_SCHEMA_SAMPLE = 100  # The validator takes about a millisecond for each annotation.


def summarize(collection: Collection, recordings: list[Recording], verify: bool) -> dict[str, Any]:
    """Figures for ``recordings`` together, and under "streams" for each stream among them."""
    verified = verify and collection.verify(recordings)
    chosen = set(recordings)
    streams = {
        name: kept
        for name, parts in collection.streams().items()
        if (kept := [part for part in parts if part in chosen])
    }
    fields = recordings[0].fields if len(streams) == 1 else {}
    fields = collection.fields | fields
    violations = (_schema_violation(parts[0]) for parts in streams.values())
    return {
        "path": collection.label if len(recordings) > 1 else recordings[0].label,
        **_figures(recordings),
        "complete": collection.complete,
        "checksums_verified": verified,
        **{name: fields[f"core:{name}"] for name in _TEXT_FIELDS if fields.get(f"core:{name}")},
        "seed": collection.fields.get("hybd:seed"),
        "streams": [{"name": name, **_figures(parts)} for name, parts in streams.items()],
        "messages": list(collection.info.messages),
        "notes": collection.notes + [violation for violation in violations if violation],
    }


def _figures(recordings: list[Recording]) -> dict[str, Any]:
    first = recordings[0]
    samples = min(recording.samples for recording in recordings)
    sample_rate = _common(recording.sample_rate for recording in recordings)
    clipped = [r.info.clipped for r in recordings if r.info.clipped is not None]
    return {
        "datatype": ", ".join(dict.fromkeys(recording.datatype for recording in recordings)),
        "channels": sum(recording.channels for recording in recordings),
        "samples": samples,
        "sample_rate": sample_rate,
        "seconds": samples / sample_rate if sample_rate else None,
        "frequency": _common(recording.frequency for recording in recordings),
        "frequencies": list(dict.fromkeys(hz for r in recordings for _, hz in r.carriers)),
        "gaps": [
            {"sample": sample, "missing": missing}
            for sample, missing in sorted({gap for r in recordings for gap in r.gaps})
        ],
        "datetime": first.captures[0].datetime if first.captures else None,
        "bytes": sum(recording.samples * recording.vector_size for recording in recordings),
        "recordings": len(recordings),
        "captures": max(len(recording.captures) for recording in recordings),
        "annotations": max(recording.annotation_count for recording in recordings),
        "clipped": sum(clipped) if clipped else None,
        "metadata_only": not any(recording.has_data for recording in recordings),
    }


def _common(values: Iterable[float | None]) -> float | None:
    distinct = set(values)
    return distinct.pop() if len(distinct) == 1 else None


def _schema_violation(recording: Recording) -> str | None:
    """What ``sigmf_validate`` would object to, though hybd could read the file."""
    if not recording.label.endswith(META):  # It is not SigMF.
        return None
    from jsonschema import Draft202012Validator
    from jsonschema.exceptions import best_match
    from sigmf.schema import get_schema

    document = recording.document()
    for section in ("captures", "annotations"):
        if isinstance(document.get(section), list):
            del document[section][_SCHEMA_SAMPLE:]
    error = best_match(Draft202012Validator(get_schema()).iter_errors(document))
    if error is None:
        return None
    where = ".".join(map(str, error.absolute_path)) or "the top level"
    return f"{recording.label} departs from the SigMF schema at {where}: {error.message:.120}"


def print_summary(summary: dict[str, Any]) -> None:
    checksums = "verified" if summary["checksums_verified"] else "not verified"
    state = "complete" if summary["complete"] else "INCOMPLETE: unfinished or cut short"
    carriers = [str(_prefixed(frequency, "Hz")) for frequency in summary["frequencies"]]
    gaps = [_gap(**gap) for gap in summary["gaps"]]
    rows = {
        "Recording": summary["path"],
        "Description": summary.get("description"),
        "Datatype": summary["datatype"],
        "Channels": summary["channels"],
        "Samples": f"{summary['samples']:,} per channel",
        "Sample rate": _prefixed(summary["sample_rate"], "S/s"),
        "Duration": _prefixed(summary["seconds"], "s"),
        "Carrier" + "s" * (len(carriers) > 1): _some(carriers),
        "Gaps": _some(gaps),
        "Time": summary["datetime"],
        "Size": "metadata only" if summary["metadata_only"] else decimal(summary["bytes"]),
        "Captures": summary["captures"],
        "Annotations": summary["annotations"],
        "Clipped": None if summary["clipped"] is None else f"{summary['clipped']:,} samples",
        "Hardware": summary.get("hw"),
        "Recorder": summary.get("recorder"),
        "Author": summary.get("author"),
        "Licence": summary.get("license"),
        "Seed": summary["seed"],
        "Messages": ", ".join(summary["messages"]) or None,
        "State": f"{state}; checksums {checksums}",
    }
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold", no_wrap=True)
    table.add_column(overflow="fold")
    for name, value in rows.items():
        if value is not None:
            table.add_row(name, _printable(value))
    console().print(table)
    if len(summary["streams"]) > 1:
        say()
        counts = ("channels", "samples", "recordings", "annotations")
        print_table(
            ["stream", "datatype", *counts],
            (
                [_printable(each["name"]), each["datatype"], *(f"{each[key]:,}" for key in counts)]
                for each in summary["streams"]
            ),
            numbers_from=2,
        )
    for note in summary["notes"]:
        click.echo(f"warning: {_printable(note)}", err=True)


def _gap(sample: int, missing: int) -> str:
    if missing < 0:
        return f"the index goes back by {-missing:,} at {sample:,}"
    return f"{missing:,} samples before {sample:,}"


def _some(items: list[str], most: int = 16) -> str | None:
    more = [f"and {len(items) - most:,} more, which --json lists"] if len(items) > most else []
    return "; ".join(items[:most] + more) or None


def _printable(value: object) -> str:
    """A file's text must not be able to steer the terminal."""
    return "".join(c if c.isprintable() else " " for c in str(value))


def _prefixed(value: float | None, unit: str) -> str | None:
    if value is None:
        return None
    prefixes = {"G": 1e9, "M": 1e6, "k": 1e3, "": 1.0, "m": 1e-3, "µ": 1e-6}
    prefix = next((prefix for prefix, size in prefixes.items() if abs(value) >= size), "")
    return f"{value / prefixes[prefix]:.9g} {prefix}{unit}"
