"""A numeric array in a file, and the limits on its size."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

MAX_ENTRIES = 2**26
MAX_BYTES = 16 * MAX_ENTRIES

# The names of the delays that go with path gains. The last is numpy.savez's for its second array.
DELAYS = re.compile(r"tau|delay|^arr_1$", re.IGNORECASE)

_PARTS = (("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"), ("i", "q"))


@dataclass(frozen=True)
class Variable:
    """A numeric array in a file, described without being read where the format allows."""

    name: str
    shape: tuple[int, ...]
    is_complex: bool
    read: Callable[[], NDArray[Any]]
    cell_axes: int = 0
    """How many of the leading axes index a MATLAB cell array, and not its matrices."""
    cells: Sequence["Variable"] = ()
    """The arrays that were stacked along those axes."""

    def __str__(self) -> str:
        return f"{self.name or 'the array'} ({format_shape(self.shape)})"


def stored(shape: Sequence[int], dtype: np.dtype[Any], read: Callable[[], Any]) -> Variable:
    """The unnamed variable whose stored values ``read`` gives, of a type that ``is_numeric``."""

    def numbers() -> NDArray[Any]:
        values = np.asarray(read())
        if fields := _parts(dtype):
            real, imaginary = fields
            return values[real] + 1j * values[imaginary]
        return values

    return Variable("", tuple(shape), dtype.kind in "cV", numbers)


def sparse(shape: Sequence[int], is_complex: bool, read: Callable[[], Any]) -> Variable:
    """The variable whose SciPy sparse matrix ``read`` gives. It is filled only when read."""

    def dense() -> NDArray[Any]:
        matrix = read().tocsc()
        matrix.check_format()  # An index out of range would write outside the array.
        return np.asarray(matrix.toarray())

    return Variable("", tuple(map(int, shape)), is_complex, dense)


def is_numeric(dtype: np.dtype[Any]) -> bool:
    """True also for records of a real and an imaginary part, as HDF5 keeps complex numbers."""
    if dtype.names:
        return bool(_parts(dtype)) and all(dtype[name].kind in "iuf" for name in dtype.names)
    return dtype.kind in "iufc"


def _parts(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    """The names of a record's real and imaginary part, if it has those and no more."""
    names = {name.lower(): name for name in dtype.names or ()}
    found = (pair for pair in _PARTS if set(pair) == set(names))
    return next(((names[real], names[imaginary]) for real, imaginary in found), None)


def format_shape(shape: Sequence[int]) -> str:
    return "×".join(map(str, shape)) or "a scalar"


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
