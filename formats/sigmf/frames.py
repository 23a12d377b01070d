"""The frame index of a recorded stream: where each frame lies, its epoch, step, time and tags.

A frame counts as recorded once its row is in the index, which is written last.
"""

import heapq
import math
import struct
from collections.abc import Iterator, Sequence
from itertools import groupby, repeat
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from . import journal
from .metadata import strict
from .stacks import AppendFile, Stack, StackReader
from .stores import Store

FRAMES, TAGS, TIMES = ".frames.npy", ".tags.jsonl", ".times.npy"

_ROW = np.dtype([("start", "<i8"), ("length", "<i8"), ("epoch", "<i8"), ("step", "<i8")])
_TIME = np.dtype("<f8")
_pack_row, _pack_time = struct.Struct("<4q").pack, struct.Struct("<d").pack


class Span(NamedTuple):
    """One frame: ``length`` samples of each channel, from sample ``start``."""

    start: int
    length: int
    epoch: int = 0
    step: int = 0


class Mark(NamedTuple):
    """A stream tag at a sample of the recording."""

    sample: int
    key: str
    value: Any


class FrameIndex:
    """Appends to the index ``BASE.frames.npy``, and to the files of any tags and times."""

    def __init__(self, base: Path) -> None:
        self._base = base
        self._rows = Stack(Path(f"{base}{FRAMES}"), _ROW)
        self._tags: AppendFile | None = None
        self._times: Stack | None = None

    def commit(self, span: Span, marks: Sequence[Mark], air_time: float | None) -> None:
        if air_time is not None or self._times:
            self._times = times = self._times or Stack(Path(f"{self._base}{TIMES}"), _TIME)
            while times.rows < self._rows.rows:
                times.append(_pack_time(math.nan))
            times.append(_pack_time(math.nan if air_time is None else air_time))
        if marks:
            self._tags = self._tags or AppendFile(Path(f"{self._base}{TAGS}"))
            for sample, key, value in sorted(marks, key=lambda mark: mark.sample):
                entry = {"sample": sample, "key": key, "value": journal.encode(value)}
                self._tags.append(journal.line(entry))
        self._rows.append(_pack_row(*span))

    def close(self) -> None:
        for file in self._rows, self._tags, self._times:
            if file:
                file.close()


def truncated_files(store: Store, base: str) -> Iterator[str]:
    """Those of a closed stream's side files that are there, but cut short."""
    for name in base + FRAMES, base + TIMES:
        if (size := store.size(name)) is None:
            continue
        try:
            with store.open(name) as file:
                if StackReader(file, size, store.label(name)).is_truncated:
                    yield name
        except ValueError:
            yield name
    if store.size(name := base + TAGS) is not None and journal.is_truncated(store, name):
        yield name


def read_spans(store: Store, base: str) -> Iterator[Span]:
    name = base + FRAMES
    with store.open(name) as file:
        stack = StackReader(file, store.size(name) or 0, store.label(name))
        if stack.dtype != _ROW or stack.shape:
            raise ValueError(f"{store.label(name)} is not a frame index")
        end = 0
        for row in range(0, stack.rows, 4096):
            for span in map(Span._make, stack.read(row, min(4096, stack.rows - row)).tolist()):
                if span.start != end or min(span) < 0:
                    raise ValueError(f"{store.label(name)} is damaged at sample {end}")
                end += span.length
                yield span


def read_times(store: Store, base: str) -> Iterator[float]:
    """Each frame's time on the air, in seconds. It is NaN where none is known, and never ends."""
    if (size := store.size(name := base + TIMES)) is not None:
        with store.open(name) as file:
            stack = StackReader(file, size, store.label(name))
            if stack.dtype != _TIME or stack.shape:
                raise ValueError(f"{store.label(name)} is not a list of times")
            for row in range(0, stack.rows, 4096):
                yield from stack.read(row, min(4096, stack.rows - row)).tolist()
    yield from repeat(math.nan)


def read_marks(store: Store, base: str) -> Iterator[Mark]:
    name = base + TAGS
    if store.size(name) is None:
        return
    for entry in journal.read_lines(store, name):
        try:
            mark = Mark(int(entry["sample"]), str(entry["key"]), journal.decode(entry["value"]))
        except (KeyError, TypeError, ValueError, OverflowError, RecursionError) as error:
            raise ValueError(f"{store.label(name)} is damaged: {entry!r:.60}") from error
        yield mark


def annotations(store: Store, base: str, samples: int) -> Iterator[dict[str, Any]]:
    """SigMF annotations for the epochs, pilots and tags of the first ``samples``, in order."""

    def frames() -> Iterator[tuple[Span, float]]:
        return zip(read_spans(store, base), read_times(store, base), strict=False)

    epochs = (
        _annotation(own, f"epoch {epoch}", {"hybd:epoch": epoch})
        for epoch, own in groupby(frames(), lambda frame: frame[0].epoch)
    )
    pilots = (
        _annotation(own, "pilots", {"hybd:epoch": epoch, "hybd:step": step})
        for (epoch, step), own in groupby(frames(), lambda frame: frame[0][2:])
        if step
    )
    tags = (
        {
            "core:sample_start": mark.sample,
            "core:sample_count": 1,
            "core:label": mark.key,
            "hybd:value": strict(mark.value),
        }
        for mark in read_marks(store, base)
    )
    for entry in heapq.merge(epochs, pilots, tags, key=lambda entry: entry["core:sample_start"]):
        room = samples - entry["core:sample_start"]
        if room > 0:
            yield entry | {"core:sample_count": min(entry["core:sample_count"], room)}


def _annotation(
    frames: Iterator[tuple[Span, float]], label: str, fields: dict[str, int]
) -> dict[str, Any]:
    first, air_time = next(frames)
    count = first.length + sum(span.length for span, _ in frames)
    entry = {"core:sample_start": first.start, "core:sample_count": count, "core:label": label}
    return entry | fields | ({"hybd:air_time": air_time} if math.isfinite(air_time) else {})
