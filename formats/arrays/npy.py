"""The arrays in NumPy's .npy and .npz files. Nothing is unpickled."""

import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from ...kernels.parser_lock import PARSER_LOCK
from .variables import Variable, is_numeric


def npy_variable(path: Path) -> Variable:
    with path.open("rb") as file:
        shape, dtype = _header(file)
    if not is_numeric(dtype):
        kind = "pickled Python objects, which are never loaded" if dtype.hasobject else str(dtype)
        raise ValueError(f"it holds {kind}; save the channel as one complex array")
    return Variable("", shape, dtype.kind == "c", partial(_read_file, path))


def npz_variables(path: Path) -> list[Variable]:
    variables = []
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.namelist() if member.endswith(".npy")]
        if not members:
            raise ValueError("it is a ZIP archive with no NumPy array; save a workbook as CSV")
        for member in members:
            with archive.open(member) as file:
                shape, dtype = _header(file)
            if is_numeric(dtype):
                read = partial(_read_member, path, member)
                variables.append(Variable(member[:-4], shape, dtype.kind == "c", read))
    return variables


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    old = npy_format.read_magic(file) == (1, 0)
    read: Callable[..., Any]
    read = npy_format.read_array_header_1_0 if old else npy_format.read_array_header_2_0
    with PARSER_LOCK:
        shape, _, dtype = read(file)
    return shape, dtype


def _read_file(path: Path) -> NDArray[Any]:
    with path.open("rb") as file, PARSER_LOCK:
        return npy_format.read_array(file, allow_pickle=False)


def _read_member(path: Path, member: str) -> NDArray[Any]:
    with zipfile.ZipFile(path) as archive, archive.open(member) as file, PARSER_LOCK:
        return npy_format.read_array(file, allow_pickle=False)
