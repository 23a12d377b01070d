"""Reuse of output buffers. A fresh array of a few megabytes costs a page fault every 4 kB."""

import math
import sys
from typing import Any

import numpy as np

from .frames import Array

_CACHE_LINE = 64
_MOST_SHAPES, _MOST_KEPT = 8, 32


class BufferPool:
    """Hands out memory again once no array and no ZMQ message refers to it."""

    def __init__(self) -> None:
        # For each shape and type: stores, and where in each a cache line starts.
        self._stores: dict[Any, list[tuple[Array, int]]] = {}
        self._identities: set[int] = set()
        self._unused = _references((np.empty(0), 0))

    def __contains__(self, store: object) -> bool:
        return id(store) in self._identities

    def take(self, shape: tuple[int, ...], dtype: Any) -> Array:
        """An uninitialized array that starts on a cache line."""
        if (stores := self._stores.get((shape, dtype))) is None:
            if len(self._stores) >= _MOST_SHAPES:
                self._forget(self._stores.pop(next(iter(self._stores))))
            stores = self._stores[shape, dtype] = []
        for entry in stores:
            if _references(entry) == self._unused:
                entry[0].setflags(write=True)
                break
        else:
            store = np.empty(math.prod(shape) * np.dtype(dtype).itemsize + _CACHE_LINE, np.uint8)
            entry = store, -store.ctypes.data % _CACHE_LINE
            stores.append(entry)
            self._identities.add(id(store))
            if len(stores) > _MOST_KEPT:
                self._forget([stores.pop(0)])
        return np.ndarray(shape, dtype, *entry)

    def _forget(self, entries: list[tuple[Array, int]]) -> None:
        self._identities -= {id(store) for store, _ in entries}


def _references(entry: tuple[Array, int]) -> int:
    return sys.getrefcount(entry[0])
