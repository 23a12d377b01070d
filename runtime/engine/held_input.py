"""Whether a block keeps the end of its input between calls, as far as its attributes show."""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ..stream.frames import Array, Frame

_LONGEST_LIST = 1024
_NOT_STATE = ("_driver", "formats")


def holds(block: object, vectors: int, last: Array) -> bool:
    """Whether an array, a frame or a list of them has so many vectors, and ends with ``last``.

    It looks inside dicts and helper objects too.
    """
    attributes = [value for key, value in vars(block).items() if key not in _NOT_STATE]
    return any(
        _samples(store, 2) == vectors * last.size
        and np.array_equal(_tail(store, last.size), last, equal_nan=True)
        for store in _stores(attributes, 2)
    )


def _stores(attributes: Iterable[Any], depth: int) -> Iterator[Any]:
    for value in attributes:
        if isinstance(value, np.ndarray | Frame | list | tuple | deque):
            yield value
        elif depth and isinstance(inner := getattr(value, "__dict__", value), dict):
            yield from _stores(list(inner.values())[:_LONGEST_LIST], depth - 1)


def _samples(store: Any, depth: int) -> int:
    if isinstance(store, Frame):
        store = store.data
    if isinstance(store, np.ndarray):
        return store.size if store.dtype.kind in "iufc" else 0
    if not isinstance(store, list | tuple | deque):
        return int(isinstance(store, int | float | complex | np.number))
    if depth < 0:
        return 0
    if len(store) > _LONGEST_LIST:  # this is asked at every call, so the first stands for all
        return len(store) * _samples(store[0], depth - 1)
    return sum(_samples(each, depth - 1) for each in tuple(store))


def _tail(store: Any, samples: int) -> Array:
    while isinstance(store, list | tuple | deque) and store:
        if isinstance(store[-1], int | float | complex | np.number):
            store = np.array([each for each in list(store)[-samples:] if np.isscalar(each)])
        else:
            store = store[-1]
    array = store.data if isinstance(store, Frame) else store
    if not (isinstance(array, np.ndarray) and array.dtype.kind in "iufc"):
        return np.empty(0)
    return np.asarray(array.flat[-samples:])
