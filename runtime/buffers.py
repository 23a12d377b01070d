"""Reuse of output buffers. A fresh array of a few megabytes costs a page fault every 4 kB."""

import math
import sys
from typing import Any

import numpy as np

from .frames import Array

_CACHE_LINE = 64
_MOST_KEPT = 32


class BufferPool:
    """Hands out memory again once no array and no ZMQ message refers to it."""

    def __init__(self) -> None:
        self._stores: list[Array] = [np.empty(0, np.uint8)]
        self._unused = self._references(0)

    def take(self, shape: tuple[int, ...], dtype: Any) -> Array:
        """An uninitialized array that starts on a cache line."""
        size = math.prod(shape) * np.dtype(dtype).itemsize + _CACHE_LINE
        # The latest store is the likeliest to be still in the cache.
        for index in reversed(range(len(self._stores))):
            if size <= self._stores[index].size <= 2 * size and (
                self._references(index) == self._unused
            ):
                store = self._stores.pop(index)
                break
        else:
            store = np.empty(size, np.uint8)
            del self._stores[:-_MOST_KEPT]
        self._stores.append(store)
        return np.ndarray(shape, dtype, store, -store.__array_interface__["data"][0] % _CACHE_LINE)

    def _references(self, index: int) -> int:
        return sys.getrefcount(self._stores[index])
