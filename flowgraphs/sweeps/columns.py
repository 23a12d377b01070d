"""The columns of a sweep's rows: which one leads, and what is wrong with them."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from ...runtime.authoring.validation import suggest
from ..link.plan import all_measures
from ..link.stage import Measure
from .points import Point

Rows = Sequence[Mapping[str, Any]]

_SUFFIXES = ("", "_standard_error", "_low", "_high")


def measure_of(column: str) -> Measure | None:
    """The measure that a column is, or belongs to. ``draws`` has none, and no other is allowed."""
    owners: dict[str, Measure | None] = {}
    for measure in all_measures().values():
        names = (*(measure.key + suffix for suffix in _SUFFIXES), *(measure.counts or ()))
        owners |= dict.fromkeys(names, measure)
    if column not in owners and column != "draws":
        raise ValueError(f"{column!r} is not a column of a sweep{suggest(column, all_measures())}")
    return owners.get(column)


def present(rows: Rows) -> list[Measure]:
    """The measures that some row has a value for."""
    measures = all_measures().values()
    return [each for each in measures if any(row.get(each.key) is not None for row in rows)]


def check_present(rows: Rows, column: str) -> None:
    """Refuse to draw a column that no row has a value for."""
    measure = measure_of(column)
    if all(row.get(column) is None for row in rows):
        remedy = f"; that needs {measure.needs}" if measure and measure.needs else ""
        raise ValueError(f"no point of this sweep has a {column}{remedy}")


def leading(rows: Rows, errors: bool = False) -> str:
    """The column to plot: the first headline rate that the rows have, or the first error rate."""
    keys = (each.key for each in present(rows) if each.headline and bool(each.counts) == errors)
    return next(keys, "ber" if errors else "sum_rate")


def streams_differ(rows: Rows) -> bool:
    """Whether some points have fewer streams on than others, which flatters their error rates."""
    counts: list[float] = [count for row in rows if (count := row.get("active_streams"))]
    return bool(counts) and min(counts) < 0.995 * max(counts)


def idle_keys(rows: Rows, keys: Sequence[str], columns: Iterable[str]) -> list[str]:
    """The swept keys whose values all give the same in these columns, whatever the others are."""
    idle, columns = [], list(columns)
    for key in keys:
        groups = defaultdict(list)
        for row in rows:
            groups[repr([row[other] for other in keys if other != key])].append(row)
        same = (
            _same(row[column], group[0][column])
            for group in groups.values()
            for row in group
            for column in columns
        )
        if len({repr(row[key]) for row in rows}) > 1 and all(same):
            idle.append(key)
    return idle


def reviews(points: Sequence[Point], rows: Rows) -> Iterator[str]:
    """Each kind of warning about the figures, as the first point that draws it has it."""
    kinds = defaultdict(list)
    for point, row in zip(points, rows, strict=True):
        if not (plan := point.flowgraph.plan()):
            continue
        frames = plan.link.frames_per_epoch or point.flowgraph.settings.run.frames
        vectors = row["draws"] * frames * plan.link.frame_length
        for warning in plan.review({**row, "vectors": vectors}):
            kind = re.sub(r"\d[\d.,e+-]*", "", warning.partition(":")[0])
            kinds[kind].append((point.labels, warning))
    for (labels, warning), *others in kinds.values():
        where = ", ".join(f"{key} = {value}" for key, value in labels.items() if value != "")
        yield f"at {where}{f' (and at {len(others)} more)' * bool(others)}, {warning}"


def _same(one: float | None, other: float | None) -> bool:
    if one is None or other is None:
        return one is other
    return math.isclose(one, other, rel_tol=1e-6)  # as near as sums of float32 come
