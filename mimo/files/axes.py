"""The names of a stored array's axes, and its arrangement in hybd's order."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...formats.arrays import format_shape

Axes = tuple[str, ...]

AXES: Axes = ("snapshots", "subcarriers", "paths", "users", "ms", "bs", "re-im")
_ALIASES = {
    **{name: f"{name}s" for name in ("snapshot", "subcarrier", "path", "user")},
    **{f"{name}_antennas": name for name in ("ms", "bs")},
    "frequencies": "subcarriers",
    **dict.fromkeys(("re/im", "reim", "re_im", "complex"), "re-im"),
}
# Several axes of one of these names are read as one, the first of them changing slowest.
_MERGED = ("snapshots", "ms", "bs")


def parse_axes(axes: str | Sequence[str]) -> Axes:
    """The names in ``channel.axes``, given as a list or as ``"ms,bs,users"``."""
    words = re.findall(r"[^\s,\[\]()]+", axes) if isinstance(axes, str) else axes
    names = tuple(_ALIASES.get(word.lower(), word.lower()) for word in map(str, words))
    single = [name for name in names if name not in _MERGED]
    if "bs" not in names or len(set(single)) < len(single) or not set(names) <= set(AXES):
        raise ValueError(
            f"channel.axes = {axes!r} must name each axis once, bs among them, from "
            f'{", ".join(AXES)}; for example "ms,bs,users"'
        )
    return names


@dataclass(frozen=True)
class Layout:
    """One way to read an array.

    Attributes:
        shape: The array's, with axes of length 1 added or left out to suit ``axes``.
        axes: A name for each.
        split: With no axis of users, how many users share the axis ``ms``.
    """

    shape: tuple[int, ...]
    axes: Axes
    split: int = 1

    @classmethod
    def named(cls, shape: tuple[int, ...], axes: Axes, *, matlab: bool) -> "Layout":
        """``axes`` names every axis, or those longer than 1. MATLAB drops trailing ones."""
        long = tuple(size for size in shape if size > 1)
        if len(axes) == len(shape) or (matlab and len(axes) > len(shape)):
            return cls(shape + (1,) * (len(axes) - len(shape)), axes)
        if len(axes) == len(long):
            return cls(long, axes)
        hint = f"; name all {len(shape)}, or the {len(long)} longer than 1" * (long != shape)
        raise ValueError(
            f'channel.axes = "{",".join(axes)}" names {len(axes)} axes, '
            f"but the array is {format_shape(shape)}{hint}"
        )

    def __str__(self) -> str:
        return ",".join(self.axes)

    def __getitem__(self, name: str) -> int:
        """How many snapshots, users and so on it has; ``ms`` counts one MS's antennas."""
        size = math.prod(n for n, axis in zip(self.shape, self.axes, strict=True) if axis == name)
        return {"users": size * self.split, "ms": size // self.split}.get(name, size)

    @property
    def meaning(self) -> tuple[tuple[str, int], ...]:
        """What two layouts share if they read an array alike."""
        named = zip(self.axes, self.shape, strict=True)
        if self.split > 1 and self["ms"] == 1:
            return tuple(("users" if a == "ms" else a, n) for a, n in named if n > 1)
        return tuple((axis, size) for axis, size in named if size > 1)

    def fits(self) -> bool:
        """Whether the BS has at least as many antennas as one MS, and as there are users."""
        return self["bs"] >= max(self["ms"], self["users"])

    def arrange(self, array: NDArray[Any]) -> NDArray[Any]:
        """The array as (snapshots, subcarriers or paths, users, ms, bs)."""
        order = sorted(range(len(self.axes)), key=lambda index: AXES.index(self.axes[index]))
        array = array.reshape(self.shape).transpose(order)
        if "re-im" in self.axes:
            array = array[..., 0] + 1j * np.asarray(array[..., 1])
        return array.reshape(self["snapshots"], -1, self["users"], self["ms"], self["bs"])
