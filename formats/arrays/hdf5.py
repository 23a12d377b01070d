"""The arrays in HDF5 files: plain ones, and those of MATLAB 7.3, Octave and quadriga-lib.

Those three store by columns, so HDF5 shows their axes in reverse. Here they are put back.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .trees import Cell, Node, Unreadable
from .variables import Variable, check_size, is_numeric, sparse, stored

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_MOST_CELLS = 2**20


def is_hdf5(path: Path) -> bool:
    """The signature may follow a block of 512 · 2ⁿ bytes, such as MATLAB's header."""
    with path.open("rb") as file:
        for start in (0, *(512 << n for n in range(12))):
            file.seek(start)
            if file.read(len(_SIGNATURE)) == _SIGNATURE:
                return True
    return False


def open_hdf5(path: Path) -> Any:
    try:
        import h5py
    except ImportError:
        raise ImportError(
            f"{path} is an HDF5 or MATLAB v7.3 file, which needs the hdf5 extra: "
            "pip install 'hybd[hdf5]'; or save it with -v7"
        ) from None
    return h5py.File(path, "r")


def hdf5_tree(file: Any, has_mat_header: bool) -> tuple[Node, bool]:
    """What an open file holds, and whether its axes are in MATLAB's order."""
    members = dict(_members(file))
    if {"ChannelDims", "Order"} <= set(members):
        return _quadriga(members), True
    marks = {mark for member in members.values() for mark in member.attrs}
    by_columns = has_mat_header or bool(marks & {"MATLAB_class", "OCTAVE_NEW_FORMAT"})
    walk = _Walk(by_columns)
    return (walk.octave_fields if "OCTAVE_NEW_FORMAT" in marks else walk.node)(file), by_columns


class _Walk:
    """Visits each container once, since links and references may lead in a circle."""

    def __init__(self, by_columns: bool) -> None:
        self._by_columns = by_columns
        self._seen: set[Any] = set()

    def node(self, item: Any) -> Node:
        import h5py

        kind = _text(item.attrs.get("MATLAB_class", ""))
        if kind in ("char", "logical", "function_handle") or isinstance(item, h5py.Datatype):
            return None
        if "MATLAB_object_decode" in item.attrs:
            return Unreadable(f"a MATLAB {kind}")
        if "MATLAB_empty" in item.attrs:
            return _EMPTY
        if "MATLAB_sparse" in item.attrs:
            return _sparse(dict(_members(item)), int(item.attrs["MATLAB_sparse"]), "ir", "jc")
        if isinstance(item, h5py.Group):
            members = _members(item) if self._is_new(item) else ()
            return {name: self.node(member) for name, member in members}
        if not h5py.check_ref_dtype(item.dtype):
            return _array(item, self._by_columns)
        if not (item.shape and self._is_new(item)):
            return None
        if item.size > _MOST_CELLS or _obstacle(item):
            return Unreadable(_obstacle(item) or f"over {_MOST_CELLS:,} cells")
        items = [self.node(item.file[each]) if each else None for each in item[()].flat]
        return Cell(item.shape[::-1], items)

    def octave_fields(self, group: Any) -> dict[str, Node]:
        members = _members(group) if self._is_new(group) else ()
        return {name: self._octave(member) for name, member in members}

    def _octave(self, group: Any) -> Node:
        """Octave makes each variable a group of its ``type`` and its ``value``."""
        members = dict(_members(group)) if hasattr(group, "keys") else {}
        if not {"type", "value"} <= set(members) or members["type"].shape:
            return None
        kind, value = _text(members["type"][()]), members["value"]
        if "OCTAVE_EMPTY_MATRIX" in group.attrs:
            return _EMPTY
        if "struct" in kind:
            return self.octave_fields(value)
        if kind == "cell":
            fields = self.octave_fields(value)
            names = sorted((name for name in fields if name != "dims"), key=lambda n: int(n[1:]))
            return Cell(tuple(map(int, _whole(value["dims"])[::-1])), [fields[n] for n in names])
        if "bool" in kind or not kind.endswith(("matrix", "scalar")):
            return Unreadable(f"an Octave {kind}") if kind in ("class", "object") else None
        if "sparse" in kind:
            return _sparse(dict(_members(value)), int(_whole(value["nr"])[0]), "ridx", "cidx")
        return _array(value, by_columns=True)

    def _is_new(self, item: Any) -> bool:
        is_new = item.id not in self._seen
        self._seen.add(item.id)
        return is_new


