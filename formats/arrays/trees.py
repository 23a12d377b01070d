"""Arrays in nested structs and cell arrays, and the flat list of variables that they amount to.

A field is named ``outer.inner``. What all cells of a cell array have is one variable, whose
leading axes are the cell's: ``user{k}.H`` for all k is ``user.H``, and ``user{2}.H`` picks one.
"""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .variables import Variable, format_shape


@dataclass(frozen=True)
class Cell:
    """A cell array, or one field across an array of structs. Its items run column by column."""

    shape: tuple[int, ...]
    items: Sequence["Node"]


@dataclass(frozen=True)
class Unreadable:
    """Something that may hold numbers, but that only its own program can read."""

    kind: str
    name: str = ""

    def __str__(self) -> str:
        return f"{self.name} ({self.kind})"


# None stands for what holds no numbers, such as text.
Node: TypeAlias = "Variable | Unreadable | Cell | dict[str, Node] | None"

# How the names of a real and an imaginary part differ. The short ones must begin or end a word.
_PARTS = [
    (re.compile(real), imaginary)
    for real, imaginary in (
        ("real", "imag"),
        ("real", "imaginary"),
        (r"re(?![a-z])|(?<![a-z])re", "im"),
        (r"r(?![a-z])|(?<![a-z])r", "i"),
        (r"i(?![a-z])|(?<![a-z])i", "q"),
    )
]


def flatten(node: Node, wanted: str = "", name: str = "") -> Iterator[Variable | Unreadable]:
    """Everything in ``node``. Where ``wanted`` has an index in braces, only that cell's."""
    if isinstance(node, Variable | Unreadable):
        yield replace(node, name=name)
    elif isinstance(node, dict):
        for field, inner in node.items():
            yield from flatten(inner, wanted, f"{name}.{field}" if name else field)
    elif isinstance(node, Cell):
        index = re.match(re.escape(name) + r"\{(\d+)\}", wanted)
        if index and 1 <= int(index[1]) <= len(node.items):
            yield from flatten(node.items[int(index[1]) - 1], wanted, index[0])
        else:
            yield from _across_cells(node, wanted, name)


def _across_cells(cell: Cell, wanted: str, name: str) -> Iterator[Variable | Unreadable]:
    by_name: dict[str, dict[int, Variable | Unreadable]] = {}
    for number, item in enumerate(cell.items, 1):
        for found in flatten(item, wanted, name):
            by_name.setdefault(found.name, {})[number] = found
    for found_name, column in by_name.items():
        arrays = [each for each in column.values() if isinstance(each, Variable)]
        if len(arrays) == len(cell.items):
            yield stacked(name, cell.shape, arrays)
            continue
        for number, each in column.items():
            yield replace(each, name=f"{name}{{{number}}}{found_name[len(name) :]}")


def stacked(cell_name: str, cell_shape: tuple[int, ...], cells: list[Variable]) -> Variable:
    """One variable whose leading axes run over these cells."""
    largest = max(cells, key=lambda cell: math.prod(cell.shape))
    outer = tuple(size for size in cell_shape if size > 1)
    if not outer and largest.cell_axes:  # one cell that only wraps others
        return largest
    outer = outer or (1,)
    return Variable(
        largest.name,
        outer + largest.shape,
        any(cell.is_complex for cell in cells),
        partial(_read_cells, cell_name, cells, outer),
        len(outer) + largest.cell_axes,
        cells,
    )


def _read_cells(name: str, cells: list[Variable], outer: tuple[int, ...]) -> NDArray[Any]:
    first = cells[0]
    for number, cell in enumerate(cells, 1):
        if cell.shape != first.shape:
            raise ValueError(
                f"in {name}, cell 1 is {format_shape(first.shape)} and cell {number} is "
                f"{format_shape(cell.shape)}, but all need the same size; "
                f'channel.variable = "{name}{{{number}}}{cell.name[len(name) :]}" takes one alone'
            )
    return np.stack([cell.read() for cell in cells]).reshape(outer + first.shape, order="F")


def complex_pairs(variables: Sequence[Variable]) -> Iterator[tuple[Variable, Variable, Variable]]:
    """``(real, imaginary, joined)`` for arrays named like ``H_real`` and ``H_imag``."""
    parts = {each.name.lower(): each for each in variables if not each.is_complex}
    for name, real in parts.items():
        names = (
            name[: match.start()] + imaginary + name[match.end() :]
            for pattern, imaginary in _PARTS
            for match in pattern.finditer(name)
        )
        partners = (parts[other] for other in names if other in parts)
        if partner := next((each for each in partners if each.shape == real.shape), None):
            yield real, partner, joined(real, partner)


def joined(real: Variable, imaginary: Variable) -> Variable:
    """The complex variable that has these parts."""
    return replace(
        real,
        name=f"{real.name}+{imaginary.name}",
        is_complex=True,
        read=lambda: real.read() + 1j * imaginary.read(),
        cells=[joined(*pair) for pair in zip(real.cells, imaginary.cells, strict=False)],
    )
