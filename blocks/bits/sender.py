"""What every source of a link does as an epoch begins."""

import numpy as np

from ...runtime import Block, Frame, param
from ..messages import Loading
from ..station.layout import FIRST_TRAINING


class Sender(Block):
    """A source with the outputs ``out`` of its ``width``, and a handler for its input ``link``."""

    trains: bool = param(
        "Open each epoch with a marker, at which the precoder starts training. Only then wait for "
        "`link`, since training has to tell what each stream can carry.",
        default=False,
    )

    _epoch = -1

    def on_link(self, message: Loading) -> None:
        raise NotImplementedError

    @property
    def _link_steps(self) -> tuple[int, ...] | None:
        return () if self.trains else None

    def _open_epoch(self, width: int) -> None:
        if self.trains and self.frame.epoch != self._epoch:
            self._epoch = self.frame.epoch
            self.emit("out", Frame(np.zeros((1, width), np.complex64), self._epoch, FIRST_TRAINING))
            self.on_link(self.receive("link"))
