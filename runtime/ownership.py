"""Makes what a block sends the runtime's own, so that nothing can change samples under way.

An array is sent as it is where its memory cannot be written, or where nothing but the arrays
being sent refers to it. Reference counts tell which. Anything else is copied.
"""

import sys
from collections import Counter
from typing import Any

import numpy as np
import zmq

from .buffers import BufferPool
from .frames import Array

_IMMUTABLE = (bytes, zmq.backend.Frame)


def take_over(arrays: list[Array], pool: BufferPool) -> None:
    """Replace each array by a read-only one with the same samples, which no block can write.

    The list must hold the caller's only references to them.
    """
    counts = [_references(arrays, index) for index in range(len(arrays))]
    if len(arrays) == 1:
        listed, views = {id(arrays[0]): 1}, {id(arrays[0].base): 1}
    else:
        listed = Counter(map(id, arrays))
        views = Counter({id(array): id(array.base) for array in arrays}.values())
    # For each piece of memory: whether the block can still reach it.
    exposed: dict[int, bool] = {}
    for index, (own, of_base) in enumerate(counts):
        array = arrays[index]
        base, kept = array.base, own - _ALONE > listed[id(array)] - 1
        if base is None:
            reachable = kept
        elif base in pool:  # which has one reference itself; a buffer that is kept is frozen
            reachable = of_base - _ONE_VIEW > views[id(base)]
        elif isinstance(base, np.ndarray) and base.base is None:
            reachable = kept or of_base - _ONE_VIEW > views[id(base)] - 1
        else:
            reachable = not _immutable(base)
        memory = id(array if base is None else base)
        exposed[memory] = reachable or exposed.get(memory, False)
    for index, array in enumerate(arrays):
        if exposed[id(array if array.base is None else array.base)]:
            arrays[index] = pool.take(array.shape, array.dtype)
            arrays[index][...] = array
        array = arrays[index]
        array.setflags(write=False)
        if isinstance(array.base, np.ndarray):
            array.base.setflags(write=False)  # or NumPy would let a block thaw the view


def convert(data: Array, dtype: np.dtype[Any]) -> Array:
    """A C-contiguous array of ``dtype``. Rounding to a shorter float is the only change allowed.

    Raises:
        ValueError: With the end of a sentence that says what was given.
    """
    kind = data.dtype.kind
    if kind not in "biufc" or (kind in "fc" and not np.can_cast(data.dtype, dtype, "same_kind")):
        raise ValueError(str(data.dtype))
    if dtype.kind in "iu" and data.size and not np.can_cast(data.dtype, dtype):
        limits = np.iinfo(dtype)
        for value in (int(data.min()), int(data.max())):
            if not limits.min <= value <= limits.max:
                raise ValueError(f"{value}, which is outside {limits.min} to {limits.max}")
    try:
        with np.errstate(over="raise", under="ignore"):
            return np.ascontiguousarray(data, dtype)
    except FloatingPointError:
        largest = np.abs(data[np.isfinite(data)]).max()
        raise ValueError(f"a value of size {largest:g}, which is too large for that") from None


def _immutable(base: object) -> bool:
    while isinstance(base, np.ndarray):
        base = base.base
    if isinstance(base, memoryview):
        return base.readonly and isinstance(base.obj, _IMMUTABLE)
    return isinstance(base, bytes)


def _references(arrays: list[Array], index: int) -> tuple[int, int]:
    return sys.getrefcount(arrays[index]), sys.getrefcount(arrays[index].base)


# The counts of a view that only the list refers to, which depend on Python's version.
_ALONE, _ONE_VIEW = _references([np.empty(1)[:]], 0)
