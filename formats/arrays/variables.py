"""What a file holds: its arrays, the limit on their size, and which of them is the channel."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

MAX_ENTRIES = 2**26
MAX_BYTES = 16 * MAX_ENTRIES


@dataclass(frozen=True)
class Variable:
    """A numeric array in a file, described without being read where the format allows."""

    name: str
    shape: tuple[int, ...]
    is_complex: bool
    read: Callable[[], NDArray[Any]]
    cell_axes: int = 0
    """How many of the leading axes index a MATLAB cell array, and not its matrices."""

    def __str__(self) -> str:
        return f"{self.name} ({format_shape(self.shape)})"


def format_shape(shape: Sequence[int]) -> str:
    return "×".join(map(str, shape)) or "a scalar"


def is_numeric(dtype: np.dtype[Any]) -> bool:
    return dtype.kind in "iufc"


def check_size(shape: Sequence[int]) -> None:
    """Refuse an array that is empty, or too large to load."""
    entries = math.prod(shape)
    if entries <= 0:
        raise ValueError(f"the array is empty ({format_shape(shape)})")
    if entries > MAX_ENTRIES:
        raise ValueError(
            f"the array is {format_shape(shape)}, {entries:,} entries, over the limit of "
            f"{MAX_ENTRIES:,}; split its snapshots between several files"
        )


def choose_variable(variables: Sequence[Variable], name: str | None) -> Variable:
    """The variable of that name, or else the only one that could be a channel."""
    if not variables:
        raise ValueError("it holds no numeric array")
    if name is not None:
        for variable in variables:
            if variable.name == name:
                return variable
        raise ValueError(
            f"channel.variable = {name!r} is not among its numeric arrays: {_listed(variables)}"
        )
    matrices = [v for v in variables if sum(size > 1 for size in v.shape) >= 2]
    candidates = matrices or [v for v in variables if math.prod(v.shape) > 1] or variables
    if len(candidates) == 1:
        return candidates[0]
    complex_ones = [v for v in candidates if v.is_complex]
    if len(complex_ones) == 1:
        warnings.warn(
            f"taking {complex_ones[0].name}, the only complex array among {_listed(candidates)}, "
            "as the channel; set channel.variable to confirm or change that",
            stacklevel=2,
        )
        return complex_ones[0]
    raise ValueError(
        f"several arrays could be the channel: {_listed(candidates)}; "
        "name one with channel.variable"
    )


def _listed(variables: Sequence[Variable], most: int = 12) -> str:
    more = [f"and {len(variables) - most} more"] if len(variables) > most else []
    return ", ".join([*map(str, variables[:most]), *more])