_EMPTY = Variable("", (0, 0), False, lambda: np.empty((0, 0)))


def _members(group: Any) -> Iterator[tuple[str, Any]]:
    """All but MATLAB's own storage, and links, which may lead out of the file."""
    import h5py

    for name in group:
        if not name.startswith("#") and isinstance(group.get(name, getlink=True), h5py.HardLink):
            yield name, group[name]


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _obstacle(dataset: Any) -> str | None:
    from h5py import h5z

    if dataset.external or dataset.is_virtual:
        return "stored in other files"
    creation = dataset.id.get_create_plist()
    for index in range(creation.get_nfilters()):
        code, _, _, name = creation.get_filter(index)
        if not h5z.filter_avail(code):
            return f"compressed by {_text(name) or code}, which h5py lacks"
    return None


def _array(dataset: Any, by_columns: bool) -> Node:
    if dataset.shape is None:
        return None
    if not is_numeric(dataset.dtype):
        names = dataset.dtype.names
        return Unreadable(f"records of {', '.join(names)}") if names else None
    if obstacle := _obstacle(dataset):
        return Unreadable(obstacle)
    if by_columns:
        return stored(dataset.shape[::-1], dataset.dtype, lambda: dataset[()].T)
    return stored(dataset.shape, dataset.dtype, lambda: dataset[()])


def _whole(dataset: Any) -> NDArray[Any]:
    """A part of a larger structure, flat, under the same limits as any array."""
    array = _array(dataset, by_columns=False)
    if not isinstance(array, Variable):
        raise ValueError(f"{dataset.name} holds no numbers that can be read")
    if dataset.size:
        check_size(array.shape)
    return array.read().ravel()


def _sparse(parts: dict[str, Any], rows: int, row_indices: str, column_starts: str) -> Node:
    shape = rows, parts[column_starts].size - 1
    if "data" not in parts:  # MATLAB leaves it out where all entries are zero
        return Variable("", shape, False, lambda: np.zeros(shape))

    def read() -> Any:
        from scipy.sparse import csc_array

        indices = (_whole(parts[name]).astype(np.int64) for name in (row_indices, column_starts))
        return csc_array((_whole(parts["data"]), *indices), shape)

    return sparse(shape, parts["data"].dtype.kind in "cV", read)


def _quadriga(members: dict[str, Any]) -> Node:
    """quadriga-lib's group for each link and snapshot, as QuaDRiGa's array of channels."""

    def numbered(groups: dict[str, Any], stem: str) -> list[dict[str, Any]]:
        names = [name for name in groups if name.removeprefix(stem).isdecimal()]
        names.sort(key=lambda name: int(name.removeprefix(stem)))
        return [dict(_members(groups[name])) for name in names]

    links: list[Node] = []
    for link in numbered(members, "channel_"):
        snapshots = numbered(link, "Snap_") or [link]  # A lone snapshot has no group.
        links.append(
            {
                name: _over_snapshots([snapshot[name] for snapshot in snapshots])
                for name in ("coeff_re", "coeff_im", "delay")
                if all(name in snapshot for snapshot in snapshots)
            }
        )
    return {"channel": Cell((len(links),), links)}


def _over_snapshots(datasets: list[Any]) -> Variable:
    """(rx, tx, paths, snapshots), with zeros where a snapshot has fewer paths."""
    shape = (*max(dataset.shape for dataset in datasets)[::-1], len(datasets))

    def read() -> NDArray[Any]:
        values = np.zeros(shape)
        for index, dataset in enumerate(datasets):
            values[..., : len(dataset), index] = _whole(dataset).reshape(dataset.shape).T
        return values

    return Variable("", shape, False, read)
