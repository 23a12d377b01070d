"""Compiles kernels on first use, and keeps their machine code on disk where that is possible."""

import hashlib
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba.extending
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

from .parser_lock import PARSER_LOCK

# Python-style checks of division would put a branch in every loop.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_KERNELS: list["Kernel"] = []
_SOURCES = sorted(Path(__file__).parent.glob("*.py"))
_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()


class _FolderCache(FunctionCache):  # type: ignore[misc]
    """numba's cache, but stale also when any file of this folder changes, and never fatal.

    numba watches only a kernel's own file, and so would miss a change in what the kernel inlines.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file._source_stamp = self._cache_file._source_stamp, _DIGEST

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            # numba would first import all of its compiler, and SciPy: 0.3 s that loading can spare.
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:  # A damaged entry can fail in any way; compiling again mends it.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(OSError):
            super().save_overload(*arguments)


class Kernel:
    """A function with one compiled signature, to which writable and read-only arrays both fit."""

    def __init__(self, function: Callable[..., Any], signature: tuple[Any, ...]) -> None:
        self._function = function
        self._signature = signature
        self._compiled: Callable[..., Any] | None = None
        self._lock = threading.Lock()
        _KERNELS.append(self)

    def load(self) -> Callable[..., Any]:
        with self._lock:
            if self._compiled is None:
                dispatcher = numba.njit(**_OPTIONS)(self._function)
                with suppress(RuntimeError, OSError):  # No folder is writable.
                    dispatcher._cache = _FolderCache(self._function)
                with PARSER_LOCK:
                    dispatcher.compile(self._signature)
                dispatcher.disable_compile()
                self._compiled = dispatcher
            return self._compiled

    def __call__(self, *arguments: Any) -> Any:
        return (self._compiled or self.load())(*arguments)


def kernel(*signature: Any) -> Callable[[Callable[..., Any]], Kernel]:
    """Declare a function that Python calls, by the numba types of its arguments."""
    return lambda function: Kernel(function, signature)


def routine(function: Callable[..., Any]) -> Any:
    """Declare a function that only kernels call. It must not allocate: it counts no references."""
    return numba.njit(no_cpython_wrapper=True, _nrt=False, forceinline=True, **_OPTIONS)(function)


def intrinsic(function: Callable[..., Any]) -> Any:
    """Declare a function that writes LLVM instructions: numba's decorator, with a type."""
    return numba.extending.intrinsic(function)


def reads(dtype: Any, dimensions: int) -> Any:
    """The type of a C-contiguous input array."""
    return numba.types.Array(dtype, dimensions, "C", readonly=True)


def writes(dtype: Any, dimensions: int) -> Any:
    """The type of a C-contiguous output array."""
    return numba.types.Array(dtype, dimensions, "C")


def load_all() -> None:
    for declared in _KERNELS:
        declared.load()
