"""A symbol source for a link that must train before it can send."""

import numpy as np

from ...runtime import Frame, Message
from ...runtime.stream.frames import Array
from ..messages import LINK
from ..transmit.symbol_source import SymbolSource
from .layout import FIRST_TRAINING


class TrainingSource(SymbolSource, name="training_source"):
    """A symbol source that opens each epoch with a marker, at which the precoder starts training.

    Only then does it wait to hear what each stream can carry, since training has to tell that.
    """

    replayable = True
    inputs = (Message("link", holds=LINK),)
    on_link = None  # type: ignore[assignment]

    _epoch = -1

    def work(self) -> tuple[Array, Array]:
        if self.frame.epoch != self._epoch:
            self._epoch = self.frame.epoch
            marker = np.zeros((1, self.width), np.complex64)
            self.emit("out", Frame(marker, self._epoch, FIRST_TRAINING))
            super().on_link(self.receive("link"))
        return super().work()
