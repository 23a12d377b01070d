"""A digest of all that goes into a kernel's machine code.

A kernel inlines the routines that it calls and freezes the constants and tables that it reads,
from whatever file. They are digested as they are in memory: a file can be replaced by an upgrade
after it was imported, and would then vouch for code that it does not hold.
"""

import hashlib
import sys
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

# Their versions stand for their contents.
_LIBRARIES = sys.stdlib_module_names | {"llvmlite", "numba", "numpy"}
# The operators on lanes are registered with numba, and no kernel names them.
_FRONT = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))


def fingerprint(*values: Any) -> str:
    """The SHA-256 of ``values``, and of all that the functions among them refer to."""
    digest = hashlib.sha256(_FRONT)
    for part in _parts(values, frozenset(), {}):
        digest.update(b"%d:%b" % (len(part), part))
    return digest.hexdigest()


def _in_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES


def _names(code: CodeType) -> frozenset[str]:
    """The globals and attributes that ``code`` and the functions inside it mention."""
    inner = (_names(value) for value in code.co_consts if isinstance(value, CodeType))
    return frozenset(code.co_names).union(*inner)


def _parts(value: Any, names: frozenset[str], seen: dict[Any, int]) -> Iterator[bytes]:
    """Describe ``value`` to a function that mentions ``names``."""
    if not isinstance(value, ModuleType):
        value = getattr(value, "__wrapped__", value)
    label, members = type(value).__name__, list[Any]()
    if isinstance(value, np.ndarray):
        label = f"{value.dtype} {value.shape} {value.strides}"
        yield value.tobytes()
    elif isinstance(value, tuple | list):
        members = [getattr(value, "_fields", None), *value]
    elif isinstance(value, dict):
        members = list(value.items())
    elif isinstance(value, set | frozenset):
        members = sorted(value, key=repr)
    elif isinstance(value, CodeType):
        yield value.co_code
        members = [value.co_argcount, value.co_names, value.co_varnames, value.co_consts]
    elif isinstance(value, FunctionType | ModuleType | type):
        module = value.__name__ if isinstance(value, ModuleType) else value.__module__
        label = f"{module}.{value.__name__}"
        if isinstance(value, ModuleType) and _in_library(module):
            # Once numba has compiled anything, `numba.types` names another module of like content.
            label = f"{module.partition('.')[0]}.{module.rpartition('.')[2]}"
        visit = value if isinstance(value, FunctionType) else (value, names)
        if visit in seen:
            label += f" again: {seen[visit]}"
        elif not _in_library(module):
            seen[visit] = len(seen)
            if isinstance(value, FunctionType):
                names, scope = _names(value.__code__), value.__globals__
                cells = [cell.cell_contents for cell in value.__closure__ or ()]
                members = [value.__code__, value.__defaults__, cells]
            else:
                scope = dict(vars(value))
                members = [scope.get("_fields")]
            members += [(name, scope[name]) for name in sorted(names & scope.keys())]
    else:
        label = repr(value)
    yield f"{label} of {len(members)}".encode()
    for member in members:
        yield from _parts(member, names, seen)
