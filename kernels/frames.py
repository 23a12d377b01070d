"""Argument checks. Compiled code trusts every shape, so a wrong one must stop here."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Frame = NDArray[np.complex64]


def as_input(name: str, array: Any, dtype: type, width: int) -> NDArray[Any]:
    """``array`` as a C-contiguous ``(vectors, width)`` frame, copied only if it is not one."""
    frame: NDArray[Any] = np.ascontiguousarray(array, dtype)
    if frame.ndim != 2 or frame.shape[1] != width:
        raise ValueError(f"{name} must have shape (vectors, {width}), but has {frame.shape}")
    return frame if frame.flags.aligned else frame.copy()


def check_output(name: str, array: NDArray[Any], dtype: type, shape: tuple[int, ...]) -> None:
    if array.shape != shape or array.dtype != dtype:
        raise ValueError(
            f"{name} must be {np.dtype(dtype)} of shape {shape}, "
            f"but is {array.dtype} of shape {array.shape}"
        )
    if not array.flags.carray:
        raise ValueError(f"{name} must be writable, aligned and C-contiguous")


def as_key(key: int) -> int:
    """Any integer's low 64 bits, as the signed number that compiled code takes."""
    return (int(key) + 2**63) % 2**64 - 2**63
