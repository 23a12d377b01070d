"""Which axis of a stored array is which, and whether that is in doubt."""

from dataclasses import dataclass, field, replace
from typing import Any

from numpy.typing import NDArray

from ...formats.arrays import Variable, format_shape
from . import programs
from .alternatives import alternatives, offer, other_layouts, tap_layouts
from .axes import Layout, parse_axes
from .doubts import sign_in_sizes, sign_of_band, sign_of_taps
from .keys import ReadingKeys
from .sampled_taps import RATE
from .values import (
    MOST_ANTENNAS,
    TYPED_ENTRIES,
    is_like_samples,
    is_quantized,
)

# The customary orders, by the number of cell axes and of all axes. NumPy's comes first.
_ORDERS = {
    (0, 3): ["users,ms,bs", "ms,bs,users"],
    (0, 4): ["snapshots,users,ms,bs", "ms,bs,users,snapshots"],
    (0, 5): ["snapshots,subcarriers,users,ms,bs"],
    (1, 3): ["users,ms,bs"],
    (1, 4): ["users,ms,bs,snapshots"],
    (2, 4): ["snapshots,users,ms,bs", "users,snapshots,ms,bs"],
}


@dataclass(frozen=True)
class Reading:
    """The layout that was taken, the plausible others, and what the user should be warned of."""

    layout: Layout
    others: list[Layout] = field(default_factory=list)
    warning: str | None = None


def given_reading(variable: Variable, layout: Layout, users: int | None) -> Reading:
    """The reading that ``channel.axes`` asks for."""
    axes = layout.axes
    if "re-im" in axes and (variable.is_complex or layout["re-im"] != 2):
        fault = "is complex already" if variable.is_complex else f"has {layout['re-im']} there"
        raise ValueError(
            f'channel.axes = "{layout}" needs two real parts along re-im, but {variable} {fault}'
        )
    if warning := _folded_doubt(variable, layout):
        return Reading(_with_users(layout, variable, users or layout["users"]), warning=warning)
    if users is None and "users" not in axes and layout["ms"] > 1 and len(axes) > 2:
        warning = (
            f'channel.axes = "{layout}" has no users, so the {layout["ms"]} MS antennas are one '
            "user's; set link.users to confirm that, or to share them out"
        )
        return Reading(layout, warning=warning)
    return Reading(_with_users(layout, variable, users))


def _folded_doubt(variable: Variable, layout: Layout) -> str | None:
    """A warning if the axis that was named ``bs`` may hold the subcarriers too."""
    bs = layout["bs"]
    # MATLAB drops trailing axes of length 1, so a name too many is no error by itself.
    lacks_band = {"subcarriers", "taps"} & set(layout.axes[len(variable.shape) :])
    if layout.words or layout.axes.count("bs") > 1 or not (lacks_band or bs > MOST_ANTENNAS):
        return None
    stated = ",".join(f"bs:{bs}" if axis == "bs" else axis for axis in layout.axes)
    warning = (
        f"reading the {format_shape(variable.shape)} array as {describe(layout)}; "
        f'set channel.axes = "{stated}" to confirm that'
    )
    return warning + _unfolding(layout)


def _unfolding(layout: Layout) -> str:
    """The end of a message that says how to read the BS's axis as antennas and subcarriers."""
    band = "taps" if "taps" in layout.axes else "subcarriers"
    count = next((n for n in (32, 16, 8, 4, 2) if layout["bs"] % n == 0 and n < layout["bs"]), 0)
    if not count or layout[band] > 1:
        return ""
    axes = [axis for axis in layout.axes if axis != band]
    axes = ["snapshots", "bs"] if layout.axes == ("ms", "bs") else axes
    example = ",".join(f"bs:{count}*{band}" if axis == "bs" else axis for axis in axes)
    return (
        f"; if the axis of {layout['bs']} holds the {band} of, say, {count} antennas in turn, "
        f'set channel.axes = "{example}"'
    )


