"""Reuse of output buffers. A fresh array of a few megabytes costs a page fault every 4 kB."""

import math
import sys
from typing import Any

import numpy as np

from .frames import Array

_CACHE_LINE = 64
_MOST_KEPT = 32
# A store is not spent on an array that would fill less than this part of it.
_LEAST_FILLED = 1 / 4


class BufferPool:
    """Hands out memory again once no array and no ZMQ message refers to it.

    Batches vary in length, so a store serves any array that fits it well enough.
    """

    def __init__(self) -> None:
        # Each store, and where in it a cache line starts. The latest to be used comes last.
        self._stores: list[tuple[Array, int]] = []
        self._identities: set[int] = set()
        self._unused = _references((np.empty(0), 0))

    def __contains__(self, store: object) -> bool:
        return id(store) in self._identities

    def take(self, shape: tuple[int, ...], dtype: Any) -> Array:
        """An uninitialized array that starts on a cache line."""
        size = math.prod(shape) * np.dtype(dtype).itemsize + _CACHE_LINE
        stores, outgrown = self._stores, None
        for number in reversed(range(len(stores))):
            if _references(entry := stores[number]) == self._unused:
                if _LEAST_FILLED * len(entry[0]) <= size <= len(entry[0]):
                    entry[0].setflags(write=True)
                    del stores[number]
                    break
                outgrown = number if len(entry[0]) < size else outgrown
        else:
            if outgrown is not None or len(stores) == _MOST_KEPT:
                self._identities.remove(id(stores.pop(outgrown or 0)[0]))
            store = np.empty(size, np.uint8)
            entry = store, -store.ctypes.data % _CACHE_LINE
            self._identities.add(id(store))
        stores.append(entry)
        return np.ndarray(shape, dtype, *entry)


def _references(entry: tuple[Array, int]) -> int:
    return sys.getrefcount(entry[0])
