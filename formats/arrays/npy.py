"""The arrays in NumPy's .npy and .npz files. Nothing is unpickled."""

import zipfile
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import IO, Any

from numpy.lib import format as npy_format
from numpy.typing import NDArray

from ...kernels.parser_lock import PARSER_LOCK
from .trees import Node, Unreadable
from .variables import is_numeric, stored

Opener = Callable[[], AbstractContextManager[IO[bytes]]]


def npy_tree(path: Path) -> Node:
    return _array(lambda: path.open("rb"))


def npz_tree(archive: zipfile.ZipFile) -> Node:
    names = archive.namelist()
    # macOS adds a resource fork for each file that it packs.
    members = [name for name in names if name.endswith(".npy") and "__MACOSX/" not in name]
    if any(name.endswith("data.pkl") for name in names):
        raise ValueError(
            "it is a PyTorch file, whose pickle is never loaded; write it with numpy.save"
        )
    if not members:
        raise ValueError("it is a ZIP archive with no NumPy array; save a workbook as CSV")
    return {member[:-4]: _array(partial(archive.open, member)) for member in members}


def _array(opened: Opener) -> Node:
    with opened() as file:
        old = npy_format.read_magic(file) == (1, 0)
        read: Callable[..., Any]
        read = npy_format.read_array_header_1_0 if old else npy_format.read_array_header_2_0
        with PARSER_LOCK:
            shape, _, dtype = read(file)
    if is_numeric(dtype):
        return stored(shape, dtype, partial(_read, opened))
    if dtype.hasobject:
        return Unreadable("pickled Python objects, which are never loaded")
    return Unreadable(f"records of {', '.join(dtype.names)}") if dtype.names else None


def _read(opened: Opener) -> NDArray[Any]:
    with opened() as file, PARSER_LOCK:
        return npy_format.read_array(file, allow_pickle=False)
