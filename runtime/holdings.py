"""How many samples a block keeps between calls, as far as its attributes show."""

from collections import Counter, deque
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from .frames import Frame

_LONGEST_LIST = 1024
_NOT_STATE = ("_driver", "formats")


class Holdings:
    """Looks at a block's arrays, frames and lists of them, also inside dicts and helper objects."""

    def __init__(self, block: object) -> None:
        self._block = block
        self._at_start: Counter[int] = Counter()

    def start(self) -> None:
        """Note what is there before any input, such as taps and tables."""
        self._at_start = self._sizes()

    def has(self, samples: int) -> bool:
        """Whether something of exactly that size has appeared since the start."""
        return self._sizes()[samples] > self._at_start[samples]

    def _sizes(self) -> Counter[int]:
        attributes = vars(self._block).items()
        return Counter(_sizes([value for key, value in attributes if key not in _NOT_STATE], 2))


def _sizes(attributes: Iterable[Any], depth: int) -> Iterator[int]:
    for value in attributes:
        if isinstance(value, np.ndarray | Frame | list | tuple | deque):
            yield _samples(value, depth)
        elif depth and isinstance(inner := getattr(value, "__dict__", value), dict):
            yield from _sizes(list(inner.values())[:_LONGEST_LIST], depth - 1)


def _samples(value: Any, depth: int) -> int:
    if isinstance(value, Frame):
        value = value.data
    if isinstance(value, np.ndarray):
        return value.size
    if not isinstance(value, list | tuple | deque):
        return int(isinstance(value, int | float | complex | np.number))
    if depth < 0:
        return 0
    if len(value) > _LONGEST_LIST:  # this is asked at every call, so the first stands for all
        return len(value) * _samples(value[0], depth - 1)
    return sum(_samples(each, depth - 1) for each in tuple(value))
