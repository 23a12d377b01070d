"""Compiles kernels on first use, and keeps their machine code on disk where that is possible."""

import threading
from collections.abc import Callable
from typing import Any

# The package comes first. A thread that began with a submodule would hold its lock, wait
# for the package, and so deadlock with a thread that is importing that.
import numba
import numba.extending

from .cache import KernelCache

# Python-style checks of division would put a branch in every loop.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_KERNELS: list["Kernel"] = []
#: False where ``NUMBA_DISABLE_JIT`` has switched numba off.
COMPILES = not numba.config.DISABLE_JIT


class Kernel:
    """A function with one compiled signature, to which writable and read-only arrays both fit."""

    def __init__(
        self, function: Callable[..., Any], signature: tuple[Any, ...], is_brief: bool = False
    ) -> None:
        self._options = _OPTIONS | {"nogil": not is_brief}
        self._function = function
        self._signature = signature
        self._compiled: Callable[..., Any] | None = None
        self._lock = threading.Lock()
        _KERNELS.append(self)

    def load(self) -> Callable[..., Any]:
        with self._lock:
            if self._compiled is None:
                if numba.config.DISABLE_JIT:
                    raise RuntimeError(
                        "NUMBA_DISABLE_JIT is set, but hybd's kernels are written in vector "
                        "instructions and run only when compiled: unset it, or set it to 0"
                    )
                try:
                    self._compiled = self._compile(cached=True)
                except Exception:
                    # The cache rests on numba's private names. A fault of the kernel's own recurs.
                    self._compiled = self._compile(cached=False)
            return self._compiled

    def _compile(self, cached: bool) -> Callable[..., Any]:
        dispatcher = numba.njit(**self._options)(self._function)
        if cached:
            dispatcher._cache = KernelCache(self._function, self._options)
        dispatcher.compile(self._signature)
        dispatcher.disable_compile()
        return dispatcher  # type: ignore[no-any-return]

    def __call__(self, *arguments: Any) -> Any:
        return (self._compiled or self.load())(*arguments)


def kernel(*signature: Any, is_brief: bool = False) -> Callable[[Callable[..., Any]], Kernel]:
    """Declare a function that Python calls, by the numba types of its arguments.

    It releases the GIL unless it ``is_brief``: handing that over takes longer than such a call.
    """
    return lambda function: Kernel(function, signature, is_brief)


def plain_kernel(*signature: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Declare a kernel that Python can run by itself, slowly, where numba is switched off."""
    return kernel(*signature) if COMPILES else lambda function: function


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
