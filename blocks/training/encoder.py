"""A transport encoder for a link that must train before it can send."""

import numpy as np

from ...runtime import Frame
from ...runtime.stream.frames import Array
from ..transmit.transport_encoder import TransportEncoder
from .layout import FIRST_TRAINING


class TrainingEncoder(TransportEncoder, name="training_encoder"):
    """A transport encoder that opens each epoch with a marker, as a ``training_source`` does."""

    replayable = True
    on_link = None  # type: ignore[assignment]

    _epoch = -1

    def _next_slot(self) -> Array:
        if self.frame.epoch != self._epoch:
            self._epoch = self.frame.epoch
            marker = np.zeros((1, self.width), np.complex64)
            self.emit("out", Frame(marker, self._epoch, FIRST_TRAINING))
            self._load(self.receive("link"))
        return super()._next_slot()
