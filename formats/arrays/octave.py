"""The arrays in Octave's text format, which its ``save`` writes by default."""

import math
import re
from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .trees import Cell, Node, Unreadable
from .variables import Variable, format_shape, sparse

_KEYWORD = re.compile(r"[#%] *(\w+): *(.*)")
_VARIABLE = re.compile(r"^[#%] name: .+\n[#%] type: ", re.MULTILINE)
_PUNCTUATION = str.maketrans("(,)", "   ")


def is_octave_text(text: str) -> bool:
    return bool(_VARIABLE.search(text, 0, 4096))


def octave_tree(text: str) -> Node:
    lines = deque(text.split("\n"))
    tree = {}
    while _body(lines) or lines:
        if lines:
            name, node = _variable(lines)
            tree[name] = node
    return tree


def _variable(lines: deque[str]) -> tuple[str, Node]:
    """Take one variable from the lines, with all that is nested in it."""
    _body(lines)
    name, kind = _take(lines, "name"), _take(lines, "type").removeprefix("global ")
    if kind.endswith("string"):
        _skip_text(lines)
        return name, None
    header, numbers = _header(_body(lines))
    if kind == "cell":
        shape = _shape(header)
        return name, Cell(shape, [_variable(lines)[1] for _ in range(math.prod(shape))])
    # A struct gives the number of its fields, and a function that of the variables it captured.
    fields = dict(_variable(lines) for _ in range(int(header.get("length", 0))))
    if kind.endswith("struct") or kind == "class":
        return name, fields
    if not kind.endswith(("matrix", "scalar")) or kind.startswith(("bool", "permutation")):
        return name, Unreadable("an Octave object") if kind == "object" else None
    return name, _numeric(name, kind, header, numbers)


def _numeric(name: str, kind: str, header: dict[str, str], text: str) -> Variable:
    shape, is_complex = _shape(header), "complex" in kind

    def columns(rows: int, indices: int = 0) -> tuple[NDArray[Any], NDArray[Any]]:
        """The indices and the value on each of so many rows."""
        words = text.translate(_PUNCTUATION).replace("NA", "NaN").split()
        if len(words) != rows * (indices + 1 + is_complex) or text.count("(") > text.count(")"):
            raise EOFError(f"{name} does not have the numbers of {format_shape(shape)}")
        table = np.array(words, float).reshape(rows, indices + 1 + is_complex)
        values = table[:, indices:].copy().view(complex if is_complex else float)
        return table[:, :indices].astype(np.int64).T - 1, values[:, 0]

    def scattered() -> Any:
        from scipy.sparse import coo_array

        if "diagonal" in kind:
            places, values = np.tile(np.arange(min(shape)), (2, 1)), columns(min(shape))[1]
        else:
            places, values = columns(int(header["nnz"]), indices=2)
        return coo_array((values, tuple(places)), shape)

    if "sparse" in kind or "diagonal" in kind:
        return sparse(shape, is_complex, scattered)

    def read() -> NDArray[Any]:
        # A matrix is written row by row, and an array with "ndims" column by column.
        return columns(math.prod(shape))[1].reshape(shape, order="F" if "ndims" in header else "C")

    return Variable("", shape, is_complex, read)


def _body(lines: deque[str]) -> list[str]:
    """The lines up to the next variable."""
    body = []
    while lines and not lines[0].startswith(("# name: ", "% name: ")):
        body.append(lines.popleft())
    return body


def _header(body: list[str]) -> tuple[dict[str, str], str]:
    """The keywords' values, and the rest. The sizes that follow "ndims" become its value."""
    header, numbers, rest = {}, [], iter(body)
    for line in rest:
        if match := _KEYWORD.match(line):
            header[match[1]] = next(rest, "") if match[1] == "ndims" else match[2]
        elif not line.startswith(("#", "%")):
            numbers.append(line)
    return header, " ".join(numbers)


def _shape(header: dict[str, str]) -> tuple[int, ...]:
    sizes = header.get("ndims") or f"{header.get('rows', 1)} {header.get('columns', 1)}"
    return tuple(map(int, sizes.split()))


def _take(lines: deque[str], keyword: str) -> str:
    match = _KEYWORD.match(lines.popleft()) if lines else None
    if not match or match[1] != keyword:
        raise EOFError(f'"# {keyword}:" is missing')
    return match[2].strip()


def _skip_text(lines: deque[str]) -> None:
    """Pass over strings by their lengths, since they may hold anything, even a variable."""
    if "elements" not in lines[0]:
        return
    for _ in range(int(_take(lines, "elements"))):
        left = int(_take(lines, "length"))
        while left >= 0:
            left -= len(lines.popleft().encode()) + 1
