"""A station's digital stage, when it sends."""

from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from ...runtime import Frame, Message, Stream, param
from ...runtime.authoring.batches import epoch_ends, epochs_that_fit, stacked
from ...runtime.stream.frames import Array
from ..lengths import Length
from ..linear.block import LinearBlock, Part
from ..linear.response import Response, over_time
from ..messages import Precoding, TrainingBegins
from ..parameter_types import Count
from ..roles import Role
from .layout import FIRST_TRAINING, PREAMBLE, Layout, Piloted, Trains

# Longer runs of pilots are cut, so that no edge at the antennas has to hold them whole.
_FRAME_VECTORS, _FRAME_SYMBOLS = 1024, 4


class BasebandPrecoder(Trains, Piloted, LinearBlock, name="baseband_precoder", batches=True):
    """Applies the baseband precoder B, and adds the pilots that the receivers need.

    With ``ofdm``, each subband has its own B. With ``training``, a source's marker makes it send
    the plan's pilots and tell the controller on ``begin``. Zeros fill the last of any bursts.
    """

    streams: Count = param("The number of streams for each of the `users`.")
    chains: Count = param("The number of RF chains.")
    ms_chains: Count = param(
        "The number of RF chains at each MS, which sets the length of a preamble.", default=1
    )
    sample_rate: float | None = param(
        "The output's sample rate on a single carrier.", default=None, unit="Hz", gt=0
    )

    roles = Role.PRECODER
    replayable = True
    inputs = (
        Stream("in", width="width", multiple="_taken"),
        Message("weights", holds=Precoding, steps="data_steps"),
    )
    outputs = (
        Stream("out", width="chains", ratio="_fixed", per_call=True, sample_rate="element_rate_hz"),
        Message("begin", optional=True, holds=TrainingBegins),
    )

    @cached_property
    def layout(self) -> Layout:
        return self._layout_for(self.ms_chains, self.plan)

    @property
    def width(self) -> int:
        return self.users * self.streams

    @property
    def ratio(self) -> Fraction:
        return self.layout.ratio

    @property
    def element_rate_hz(self) -> float | None:
        """The output's sample rate, where it does not follow from the input's."""
        if (grid := self.grid) and self.training:
            return grid.slot_elements / grid.slot_seconds
        return self.sample_rate

    @property
    def _fixed(self) -> Fraction | None:
        return self.ratio if self.layout.is_regular else None

    @property
    def _taken(self) -> int:
        """A marker and the last burst come in part, so such a precoder gathers for itself."""
        return 1 if self.training else self.data_elements or 1

    def check(self) -> None:
        super().check()
        _ = self.layout.grid_pilots

    def nonlinearity(self) -> str | None:
        if self.training:
            return "it sends the pilots of training"
        return "it adds pilots" if self.layout.has_pilots and not self.grid else None

    def expected_length(self, arriving: Length) -> Length:
        lead = sum(part.vectors for part in self.layout.format.lead if part.use != "guard")
        vectors = arriving.vectors * float(self.ratio)
        return arriving._replace(vectors=vectors, pilots_per_epoch=round(lead))

    def bytes_held(self, vectors: int, width: int) -> int:
        """B on each subcarrier, or else the preamble before and after B, and a gathered burst."""
        if grid := self.grid:
            return 8 * self.chains * self.width * grid.subcarriers
        preamble = (self.guard + self.layout.preamble_vectors) * (48 * self.width + 8 * self.chains)
        return preamble + 16 * (self.data or 0) * width

    def start(self) -> None:
        self._epoch, self._position = -1, 0
        self._sent = {"data": 0, "epochs": 0, "pilots": 0}
        self._waiting = np.empty((0, self.width), np.complex64)
        if self.layout.preamble_vectors:
            self._pilots = self.layout.preamble.astype(np.complex64)
            self._opening = self._pilots[
                np.arange(-self.guard, len(self._pilots)) % len(self._pilots)
            ]

    def on_weights(self, message: Precoding) -> None:
        if len(self._waiting):
            raise ValueError(f"an epoch ends within a slot; make it a multiple of {self._slot}")
        matrix = stacked(self, "weights", message, "matrix")
        if grid := self.grid:
            if np.shape(matrix) != (shape := (grid.subbands, self.chains, self.width)):
                raise ValueError(f"its matrix should be {shape}, but is {np.shape(matrix)}")
            # It is laid out as the kernel reads it.
            self._precoder = Response(matrix.astype(np.complex64).mT[grid.subband_of].mT)
        else:
            self._precoder = Response(over_time(matrix))
        # Where weights may come for several epochs at once, each counts when its preamble is sent.
        self._sent["epochs"] += bool(self.grid or self.data)

    def linear_map(self) -> Response:
        return self._precoder

    def work(self, *arrays: Array) -> Array | None:
        (symbols,) = arrays
        if self.frame.step == FIRST_TRAINING:
            self._train()
            return None
        if self.data or (self.grid and self.training):
            self._waiting = np.concatenate([self._waiting, symbols])
            while len(self._waiting) >= self._slot:
                slot, self._waiting = np.split(self._waiting, [self._slot])
                self.emit("out", self._precode(self.fill(slot)))
            return None
        if self.layout.preamble_vectors and self._epoch != self.frame.epoch:
            self._epoch, self._position = self.frame.epoch, 0
            self._sent["epochs"] += 1
            self._send_pilots({PREAMBLE: self._precode(self._opening)})
        return self._precode(self.fill(symbols))

    def finish(self) -> None:
        if self.data and len(self._waiting):
            slot = np.pad(self._waiting, [(0, self.data - len(self._waiting)), (0, 0)])
            self.emit("out", self._precode(self.fill(slot)))

    def fill(self, data: Array) -> Array:
        """The next data with the pilots among them, before the precoder."""
        filled = self._with_pilots(data)
        self._sent["data"] += len(data)
        self._sent["pilots"] += len(filled) - len(data)
        return filled

    def slot_format(self) -> dict[str, Any]:
        """Its slot format, under the key ``slot_format``, unless it sends nothing but data."""
        has_overhead = self.layout.has_pilots or self.grid
        return {"slot_format": self.layout.format.plain()} if has_overhead else {}

    def result(self) -> dict[str, Any] | None:
        """Its slot format, and how many vectors of each kind it sent."""
        if not (told := self.slot_format()):
            return None
        form, sent = self.layout.format, self._sent
        pilots = sent["pilots"] + round(sent["epochs"] * form.in_lead("pilots"))
        training = round(sent["epochs"] * form.in_lead("training"))
        return told | {"sent_vectors": sent | {"pilots": pilots, "training": training}}

    @property
    def _slot(self) -> int:
        return self.layout.slot[0]

    def _joins_frames(self) -> bool:
        return not (self.layout.has_pilots or self.grid)

    def _most_epochs(self) -> int:
        return 1 if self.grid or self.data else epochs_that_fit(16 * self.chains * self.width)

    def _fusion_end(self) -> Part | None:
        return "head" if self.layout.has_pilots and not self.nonlinearity() else None

    def _before(self, x: Array) -> Array:
        return self.fill(x) if self.grid else x

    def _with_pilots(self, data: Array) -> Array:
        if pilots := self.layout.grid_pilots:
            return pilots.insert(data)
        if self.spacing:
            start, end = self._position, self._position + len(data)
            numbers = np.arange(start // self.spacing, end // self.spacing)
            places = (numbers + 1) * self.spacing - start
            data = np.insert(data, places, self._pilots[numbers % len(self._pilots)], axis=0)
            self._position = 0 if self.data else end
        return np.concatenate([self._opening, data]) if self.data else data

    def _precode(self, symbols: Array) -> Array:
        out = self.buffer(len(symbols), self.chains)
        return self._precoder.apply(symbols, out, ends=epoch_ends(self))

    def _train(self) -> None:
        if (plan := self.plan) is None:
            raise ValueError("a training source feeds it, so it needs the parameter training")
        self.publish("begin", {})
        steps = enumerate(plan.steps, FIRST_TRAINING)
        self._send_pilots({number: plan.pilots(step) for number, step in steps if step.repeats})

    def _send_pilots(self, steps: dict[int, Array]) -> None:
        frame = self.frame
        longest = _FRAME_SYMBOLS * self.grid.subcarriers if self.grid else _FRAME_VECTORS
        for step, pilots in steps.items():
            for start in range(0, len(pilots), longest):
                self.emit("out", Frame(pilots[start : start + longest], frame.epoch, step))
        # Sending whole frames has dropped the input's tags, which belong to the data.
        for offset, key, value in frame.tags:
            at = offset - frame.offset
            self.tag(key, value, at + (at // self.spacing if self.spacing else 0))
