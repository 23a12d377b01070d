"""The plausible ways to read an array, the likeliest first, for a message to offer."""

from collections.abc import Iterator, Sequence
from itertools import permutations
from typing import Any

from numpy.typing import NDArray

from ...formats.arrays import Variable
from . import programs
from .axes import Layout
from .keys import ReadingKeys
from .sampled_taps import is_named_taps
from .values import is_like_taps, rows_along

_NAMES = ("users", "ms", "bs", "snapshots", "subcarriers")
_MOST = 8
# A real array has more readings, since any axis of length 2 may hold its two parts.
_MOST_IF_REAL = 16
# A layout is offered if it has at most this many more oddities than the likeliest.
_MARGIN = 3.0


def other_layouts(
    variable: Variable, users: int | None, taken: Layout | None, delays: Variable | None
) -> list[Layout]:
    """The layouts to offer: those of a program that the file resembles, and then any plausible."""
    paths = [size for size in delays.shape if size > 1][-1] if delays else None
    unique: dict[object, Layout] = {}
    for each in (
        *programs.likely_layouts(variable, taken, paths),
        *(_with_paths(variable, users, paths) if paths else ()),
        *alternatives(variable, users, taken),
        *programs.possible_layouts(variable),
    ):
        shares = "users" not in each.axes and each.split == 1 and each["ms"] % (users or 1) == 0
        if each["bs"] > 1 and (shares or users in (None, each["users"])):
            unique.setdefault(each.meaning, each)
    unique.pop(taken and taken.meaning, None)
    return list(unique.values())


def tap_layouts(variable: Variable, array: NDArray[Any], keys: ReadingKeys) -> list[Layout]:
    """The likeliest layouts with taps, if the values, the name or a key suggest that it has any."""
    long = [axis for axis, length in enumerate(array.shape) if length >= 8 and array.ndim > 2]
    peaked = [axis for axis in long if is_like_taps(rows_along(array, axis))]
    if not (keys.tap_rate_mhz or is_named_taps(variable) or peaked):
        return []
    likely = programs.likely_layouts(variable, None, None)
    sionnas = [each.renamed(subcarriers="taps") for each in likely if programs.is_sionnas(each)]
    found = _with_taps(variable, keys.users, [array.shape[axis] for axis in peaked])
    return [each for each in sionnas if keys.users in (None, each["users"])] + found


def alternatives(variable: Variable, users: int | None, taken: Layout | None) -> list[Layout]:
    """Plausible layouts that agree with ``users``, other than the one ``taken``."""
    unique: dict[object, Layout] = {}
    for layout in sorted(_layouts(variable, users), key=lambda each: _oddities(each, variable)):
        unique.setdefault(layout.meaning, layout)
    unique.pop(taken and taken.meaning, None)
    ranked = list(unique.values())[: _MOST if variable.is_complex else _MOST_IF_REAL]
    limit = _oddities(ranked[0], variable) + _MARGIN if ranked else 0
    return [_in_full(each, variable) for each in ranked if _oddities(each, variable) <= limit]


def _with_paths(variable: Variable, users: int | None, paths: int) -> list[Layout]:
    """The few likeliest layouts that have an axis of so many paths."""
    fitting = [each for each in _layouts(variable, users) if each["subcarriers"] == paths]
    return [each.renamed(subcarriers="paths") for each in _likeliest(fitting, variable)]


def _with_taps(variable: Variable, users: int | None, lengths: Sequence[int]) -> list[Layout]:
    """The few likeliest layouts that have an axis of taps, of one of any ``lengths`` given."""
    banded = [each for each in _layouts(variable, users) if each["subcarriers"] > 1]
    fitting = [each for each in banded if not lengths or each["subcarriers"] in lengths]
    return [each.renamed(subcarriers="taps") for each in _likeliest(fitting, variable)]


def offer(layouts: Sequence[Layout]) -> str:
    return " or ".join(f'"{each}"' + f" ({each.program})" * bool(each.program) for each in layouts)


def _likeliest(layouts: list[Layout], variable: Variable) -> list[Layout]:
    return sorted(layouts, key=lambda each: _oddities(each, variable))[:4]


def _layouts(variable: Variable, users: int | None) -> Iterator[Layout]:
    shape = tuple(size for size in variable.shape if size > 1)
    for axes in permutations(_NAMES + ("re-im",) * (not variable.is_complex), len(shape)):
        layout = Layout(shape, axes)
        if users and "users" not in axes and layout["ms"] % users == 0:
            layout = Layout(shape, axes, users)
        if "bs" not in axes or layout["ms"] > layout["bs"] or layout["re-im"] > 2:
            continue
        if users in (None, layout["users"]):
            yield layout


def _oddities(layout: Layout, variable: Variable) -> float:
    """How unlike the files of research code and data sets a layout is."""
    axes = layout.axes
    users, ms, bs, snapshots, subcarriers = (layout[name] for name in _NAMES)
    link = [axis for axis in axes if axis in _NAMES[:3]]
    places = [axes.index(axis) for axis in link]
    rows = "ms" if "ms" in axes else "users"
    in_cells = axes[: sum(size > 1 for size in variable.shape[: variable.cell_axes])]
    oddities = (
        (3.0, users > bs),
        (1.0, users > 16),
        (0.5, users * ms > bs),
        (2.0, ms > 16),
        (1.5, bs < 8),
        (1.5, bs % 4 > 0 or bs % 10 == 0),
        (1.0, ms % 10 == 0),
        (0.5, subcarriers > 1),
        (3.0, 1 < subcarriers < 8),
        (0.5, subcarriers > 1 and subcarriers % 4 > 0),
        (0.3, 1 < snapshots < 8),
        (0.6, axes[-1] == "snapshots" and snapshots >= 16 and snapshots.bit_count() == 1),
        (1.5, max(places) - min(places) >= len(link) + ("re-im" in axes) + len(in_cells)),
        (1.5, len(link) == 3 and link[1] == "users"),
        (0.7, rows in axes and axes.index("bs") < axes.index(rows)),
        (1.0, rows not in axes),
        (3.0, "ms" in in_cells or "bs" in in_cells),
        (2.0, not variable.is_complex and "re-im" not in axes),
        (0.7, "re-im" in axes[2:-1]),
    )
    return sum(weight for weight, is_odd in oddities if is_odd)


def _in_full(layout: Layout, variable: Variable) -> Layout:
    """The same with a name for each axis of length 1 too, if enough names are left."""
    spare = [name for name in ("ms", "users", "snapshots") if name not in layout.axes]
    if layout.split > 1:
        spare.remove("users")
    if variable.shape.count(1) > len(spare):
        return layout
    names, fillers = iter(layout.axes), iter(spare)
    axes = tuple(next(names if size > 1 else fillers) for size in variable.shape)
    return Layout(variable.shape, axes, layout.split)
