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


def take_over(arrays: list[Array], pool: BufferPool) -> None:
    """Replace each array by a read-only one with the same samples, which no block can write.

    The list must hold the caller's only references to them.
    """
    if len(arrays) == 1:
        exposed = [_is_exposed(arrays, 0, pool, 1, 1)]
    else:
        listed = Counter(map(id, arrays))
        views = Counter({id(array): id(array.base) for array in arrays}.values())
        memories = [id(array if array.base is None else array.base) for array in arrays]
        reached = {
            memory
            for n, memory in enumerate(memories)
            if _is_exposed(arrays, n, pool, listed[id(arrays[n])], views[memory])
        }
        exposed = [memory in reached for memory in memories]
    for index, array in enumerate(arrays):
        if exposed[index]:
            arrays[index] = pool.take(array.shape, array.dtype)
            arrays[index][...] = array
        arrays[index].setflags(write=False)
        if isinstance(base := arrays[index].base, np.ndarray):
            base.setflags(write=False)  # or NumPy would let a block thaw the view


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


def _is_exposed(arrays: list[Array], index: int, pool: BufferPool, listed: int, views: int) -> bool:
    """Whether a block can still write an array's memory.

    The list has that array ``listed`` times, and ``views`` different views of its base.
    """
    own, of_base = _references(arrays, index)
    kept, others = own - _ALONE >= listed, of_base - _ONE_VIEW + 1 - views
    if (base := arrays[index].base) is None:
        return kept
    if base in pool:  # which has one reference itself; a buffer that is kept is frozen
        return others > 1
    if isinstance(base, np.ndarray) and base.base is None:
        return kept or others > 0
    return not _immutable(base)


def _immutable(base: object) -> bool:
    """Whether the memory is ``bytes``, or that of a frame as an edge delivers it."""
    while isinstance(base, np.ndarray):
        base = base.base
    if isinstance(base, memoryview):
        frozen = isinstance(base.obj, np.ndarray) and not base.obj.flags.writeable
        return base.readonly and (frozen or isinstance(base.obj, bytes | zmq.backend.Frame))
    return isinstance(base, bytes)


def _references(arrays: list[Array], index: int) -> tuple[int, int]:
    return sys.getrefcount(arrays[index]), sys.getrefcount(arrays[index].base)


# The counts of a view that only the list refers to, which depend on Python's version.
_ALONE, _ONE_VIEW = _references([np.empty(1)[:]], 0)
