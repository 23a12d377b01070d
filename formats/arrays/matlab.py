"""The arrays in MAT-files: versions 5 to 7 through SciPy, and 7.3, which is HDF5, through h5py.

A field of a struct is named ``outer.inner``. A cell array of equal matrices is one array whose
leading axes are the cell's.
"""

import struct
import zlib
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .variables import MAX_BYTES, Variable, format_shape, is_numeric

_HEADER_BYTES = 128
_COMPRESSED = 15
_DEEPEST_STRUCT = 8


def mat_variables(path: Path, wanted: str | None) -> list[Variable]:
    """The arrays of a MAT-file up to version 7; only those under ``wanted``, if it is there."""
    from scipy.io import loadmat, whosmat

    with path.open("rb") as file:
        listing = whosmat(file)
        sizes = {
            name: size
            for (name, _, kind), size in zip(listing, _stored_sizes(path), strict=False)
            if kind not in ("char", "logical", "function", "object", "opaque")
        }
        if (root := (wanted or "").partition(".")[0]) in sizes:
            sizes = {root: sizes[root]}
        if sum(sizes.values()) > MAX_BYTES:
            found = ", ".join(f"{name} ({size >> 20} MiB)" for name, size in sizes.items())
            raise ValueError(
                f"it unpacks to more than the limit of {MAX_BYTES >> 20} MiB: {found}; "
                "name a smaller array with channel.variable, or split the file"
            )
        contents = loadmat(file, variable_names=list(sizes))
    return [variable for name in sizes for variable in _unpack(name, contents.get(name))]


def _stored_sizes(path: Path) -> Iterator[int]:
    """The unpacked bytes of each variable, which SciPy cannot tell without unpacking it."""
    with path.open("rb") as file:
        order = "<" if file.read(_HEADER_BYTES).endswith(b"IM") else ">"
        while len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(f"{order}II", tag)
            end = file.tell() + size
            if kind == _COMPRESSED:
                inner_tag = zlib.decompressobj().decompress(file.read(min(size, 4096)), 8)
                _, size = struct.unpack(f"{order}II", inner_tag)
            yield size
            file.seek(end)


def _unpack(name: str, value: Any) -> Iterator[Variable]:
    if not isinstance(value, np.ndarray) or value.size == 0:
        return
    if is_numeric(value.dtype):
        yield Variable(name, value.shape, value.dtype.kind == "c", lambda: value)
    elif value.dtype.names:
        for field in value.dtype.names:
            # One field across an array of structs, users(k).H, reads like a cell array.
            inner = value[field]
            yield from _unpack(f"{name}.{field}", inner.item() if inner.size == 1 else inner)
    elif value.dtype.hasobject:
        cells = list(value.flat)
        if all(isinstance(cell, np.ndarray) and is_numeric(cell.dtype) for cell in cells):
            outer = _cell_shape(value.shape)
            is_complex = any(cell.dtype.kind == "c" for cell in cells)
            shape = outer + max((cell.shape for cell in cells), key=np.prod)
            yield Variable(name, shape, is_complex, partial(_stack, cells, outer), len(outer))


def _cell_shape(shape: Sequence[int]) -> tuple[int, ...]:
    return tuple(size for size in shape if size > 1) or (1,)


def _stack(cells: Sequence[NDArray[Any]], outer: tuple[int, ...]) -> NDArray[Any]:
    for number, cell in enumerate(cells, 1):
        if cell.shape != cells[0].shape:
            raise ValueError(
                f"cell 1 is {format_shape(cells[0].shape)} and cell {number} is "
                f"{format_shape(cell.shape)}, but all users need the same number of antennas"
            )
    return np.stack(cells).reshape(outer + cells[0].shape)


def hdf5_variables(path: Path) -> list[Variable]:
    """The arrays of a version 7.3 MAT-file, with their axes in MATLAB's order."""
    try:
        import h5py
    except ImportError:
        raise ImportError(
            f"{path} is a MATLAB v7.3 file, which needs the hdf5 extra: pip install 'hybd[hdf5]'; "
            "or save it with -v7"
        ) from None

    def walk(group: Any, prefix: str) -> Iterator[Variable]:
        for key in group:
            # Links may lead out of the file or in a circle, and MATLAB writes none.
            if key.startswith("#") or not isinstance(group.get(key, getlink=True), h5py.HardLink):
                continue
            node, name = group[key], prefix + key
            if isinstance(node, h5py.Group):
                if name.count(".") < _DEEPEST_STRUCT and "MATLAB_sparse" not in node.attrs:
                    yield from walk(node, f"{name}.")
            elif _holds_numbers(node):
                read = partial(load, node.name)
                yield Variable(name, node.shape[::-1], _is_complex(node), read)
            elif h5py.check_ref_dtype(node.dtype) and 0 < node.size <= 2**20:
                cells = [group.file[reference] for reference in node[()].T.flat]
                if all(map(_holds_numbers, cells)):
                    outer = _cell_shape(node.shape[::-1])
                    shape = outer + max(cells, key=lambda cell: cell.size).shape[::-1]
                    read = partial(load, node.name, outer)
                    yield Variable(name, shape, any(map(_is_complex, cells)), read, len(outer))

    def load(location: str, outer: tuple[int, ...] = ()) -> NDArray[Any]:
        with h5py.File(path, "r") as file:
            if not outer:
                return _numbers(file[location])
            return _stack([_numbers(file[cell]) for cell in file[location][()].T.flat], outer)

    with h5py.File(path, "r") as file:
        return list(walk(file, ""))


def _is_complex(dataset: Any) -> bool:
    return bool(dataset.dtype.names == ("real", "imag") or dataset.dtype.kind == "c")


def _holds_numbers(node: Any) -> bool:
    if not getattr(node, "shape", None) or node.external or node.is_virtual:
        return False
    kind = node.attrs.get("MATLAB_class", b"")
    if kind in (b"char", b"logical") or {"MATLAB_empty", "MATLAB_object_decode"} & set(node.attrs):
        return False
    return _is_complex(node) or is_numeric(node.dtype)


def _numbers(dataset: Any) -> NDArray[Any]:
    # MATLAB stores by columns, so HDF5 shows its axes in reverse.
    values: NDArray[Any] = dataset[()].T
    return values["real"] + 1j * values["imag"] if values.dtype.names else values
