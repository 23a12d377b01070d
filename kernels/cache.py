"""Keeps each kernel's machine code on disk, in a file whose name says all that the code rests on.

numba's own cache has an index, which it writes before the data, and numbered data files that it
reuses. One failed write thus leaves the new index pointing at old code. Here there is no index: a
file appears whole under its final name, or not at all.
"""

import hashlib
import logging
import os
import pickle
import re
import sys
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np

from .fingerprint import fingerprint

# Other installations and machines may share the folder, so an entry is not stale for being unlike.
_KEPT_SECONDS = 30 * 24 * 3600
_SETTINGS = "BOUNDSCHECK", "DEBUGINFO_DEFAULT", "OPT"


class KernelCache:
    """Stands in for the cache of a numba dispatcher. Whatever fails here is only a miss."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        source = Path(function.__code__.co_filename)
        settings = [getattr(numba.config, name, None) for name in _SETTINGS]
        self._title = f"{source.stem}.{function.__name__}"
        self._digest = fingerprint(function, options, settings)
        self._folders = _folders(source)
        self.cache_path = str(self._folders[0])

    def load_overload(self, signature: Any, context: Any) -> Any:
        for folder in self._folders:
            with suppress(Exception):
                name = self._name(signature, context.codegen())
                content = (folder / name).read_bytes()
                if content == _sealed(name, payload := content[32:]):
                    return _rebuild(context, payload)
        _announce()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):
            # Such code holds addresses, which mean nothing to another process.
            if result.library.has_dynamic_globals:
                return
            name = self._name(signature, result.codegen)
            content = _sealed(name, numba.core.serialize.dumps(result._reduce()))
            for folder in self._folders:
                with suppress(OSError):
                    _write(folder / name, content)
                    self._prune(folder)
                    return

    def _name(self, signature: Any, codegen: Any) -> str:
        target = _, processor, _ = codegen.magic_tuple()
        versions = llvmlite.__version__, np.__version__, sys.version, getattr(sys, "abiflags", "")
        digest = hashlib.sha256(repr((self._digest, signature, target, versions)).encode())
        name = f"{self._title}-numba{numba.__version__}-{processor}-{digest.hexdigest()[:32]}"
        return re.sub(r"[^\w.-]", "_", name) + ".kernel"

    def _prune(self, folder: Path) -> None:
        for path in folder.glob(f"{self._title}-numba*.kernel*"):
            with suppress(OSError):
                if path.stat().st_mtime < time.time() - _KEPT_SECONDS:
                    path.unlink()


@cache
def _announce() -> None:
    """Say once why nothing seems to happen. Unless logging is set up, that goes to stderr."""
    logging.getLogger("hybd.kernels").warning(
        "Compiling kernels for this machine, which takes a while. They are kept for later runs."
    )


def _folders(source: Path) -> list[Path]:
    """Where to look, and where to write, in order of preference."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "hybd")]
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folders = [source.parent / "__pycache__"] if source.is_file() else []
    # Without a home folder the "~" stays, and would name a folder in the working directory.
    return folders + ([Path(home, "hybd", "kernels")] if os.path.isabs(home) else [])


def _sealed(name: str, payload: bytes) -> bytes:
    """``payload`` behind a checksum, which a file fails if it is damaged or was renamed."""
    return hashlib.sha256(name.encode() + payload).digest() + payload


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"{path.name}.{uuid.uuid4().hex[:12]}")
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _rebuild(context: Any, payload: bytes) -> Any:
    from numba.core.compiler import CompileResult
    from numba.core.runtime import rtsys

    # numba would first import all of its compiler, and SciPy: 0.3 s that loading can spare.
    rtsys.initialize(context)
    return CompileResult._rebuild(context, *pickle.loads(payload))
