"""SciPy's subpackages, imported when they are first needed, by one thread at a time.

They import one another, so blocks that start together could otherwise deadlock on them.
"""

import importlib
import threading
from typing import Any

_LOCK = threading.RLock()


def scipy_part(name: str) -> Any:
    """The module ``scipy.NAME``."""
    with _LOCK:
        return importlib.import_module(f"scipy.{name}")
