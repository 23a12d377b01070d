"""The arrays in MAT-files of versions 4 to 7, through SciPy. Version 7.3 is HDF5."""

import re
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from .trees import Cell, Node, Unreadable
from .variables import DELAYS, MAX_BYTES, is_numeric, sparse, stored

_HEADER_BYTES = 128
_COMPRESSED = 15
_CHAR, _FUNCTION, _OPAQUE = 4, 16, 17
_LOGICAL = 0x200


def mat_tree(path: Path, wanted: str) -> Node:
    """The arrays of a file of version 5 to 7; if it has ``wanted``, only that and delays."""
    from scipy.io import loadmat

    with path.open("rb") as file:
        try:
            listing = dict(_listing(file))
        except struct.error:
            raise EOFError("it ends within the header of a variable") from None
        sizes = {name: size for name, size in listing.items() if isinstance(size, int)}
        roots = {re.split(r"[.{]", part)[0] for part in wanted.split("+")}
        if roots <= set(sizes):
            sizes = {n: size for n, size in sizes.items() if n in roots or DELAYS.search(n)}
        if sum(sizes.values()) > MAX_BYTES:
            found = ", ".join(f"{name} ({size >> 20} MiB)" for name, size in sizes.items())
            raise ValueError(
                f"it unpacks to more than the limit of {MAX_BYTES >> 20} MiB: {found}; "
                "name a smaller array with channel.variable, or split the file"
            )
        contents = loadmat(file, variable_names=list(sizes)) if sizes else {}
    objects = {name: kind for name, kind in listing.items() if isinstance(kind, Unreadable)}
    return {**{name: _node(contents.get(name)) for name in sizes}, **objects}


def mat4_tree(path: Path) -> Node:
    """Version 4 has no compression, so the file's size is that of its arrays."""
    from scipy.io import loadmat, whosmat

    size = path.stat().st_size
    if size > MAX_BYTES:
        raise ValueError(f"it is over the limit of {MAX_BYTES >> 20} MiB; split the file")
    with path.open("rb") as file:
        for name, shape, kind in whosmat(file):
            if kind != "sparse" and shape[0] * shape[-1] > size:
                raise EOFError(f"it ends within {name}")
        return {name: _node(value) for name, value in loadmat(file).items()}


def _listing(file: IO[bytes]) -> Iterator[tuple[str, int | Unreadable]]:
    """Each variable that may hold numbers, with its unpacked bytes.

    SciPy's ``whosmat`` does not tell that size, and fails on an object such as a string.
    """
    order = "<" if file.read(_HEADER_BYTES).endswith(b"IM") else ">"
    while len(tag := file.read(8)) == 8 and any(tag):
        kind, size = struct.unpack(f"{order}II", tag)
        end = file.tell() + size
        head = file.read(min(size, 4096))
        if kind == _COMPRESSED:
            head = zlib.decompressobj().decompress(head, 4096)
            (size,), head = struct.unpack_from(f"{order}4xI", head), head[8:]
        file.seek(end)
        if not size:
            continue
        elements = _elements(head, order)
        (flags,) = struct.unpack_from(f"{order}I", next(elements))
        if flags & 0xFF == _OPAQUE:
            name, _, class_name = (next(elements).decode("latin-1") for _ in range(3))
            yield name, Unreadable(f"a MATLAB {class_name}")
        elif flags & 0xFF not in (_CHAR, _FUNCTION) and not flags & _LOGICAL:
            _, name = (next(elements).decode("latin-1") for _ in range(2))
            if name:  # The nameless array holds the contents of the objects.
                yield name, size


def _elements(data: bytes, order: str) -> Iterator[bytes]:
    """The data elements in turn. One of up to four bytes shares a word with its tag."""
    start = 0
    while True:
        kind, size = struct.unpack_from(f"{order}II", data, start)
        if small := kind >> 16:
            yield data[start + 4 : start + 4 + small]
            start += 8
        else:
            yield data[start + 8 : start + 8 + size]
            start += 8 + size + -size % 8


def _node(value: Any) -> Node:
    from scipy.io.matlab import MatlabFunction, MatlabOpaque
    from scipy.sparse import issparse

    if issparse(value):
        return sparse(value.shape, value.dtype.kind == "c", lambda: value)
    if isinstance(value, MatlabOpaque):
        return Unreadable("a MATLAB object")
    if not isinstance(value, np.ndarray) or isinstance(value, MatlabFunction):
        return None
    if value.dtype.names:
        # One field across an array of structs, user(k).H, reads like a cell array.
        fields = {name: np.asarray(value[name]) for name in value.dtype.names}
        return {name: _node(v.item() if v.size == 1 else v) for name, v in fields.items()}
    if is_numeric(value.dtype):
        return stored(value.shape, value.dtype, lambda: value)
    if value.dtype.hasobject:
        return Cell(value.shape, [_node(item) for item in value.ravel("F")])
    return None
