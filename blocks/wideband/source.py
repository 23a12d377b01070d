"""Where the symbols of an OFDM link come from."""

import hashlib
from typing import Any

import numpy as np

from ...phy import ResourceGrid
from ...phy.modulation import modulate
from ...runtime import Message, Stream
from ...runtime.stream.frames import Array
from ..messages import LINK
from ..transmit.symbol_source import SymbolSource
from .grid import OnGrid


class GridSource(OnGrid, SymbolSource, name="grid_source"):
    """A symbol source whose frames are the data elements of a slot.

    A stream may be off in some subbands, and adaptive modulation differs among the subcarriers.
    A file is scrambled, since regular bits would add up to high peaks in time.
    """

    replayable = True
    inputs = (Message("link", holds=LINK),)
    outputs = (
        Stream("out", width="width", sample_rate="data_rate_hz"),
        Stream(
            "reference",
            width="width",
            dtype="reference_type",
            optional=True,
            sample_rate="data_rate_hz",
        ),
    )

    def check(self) -> None:
        super().check()
        if (self.frame_length, self.join, self.span) != (self.data_elements, 1, 1):
            raise ValueError(
                f"a frame is one slot, so frame_length must be {self.data_elements}, and "
                "join and span 1"
            )

    def start(self) -> None:
        super().start()
        self._slots = 0

    def on_link(self, message: dict[str, Any]) -> None:
        self._bits, self._active = message["bits"], message["active"]
        self._by_element = message["subcarrier_bits"][self.grid.data_subcarriers].ravel()

    def work(self) -> tuple[Array, Array]:
        if self.file:
            labels = self._next_of_file(self._by_element, self.grid.data_symbols, padded=True)
            labels ^= scrambling(self._slots, self._by_element, self.grid)
            self._slots += 1
        else:
            symbols, labels = super().work()
            # Where a stream is off, the precoder silences it.
            if self.modulation != "adaptive":
                return symbols, labels
            masks = ((1 << self._by_element.astype(np.intp)) - 1).astype(np.uint8)
            labels = labels.reshape(-1, len(masks)) & masks
        symbols = modulate(labels, self._by_element)
        return symbols.reshape(-1, self.width), labels.reshape(-1, self.width)


def scrambling(slot: int, bits: Array, grid: ResourceGrid) -> Array:
    """What a file's labels in this slot are XORed with, ``(data_symbols, len(bits))``."""
    digits = hashlib.shake_128(f"hybd slot {slot}".encode()).digest(grid.data_symbols * len(bits))
    masks = ((1 << bits.astype(np.intp)) - 1).astype(np.uint8)
    return np.frombuffer(digits, np.uint8).reshape(-1, len(bits)) & masks
