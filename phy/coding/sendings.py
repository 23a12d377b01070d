"""How the transport blocks of a slot are described to a kernel that serves them all in one call.

A call for each would hand the interpreter to another thread every time.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...kernels.compiler import routine
from .code_blocks import Code, Indices

#: From a base graph and a lifting size to the lists of numbers that a kernel needs for them.
Lists = Callable[[int, int], tuple[Indices, ...]]


class Sending(NamedTuple):
    """One transmission of a code: ``symbols`` of ``bits`` each, on so many ``layers``."""

    code: Code
    rv: int
    bits: int
    layers: int
    symbols: int


def plan_of(sendings: Sequence[Sending], lists: Lists) -> tuple[Indices, Indices]:
    """A row for each sending, and the tables ``(codes, lists, entries)`` that the rows point to."""
    codes = sorted({(each.code.graph, each.code.lifting) for each in sendings})
    rows = [
        (*code, code.start(rv), *sizes, codes.index((code.graph, code.lifting)))
        for code, rv, *sizes in sendings
    ]
    return np.array(rows, np.int64), _tables(lists, tuple(codes))


@routine
def unpack(row: Any) -> tuple[Code, int, int, int, int, int]:
    """A row's code, its start in the codeword, its bits, layers and symbols, and its table."""
    code = Code(row[0], row[1], row[2], row[3], row[4], row[5], row[6])
    return code, row[7], row[8], row[9], row[10], row[11]


@lru_cache(maxsize=64)
def _tables(lists: Lists, codes: tuple[tuple[int, int], ...]) -> Indices:
    each = [lists(*code) for code in codes]
    tables = np.zeros((len(each), len(each[0]), max(len(x) for own in each for x in own)), np.int64)
    for table, own in zip(tables, each, strict=True):
        for row, entries in zip(table, own, strict=True):
            row[: len(entries)] = entries
    return tables
