"""Which axis of a stored array is which, and their arrangement as (snapshots, users, ms, bs)."""

import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...formats.arrays.variables import Variable, format_shape

Axes = tuple[str, ...]

AXES: Axes = ("snapshots", "users", "ms", "bs")
_ALIASES = {"snapshot": "snapshots", "user": "users", "ms_antennas": "ms", "bs_antennas": "bs"}

# The customary orders, by the number of cell axes and of all axes. NumPy's comes first.
_ORDERS: dict[tuple[int, int], list[Axes]] = {
    (0, 3): [("users", "ms", "bs"), ("ms", "bs", "users")],
    (0, 4): [AXES, ("ms", "bs", "users", "snapshots")],
    (1, 3): [("users", "ms", "bs")],
    (1, 4): [("users", "ms", "bs", "snapshots")],
    (2, 4): [AXES, ("users", "snapshots", "ms", "bs")],
}


def parse_axes(axes: str | Sequence[str]) -> Axes:
    """The names in ``channel.axes``, given as a list or as ``"ms,bs,users"``."""
    words = re.findall(r"[^\s,\[\]()]+", axes) if isinstance(axes, str) else axes
    names = tuple(_ALIASES.get(word.lower(), word.lower()) for word in map(str, words))
    if "bs" not in names or len(set(names)) < len(names) or not set(names) <= set(AXES):
        raise ValueError(
            f"channel.axes = {axes!r} must name each axis once, bs among them, from "
            f'{", ".join(AXES)}; for example "ms,bs,users"'
        )
    return names


def infer_axes(variable: Variable, users: int | None, *, matlab: bool) -> Axes:
    """The one customary order that fits the array's shape and the number of users.

    An order fits if the BS has at least as many antennas as one MS, and as there are users.
    """
    shape = variable.shape
    if len(shape) == 2:
        if users is not None and shape[0] > shape[1] and shape[0] % users == 0:
            warnings.warn(
                f"reading the {format_shape(shape)} matrix as a channel from {shape[1]} BS "
                'antennas; set channel.axes = "ms,bs" to confirm that, or "bs,ms" to transpose it',
                stacklevel=2,
            )
        return ("ms", "bs")
    orders = _ORDERS.get((variable.cell_axes, len(shape)))
    if orders is None:
        raise ValueError(
            f"the array is {format_shape(shape)}, but a channel has 2 to 4 axes: "
            "snapshots and users if there are several, MS antennas and BS antennas"
        )
    readings = {order: dict(zip(order, shape, strict=True)) for order in orders}
    fitting = [
        order for order, size in readings.items() if size["bs"] >= max(size["ms"], size["users"])
    ]
    if users is not None:
        matching = [order for order in orders if readings[order]["users"] == users]
        if confirmed := [order for order in fitting if order in matching]:
            fitting = confirmed
        elif not matlab and orders[0] in matching:
            fitting = [orders[0]]
    # NumPy's order is the documented one; a MAT-file may have been written in either.
    if not matlab and orders[0] in fitting:
        return orders[0]
    if len(fitting) == 1 and (matlab or readings[fitting[0]]["users"] == users):
        return fitting[0]
    choices = " or ".join(
        f'"{",".join(order)}" ({size["users"]} users, {size["ms"]} MS and {size["bs"]} BS antennas)'
        for order, size in readings.items()
    )
    raise ValueError(
        f"the axes of the {format_shape(shape)} array are ambiguous; "
        f"set channel.axes to {choices}, or to another order of these names"
    )


def arrange(array: NDArray[Any], axes: Axes, users: int | None) -> NDArray[Any]:
    """The array as (snapshots, users, ms, bs). With no axis of users, ``users`` splits ``ms``."""
    found = format_shape(array.shape)
    if len(axes) != array.ndim:
        raise ValueError(
            f'channel.axes = "{",".join(axes)}" names {len(axes)} axes, but the array is {found}'
        )
    missing = tuple(name for name in AXES if name not in axes)
    padded = array.reshape(array.shape + (1,) * len(missing))
    channel = np.transpose(padded, [(axes + missing).index(name) for name in AXES])
    snapshots, stored_users, rows, bs_antennas = channel.shape
    if "users" in axes:
        if users not in (None, stored_users):
            raise ValueError(
                f'link.users = {users}, but the {found} array, read as "{",".join(axes)}", holds '
                f"{stored_users} users; change link.users, or set channel.axes"
            )
        return channel
    if users is None and rows > 1:
        raise ValueError(
            f"the {found} array stacks the antennas of all users along one axis; "
            f"set link.users to say how many users share these {rows}"
        )
    users = users or 1
    if rows % users:
        raise ValueError(
            f"link.users = {users} does not divide the {rows} MS antennas of the {found} array; "
            "change link.users, or set channel.axes"
        )
    return channel.reshape(snapshots, users, rows // users, bs_antennas)
