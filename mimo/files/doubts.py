"""The reasons to think that an array means something other than its customary layout."""

from typing import Any

from numpy.typing import NDArray

from ...formats.arrays import Variable
from . import programs
from .axes import Layout
from .sampled_taps import is_named_taps
from .values import dies_away, is_like_taps, is_smooth, rows_along


def sign_in_sizes(
    layout: Layout, variable: Variable, given_users: int | None, matlab: bool
) -> str | None:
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
            variable.name.endswith(programs.DEEPMIMO_FIELD) and ms >= 8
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


def sign_of_taps(variable: Variable, layout: Layout, array: NDArray[Any]) -> str | None:
    """Why an axis that was taken for something else may hold taps."""
    for axis, (name, length) in enumerate(zip(layout.axes, layout.shape, strict=True)):
        rows = rows_along(array.reshape(layout.shape), axis)
        # The powers of users and of snapshots differ widely too, but in no order.
        if length >= 8 and is_like_taps(rows) and (name in ("ms", "bs") or dies_away(rows)):
            return f"the energy along its axis of {length} lies as that of taps does"
    return f"the name {variable.name} suggests taps" if is_named_taps(variable) else None


def sign_of_band(layout: Layout, array: NDArray[Any]) -> str | None:
    """Doubt an axis of antennas or users if its values run as smoothly as a band's do."""
    # A few rays from one direction are as smooth along an array, so one user shows nothing.
    if layout["users"] < 2:
        return None
    axis = -2 if layout.axes[-2:] == ("users", "snapshots") else -1
    if layout.axes[axis] not in ("bs", "users") or layout.shape[axis] < 8:
        return None
    which = "last axis" if axis == -1 else "last axis but one"
    is_band = is_smooth(rows_along(array.reshape(layout.shape), axis))
    return f"its {which} changes slowly, as one of subcarriers does" if is_band else None
