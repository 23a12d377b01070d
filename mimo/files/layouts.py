"""Which axis of a stored array is which, and whether that is in doubt."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...formats.arrays import Variable, format_shape
from .alternatives import alternatives, offer, with_paths
from .axes import Axes, Layout, parse_axes

# The customary orders, by the number of cell axes and of all axes. NumPy's comes first.
_ORDERS = {
    (0, 3): ["users,ms,bs", "ms,bs,users"],
    (0, 4): ["snapshots,users,ms,bs", "ms,bs,users,snapshots"],
    (0, 5): ["snapshots,subcarriers,users,ms,bs"],
    (1, 3): ["users,ms,bs"],
    (1, 4): ["users,ms,bs,snapshots"],
    (2, 4): ["snapshots,users,ms,bs", "users,snapshots,ms,bs"],
}
# Sionna's frequency response. It has an axis of transmitters, and Sionna RT's has no batch.
_SIONNA = parse_axes("snapshots,users,ms,bs,bs,snapshots,subcarriers")
_SIONNA_UPLINK = parse_axes("snapshots,bs,bs,users,ms,snapshots,subcarriers")
_DEEPMIMO, _DEEPMIMO_FIELD = parse_axes("users,ms,bs,subcarriers"), "user.channel"
# The correlation of neighbouring entries above which an axis looks like frequency.
_SMOOTH = 0.95


@dataclass(frozen=True)
class Reading:
    """The layout that was taken, the plausible others, and what the user should be warned of."""

    layout: Layout
    others: list[Layout] = field(default_factory=list)
    warning: str | None = None


def given_reading(variable: Variable, axes: Axes, users: int | None, *, matlab: bool) -> Reading:
    """The reading that ``channel.axes`` asks for."""
    layout = Layout.named(variable.shape, axes, matlab=matlab)
    if "re-im" in axes and (variable.is_complex or layout["re-im"] != 2):
        fault = "is complex already" if variable.is_complex else f"has {layout['re-im']} there"
        raise ValueError(
            f'channel.axes = "{layout}" needs two real parts along re-im, but {variable} {fault}'
        )
    if users is None and "users" not in axes and layout["ms"] > 1 and len(axes) > 2:
        warning = (
            f'channel.axes = "{layout}" has no users, so the {layout["ms"]} MS antennas are one '
            "user's; set link.users to confirm that, or to share them out"
        )
        return Reading(layout, warning=warning)
    return Reading(_with_users(layout, variable, users))


def inferred_reading(
    variable: Variable, users: int | None, *, matlab: bool, delays: Variable | None = None
) -> Reading:
    """The customary reading of an array of this shape; a ValueError if there is no single one.

    ``delays`` is an array beside it that may hold the delays of its paths.
    """
    if variable.name.endswith(_DEEPMIMO_FIELD) and variable.cell_axes == 2:
        first = variable.name.replace(f".{_DEEPMIMO_FIELD}", f"{{1}}.{_DEEPMIMO_FIELD}")
        raise ValueError(
            f"{variable} has {variable.shape[0]} of DeepMIMO's base stations; "
            f'take one, as with channel.variable = "{first}"'
        )
    if max(variable.shape, default=1) == 1 and len(variable.shape) not in (2, 3, 4):
        raise ValueError(f"{variable} is one number, but a channel has 2 to 4 axes or more")
    if known := _known_program(variable):
        layout, doubt = known
    else:
        customary = _customary(variable, users, matlab)
        is_squeezed = not (customary or any(each.fits() for each in _orders(variable)))
        customary = _customary(_squeezed(variable), users, matlab) if is_squeezed else customary
        if customary is None:
            choices = offer(_others(variable, users, None, delays))
            advice = f"{choices}, or to another order of these names" if choices else "name them"
            raise ValueError(
                f"the axes of the {format_shape(variable.shape)} array are ambiguous; set "
                f"channel.axes to {advice}"
            )
        layout, doubt = customary, _doubt(customary, variable, users, matlab)
        if is_squeezed and len(layout.axes) > 2:
            doubt = doubt or "its axes of length 1 were left out"
    if delays:
        doubt = f"{delays} may hold the delays of its paths"
    layout = _with_users(layout, variable, users)
    others = _others(variable, users, layout, delays)
    return _doubted(Reading(layout, others), variable, doubt) if doubt else Reading(layout, others)


def _others(
    variable: Variable, users: int | None, taken: Layout | None, delays: Variable | None
) -> list[Layout]:
    """The layouts to offer: those of a program that the file resembles, and then any plausible."""
    shape, likely = variable.shape, []
    if delays:
        likely += with_paths(variable, users, [size for size in delays.shape if size > 1][-1])
    if variable.is_complex and len(shape) in (6, 7) and shape[-4] > 1:
        likely += [Layout(shape, axes[-len(shape) :]) for axes in (_SIONNA_UPLINK, _SIONNA)]
    if variable.is_complex and taken and taken.axes[-1] == "bs" and taken["ms"] >= 8:
        if len(shape) == 4 and not variable.cell_axes:
            likely.append(Layout(shape, _DEEPMIMO))
        elif variable.name.endswith(_DEEPMIMO_FIELD) and len(shape) == 3:
            likely.append(Layout(shape, ("users", "bs", "subcarriers")))
    likely = [each for each in likely if each["bs"] > 1 and users in (None, each["users"])]
    meanings = {each.meaning for each in likely}
    return likely + [e for e in alternatives(variable, users, taken) if e.meaning not in meanings]


def checked_against_values(reading: Reading, variable: Variable, array: NDArray[Any]) -> Reading:
    """Doubt a last axis of antennas or users if its values run as smoothly as a band's do."""
    layout = reading.layout
    if reading.warning or layout.axes[-1] not in ("bs", "users") or layout.shape[-1] < 8:
        return reading
    rows = array.reshape(-1, layout.shape[-1])
    rows = rows[:: max(1, len(rows) // 1000)].astype(np.complex128)
    # A few rays from one direction are as smooth along an array, so one user shows nothing.
    if layout["users"] < 2 or abs(np.vdot(rows[:, 1:], rows[:, :-1])) <= _SMOOTH * (
        np.linalg.norm(rows[:, 1:]) * np.linalg.norm(rows[:, :-1])
    ):
        return reading
    return _doubted(reading, variable, "its last axis changes slowly, as one of subcarriers does")


def _doubted(reading: Reading, variable: Variable, doubt: str) -> Reading:
    layout, others = reading.layout, reading.others
    warning = (
        f"reading the {format_shape(variable.shape)} array as {describe(layout)}, but {doubt}; "
        f'set channel.axes = "{layout}" to confirm that'
    )
    return Reading(layout, others, warning + f", or else to {offer(others)}" * bool(others))


def describe(layout: Layout) -> str:
    """The sizes in a sentence's words."""
    users, antennas = layout["users"], _counted(layout["ms"], "antennas")
    text = f"{_counted(users, 'users')} with {antennas}{' each' * (users > 1)}"
    text = f"{_counted(layout['snapshots'], 'snapshots')} of {text}"
    text += f", from {_counted(layout['bs'], 'BS antennas')}"
    if "paths" in layout.axes:
        return f"{text}, over {_counted(layout['paths'], 'paths')}"
    return text + f", on {layout['subcarriers']} subcarriers" * (layout["subcarriers"] > 1)


def _known_program(variable: Variable) -> tuple[Layout, str | None] | None:
    shape = variable.shape
    if not variable.is_complex:
        return None
    if variable.name.endswith(_DEEPMIMO_FIELD) and (variable.cell_axes, len(shape)) == (1, 4):
        return Layout(shape, _DEEPMIMO), None
    if variable.cell_axes or len(shape) not in (6, 7) or shape[-4] > 1:
        return None
    layout = Layout(shape, _SIONNA[-len(shape) :])
    if not layout.fits() or layout["bs"] == 1:
        return None
    if layout["bs"] < 8:
        return layout, "that is a small array for a BS"
    is_response = variable.name != "a" and (shape[-2] == 1 or shape[-1] >= 48)
    doubt = "Sionna's path gains have these axes too, and need their delays tau in the same file"
    return layout, None if is_response else doubt


def _squeezed(variable: Variable) -> Variable:
    in_cells = sum(size > 1 for size in variable.shape[: variable.cell_axes])
    shape = tuple(size for size in variable.shape if size > 1)
    return replace(variable, shape=shape, cell_axes=in_cells)


def _orders(variable: Variable) -> list[Layout]:
    shape = variable.shape
    if len(shape) == 5 and not (variable.is_complex and shape[1] >= 8):
        return []  # hybd's own order of five is too rare to be taken on weaker grounds
    orders = _ORDERS.get((variable.cell_axes, len(shape)), [])
    return [Layout(shape, parse_axes(order)) for order in orders]


def _customary(variable: Variable, users: int | None, matlab: bool) -> Layout | None:
    """The one order of the manual's table that fits the shape and the number of users."""
    shape = variable.shape
    if len(shape) in (1, 2):
        return Layout(shape, ("users" if variable.cell_axes else "ms", "bs")[-len(shape) :])
    layouts = _orders(variable)
    fitting = [layout for layout in layouts if layout.fits()]
    matching = [layout for layout in layouts if layout["users"] == users and layout["bs"] > 1]
    fitting = [layout for layout in fitting if layout in matching] or (
        layouts[:1] if not matlab and matching and layouts[0] in matching else fitting
    )
    # NumPy's order is the documented one; a MAT-file may have been written in either.
    if not matlab and fitting and layouts[0] in fitting:
        return layouts[0]
    if len(fitting) == 1 and (matlab or fitting[0] in matching):
        return fitting[0]
    return None


def _doubt(layout: Layout, variable: Variable, given_users: int | None, matlab: bool) -> str | None:
    """The first reason to think that the file means something other than a customary layout."""
    shape, axes = layout.shape, layout.axes
    users, ms, bs, snapshots = (layout[name] for name in ("users", "ms", "bs", "snapshots"))
    if not variable.is_complex:
        return "its values are real"
    if len(shape) <= 2:
        return "it has more rows than columns" if shape[0] > shape[-1] else None
    guessed = given_users is None
    reasons = {
        "five axes are stored in many orders": len(shape) == 5,
        "a MAT-file seldom has NumPy's order": (
            matlab and not variable.cell_axes and axes[-1] == "bs"
        ),
        "its last axis may be subcarriers, as DeepMIMO's is": (
            axes[-1] == "bs"
            and len(shape) == 4
            and ms >= max(8, *shape[:2])
            and given_users in (None, shape[0])
        ),
        "DeepMIMO keeps BS antennas by subcarriers for a user with one antenna": (
            variable.name.endswith(_DEEPMIMO_FIELD) and ms >= 8
        ),
        f"few MSs have {ms} antennas": ms > 16 or ms > bs,
        f"{bs} may count draws rather than antennas": axes[-1] == "bs" and bs % 10 == 0,
        f"{users} may count draws rather than users": guessed and (users > 16 or users % 10 == 0),
        "the MSs would have more antennas in all than the BS": guessed and users * ms > bs,
        f"{snapshots} may count subcarriers": (
            axes[-1] == "snapshots"
            and snapshots >= 32
            and (snapshots % 12 == 0 or snapshots.bit_count() == 1)
        ),
        "its one cell may hold all users": (
            guessed and variable.cell_axes and users < 2 <= snapshots
        ),
    }
    return next((reason for reason, holds in reasons.items() if holds), None)


def _with_users(layout: Layout, variable: Variable, users: int | None) -> Layout:
    """Check ``link.users`` against an axis of users, or share the MS antennas out among them."""
    found, rows = format_shape(variable.shape), layout["ms"]
    if "users" in layout.axes:
        if users in (None, layout["users"]):
            return layout
        fault = (
            f'link.users = {users}, but the {found} array, read as "{layout}", holds '
            f"{layout['users']} users"
        )
    elif users is None and rows > 1:
        raise ValueError(
            f"the {found} array stacks the antennas of all users along one axis; "
            f"set link.users to say how many users share these {rows}"
        )
    elif rows % (users or 1) == 0:
        return replace(layout, split=users or 1)
    else:
        fault = f"link.users = {users} does not divide the {rows} MS antennas of the {found} array"
    choices = offer(alternatives(variable, users, None))
    raise ValueError(
        f"{fault}; change link.users, or set channel.axes{f' to {choices}' * bool(choices)}"
    )


def _counted(number: int, plural: str) -> str:
    return f"{number} {plural.removesuffix('s') if number == 1 else plural}"
