"""A look at any stream."""

from typing import Any

import numpy as np

from ...runtime import Block, Stream
from ...runtime.stream.frames import Array


class Probe(Block, name="probe"):
    """Watches a stream without holding it up: frames that it is too slow for are dropped."""

    inputs = (Stream("in", dtype=None, lossy=True),)

    def start(self) -> None:
        self._seen: dict[str, Any] = {"vectors": 0, "power": 0.0, "last": None}

    def work(self, x: Array) -> None:
        self._seen = {
            "vectors": self._seen["vectors"] + len(x),
            "power": float(np.mean(np.abs(x).astype(np.float64) ** 2)),
            "last": x[-1].copy(),
        }

    def result(self) -> dict[str, Any]:
        """The vectors seen, and the latest frame's mean power and last vector."""
        return self._seen

    snapshot = result
