"""The BS's digital stage, for a link that sends pilots."""

from typing import Any

import numpy as np

from ...runtime import Block, Frame, Message, Stream, param
from ...runtime.stream.frames import Array
from ..extent import Length
from ..messages import PRECODER, TRAINING_BEGINS
from ..parameter_types import Count
from .layout import FIRST_TRAINING, PREAMBLE, Guard, Preamble, Spacing, Training, training_plan

# Longer runs of pilots are cut, so that no edge at the antennas has to hold them whole.
_FRAME_VECTORS = 1024


class PilotPrecoder(Block, name="pilot_precoder"):
    """Applies the baseband precoder B, and adds the pilots that the receivers need.

    With ``training``, a training source's marker makes it send the plan's pilots and tell the
    controller on ``begin``. Each epoch's data then follow a preamble.
    """

    streams: Count = param("The number of streams of all users together.")
    chains: Count = param("The number of RF chains at the BS.")
    ms_chains: Count = param("The number of RF chains at each MS.")
    spacing: Spacing = param(
        "The length of the data between two tracking pilots. With 0, none are sent.",
        default=64,
        unit="vectors",
    )
    guard: Guard = param(
        "How long to wait for the phase shifters to settle after a change.",
        default=0,
        unit="vectors",
    )
    training: Training | None = param(
        "The schedule of training, as a table of the fields of a `TrainingPlan`.", default=None
    )

    replayable = True
    inputs = (Stream("in", width="streams"), Message("weights", holds=PRECODER))
    outputs = (
        Stream("out", width="chains", per_call=True),
        Message("begin", optional=True, holds=TRAINING_BEGINS),
    )

    def expected_length(self, arriving: Length) -> Length:
        pilots = Preamble(self.streams, self.ms_chains, self.guard).vectors
        pilots += training_plan(self.training).vectors if self.training else 0
        return arriving._replace(
            pilot_share=self.spacing and 1 / self.spacing, pilots_per_epoch=pilots
        )

    def bytes_held(self, vectors: int, width: int) -> int:
        """The preamble, before and after the precoder."""
        preamble = Preamble(self.streams, self.ms_chains, self.guard)
        return preamble.vectors * (48 * self.streams + 8 * self.chains)

    def start(self) -> None:
        from ...mimo.kernels import Product

        self._product_of = Product
        self._preamble = Preamble(self.streams, self.ms_chains, self.guard)
        self._pilots = self._preamble.pilots.astype(np.complex64)
        self._plan = training_plan(self.training) if self.training else None
        self._epoch, self._position = -1, 0
        self._sent = {"data": 0, "pilots": 0, "training": 0, "epochs": 0}

    def work(self, symbols: Array) -> Array | None:
        if self.frame.step == FIRST_TRAINING:
            self._train()
            return None
        if self.frame.epoch != self._epoch:
            self._begin_data()
        self._sent["data"] += len(symbols)
        if self.spacing:
            end = self._position + len(symbols)
            numbers = np.arange(self._position // self.spacing, end // self.spacing)
            places = (numbers + 1) * self.spacing - self._position
            symbols = np.insert(symbols, places, self._pilots[numbers % len(self._pilots)], axis=0)
            self._position = end
            self._sent["pilots"] += len(places)
        return self._precode(symbols)

    def result(self) -> dict[str, Any]:
        """How many vectors of each kind were sent, and in how many epochs."""
        return {"sent_vectors": self._sent}

    def _train(self) -> None:
        if self._plan is None:
            raise ValueError("a training source feeds it, so it needs the parameter training")
        self.publish("begin", {})
        steps = enumerate(self._plan.steps, FIRST_TRAINING)
        self._send_pilots({number: self._plan.pilots(step) for number, step in steps})
        self._sent["training"] += self._plan.vectors

    def _begin_data(self) -> None:
        self._epoch, self._position = self.frame.epoch, 0
        self._product = self._product_of(self.receive("weights")["matrix"])
        rows = np.arange(-self.guard, len(self._pilots)) % len(self._pilots)
        self._send_pilots({PREAMBLE: self._precode(self._pilots[rows])})
        self._sent["pilots"] += len(rows)
        self._sent["epochs"] += 1

    def _precode(self, symbols: Array) -> Array:
        out = self.buffer(len(symbols), self.chains)
        self._product.apply(symbols, out)
        return out

    def _send_pilots(self, steps: dict[int, Array]) -> None:
        frame = self.frame
        for step, pilots in steps.items():
            for start in range(0, len(pilots), _FRAME_VECTORS):
                self.emit("out", Frame(pilots[start : start + _FRAME_VECTORS], frame.epoch, step))
        # Sending whole frames has dropped the input's tags.
        for offset, key, value in frame.tags:
            at = offset - frame.offset
            self.tag(key, value, at + (at // self.spacing if self.spacing else 0))
