"""A user's own channel, from whichever kind of file holds it."""

import os
import time
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...formats.arrays.matlab import hdf5_variables, mat_variables
from ...formats.arrays.npy import npy_variable, npz_variables
from ...formats.arrays.table import parse_matrix
from ...formats.arrays.variables import Variable, check_size, choose_variable
from ...formats.text import read_text
from .axes import Axes, arrange, infer_axes, parse_axes

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
# File times tick coarsely, so a file this young could change again and keep its stamp.
_SETTLING_SECONDS = 2.0


def read_channel(
    path: str | os.PathLike[str],
    *,
    users: int | None = None,
    variable: str | None = None,
    axes: str | Sequence[str] | None = None,
) -> NDArray[np.complex128]:
    """Read H, ``(snapshots, users, ms_antennas, bs_antennas)``, from .npy, .npz, .mat or CSV.

    ``users`` splits a stacked matrix, and must agree with a file that has an axis of users.
    ``variable`` picks one of several arrays. ``axes`` names the stored axes in order, from
    ``snapshots``, ``users``, ``ms`` and ``bs``. Where one is needed, the ValueError says so.

    The array is finite and read-only: it is shared with later calls while the file is unchanged,
    so asking for its sizes and then for its contents costs one reading.
    """
    if users is not None and users < 1:
        raise ValueError(f"link.users = {users} must be at least 1")
    status = os.stat(path)
    stamp = (status.st_dev, status.st_ino, status.st_size, status.st_ctime_ns)
    read = _read if time.time() - status.st_ctime > _SETTLING_SECONDS else _read.__wrapped__
    return read(Path(path), stamp, users, variable or None, parse_axes(axes) if axes else None)


@lru_cache(maxsize=1)
def _read(
    path: Path, _stamp: tuple[int, ...], users: int | None, name: str | None, axes: Axes | None
) -> NDArray[np.complex128]:
    with path.open("rb") as file:
        head = file.read(128)
    matlab = head.startswith(b"MATLAB") or head[124:] in (b"\0\1IM", b"\1\0MI")
    try:
        variable = _find(path, head, name, matlab)
        check_size(variable.shape)
        axes = axes or infer_axes(variable, users, matlab=matlab)
        array = variable.read()
        _check_finite(array, variable, matlab)
        if matlab:  # which drops trailing axes of length 1
            array = array.reshape(array.shape + (1,) * (len(axes) - array.ndim))
        channel = np.ascontiguousarray(arrange(array, axes, users), np.complex128)
    except ImportError:
        raise
    except ValueError as error:
        message = str(error)
        raise ValueError(message if message.startswith(str(path)) else f"{path}: {error}") from None
    except Exception as error:  # each format's library reports damage in its own way
        raise ValueError(f"{path} is damaged or cut short: {error}") from error
    channel.flags.writeable = False
    return channel


def _find(path: Path, head: bytes, name: str | None, matlab: bool) -> Variable:
    if not head:
        raise ValueError("the file is empty")
    if head.startswith(b"\x93NUMPY"):
        return npy_variable(path)
    if head.startswith(b"PK\x03\x04"):
        return choose_variable(npz_variables(path), name)
    if matlab:
        is_hdf5 = head.startswith(b"MATLAB 7.3")
        return choose_variable(hdf5_variables(path) if is_hdf5 else mat_variables(path, name), name)
    if path.suffix.lower() in _TEXT_SUFFIXES:
        # Only titles and labels can hold letters of a legacy code page, and they are dropped.
        matrix = parse_matrix(read_text(path, errors="replace"))
        return Variable("", matrix.shape, True, lambda: matrix)
    if path.suffix.lower() == ".mat":
        raise ValueError("it is not a MAT-file of version 5 to 7.3; write it with save -v7")
    raise ValueError("it is not a .npy, .npz, .mat or .csv file")


def _check_finite(array: NDArray[Any], variable: Variable, matlab: bool) -> None:
    bad = ~np.isfinite(array)
    if not bad.any():
        return
    index = np.unravel_index(bad.argmax(), bad.shape)
    if matlab:
        numbers, cell = [str(i + 1) for i in index], variable.cell_axes
        place = f"{{{','.join(numbers[:cell])}}}" * bool(cell) + f"({','.join(numbers[cell:])})"
    else:
        place = f"[{', '.join(map(str, index))}]"
    raise ValueError(
        f"entry {variable.name}{place} is {'NaN' if np.isnan(array[index]) else 'infinite'}, "
        f"and a channel must be finite ({bad.sum()} of {bad.size} entries are not)"
    )
