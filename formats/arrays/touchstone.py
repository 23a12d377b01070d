"""The S-parameters in a network analyser's Touchstone file, through scikit-rf."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..text import read_text
from .variables import check_size

SUFFIX = re.compile(r"\.(ts|[syz]\d+p)", re.IGNORECASE)


def read_touchstone(path: Path) -> tuple[NDArray[Any], NDArray[Any]]:
    """The frequencies in Hz, and S as ``(frequencies, receiving ports, driven ports)``."""
    try:
        # Not skrf.Network, which first tries to unpickle whatever it is given.
        from skrf.io.touchstone import Touchstone
    except ImportError:
        raise ImportError(
            f"{path} is a Touchstone file, which needs the touchstone extra: "
            "pip install 'hybd[touchstone]'"
        ) from None
    text = read_text(path, errors="replace")
    stated = re.findall(r"(?im)^\s*\[number of ports\]\s*(\d+)", text)
    for ports in map(int, stated + re.findall(r"\d+", path.suffix)):
        check_size((ports, ports))
    file = io.StringIO(text)
    file.name = path.name
    try:
        parsed = Touchstone(file)
    except (ValueError, TypeError) as error:
        raise ValueError(
            f"it is not a whole Touchstone file with the ports that its name states: {error}"
        ) from None
    return np.asarray(parsed.f), np.asarray(parsed.s)