def inferred_reading(
    variable: Variable,
    array: NDArray[Any],
    keys: ReadingKeys,
    *,
    matlab: bool,
    delays: Variable | None = None,
) -> Reading:
    """The customary reading of this array; a ValueError if there is no single one.

    ``delays`` is an array beside it that may hold the delays of its paths.
    """
    users = keys.users
    programs.refuse_unusable(variable)
    if max(variable.shape, default=1) == 1 and len(variable.shape) not in (2, 3, 4):
        raise ValueError(f"{variable} is one number, but a channel has 2 to 4 axes or more")
    taps: list[Layout] = []
    if known := programs.known_layout(variable, array, users):
        layout, doubt = known
    else:
        _refuse_samples(variable, array, users)
        taps = [] if delays else tap_layouts(variable, array, keys)
        layout, doubt = _by_shape(variable, keys, matlab, delays, taps)
        doubt = sign_of_taps(variable, layout, array) if taps and not doubt else doubt
        if not doubt and max(layout["ms"], layout["bs"]) > TYPED_ENTRIES and is_quantized(array):
            doubt = "its values are whole numbers, as a radio's raw samples are"
    if delays:
        doubt = f"{delays} may hold the delays of its paths"
    layout = _with_users(layout, variable, users)
    others = other_layouts(variable, users, layout, delays)
    if keys.tap_rate_mhz:
        layout, *others = (each.renamed(subcarriers="taps") for each in (layout, *others))
        others = [each for each in others if "taps" in each.axes]
    doubt = doubt or (None if known else sign_of_band(layout, array))
    if not doubt:
        return Reading(layout, others)
    return _doubted(Reading(layout, taps + others), variable, doubt)


def _refuse_samples(variable: Variable, array: NDArray[Any], users: int | None) -> None:
    if is_like_samples(array):
        others = alternatives(variable, users, None)
        choices = offer([each for each in others if each["bs"] <= MOST_ANTENNAS][:4])
        raise ValueError(
            f"{variable} holds whole numbers, so it looks like a radio's raw samples and not a "
            "channel; the block file_source plays samples. If it is a channel in fixed point, "
            "name its axes with channel.axes" + f", such as {choices}" * bool(choices)
        )


def _by_shape(
    variable: Variable, keys: ReadingKeys, matlab: bool, delays: Variable | None, taps: list[Layout]
) -> tuple[Layout, str | None]:
    """The layout of the manual's table, and any doubt about it."""
    users = keys.users
    customary = _customary(variable, users, matlab)
    is_squeezed = not (customary or any(each.fits() for each in _orders(variable)))
    layout = _customary(_squeezed(variable), users, matlab) if is_squeezed else customary
    if layout is None or keys.tap_rate_mhz:
        others = taps if keys.tap_rate_mhz else taps + other_layouts(variable, users, None, delays)
        advice = f"{offer(others)}, or to another order of these names" if others else "name them"
        raise ValueError(
            "channel.tap_rate_mhz says that it has taps, but "
            * bool(keys.tap_rate_mhz)
            + f"the axes of the {format_shape(variable.shape)} array are ambiguous; set "
            f"channel.axes to {advice}"
        )
    doubt = programs.program_doubt(variable, layout) or sign_in_sizes(
        layout, variable, users, matlab
    )
    if is_squeezed and len(layout.axes) > 2:
        doubt = doubt or "its axes of length 1 were left out"
    if layout["bs"] > MOST_ANTENNAS:
        doubt = doubt or f"few BSs have {layout['bs']} antennas"
    return layout, doubt


def _doubted(reading: Reading, variable: Variable, doubt: str) -> Reading:
    layout, others = reading.layout, reading.others
    warning = (
        f"reading the {format_shape(variable.shape)} array as {describe(layout)}, but {doubt}; "
        f'set channel.axes = "{layout}" to confirm that'
    )
    warning += f", or else to {offer(others)}" * bool(others)
    if "taps" not in layout.axes and any("taps" in each.axes for each in others):
        warning += f"; for taps, also set {RATE}"
    return Reading(layout, others, warning + _unfolding(layout) * (layout["bs"] > MOST_ANTENNAS))


def describe(layout: Layout) -> str:
    """The sizes in a sentence's words."""
    users, antennas = layout["users"], _counted(layout["ms"], "antennas")
    text = f"{_counted(users, 'users')} with {antennas}{' each' * (users > 1)}"
    text = f"{_counted(layout['snapshots'], 'snapshots')} of {text}"
    text += f", from {_counted(layout['bs'], 'BS antennas')}"
    if name := next((axis for axis in layout.axes if axis in ("paths", "taps")), None):
        return f"{text}, over {_counted(layout[name], name)}"
    return text + f", on {layout['subcarriers']} subcarriers" * (layout["subcarriers"] > 1)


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
            + _unfolding(layout)
            * (layout["bs"] > MOST_ANTENNAS)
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
