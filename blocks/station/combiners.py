"""A station's analog and digital stages, when it receives: each alone, and both in one block."""

from fractions import Fraction
from functools import cached_property
from typing import Any

from ...hw.devices.interfaces import Side
from ...runtime import Message, Stream, param
from ...runtime.authoring.batches import (
    epoch_ends,
    epochs_that_fit,
    messages_in_hand,
    publish_batch,
)
from ...runtime.stream.frames import Array
from ..lengths import Length
from ..linear.block import LinearBlock, Part
from ..linear.response import Response, over_time
from ..messages import Combining, Feedback, Realized
from ..parameter_types import Count, Decibels, check_user
from ..roles import Role
from .bursts import SyncTable, training_bursts
from .equalizers import Equalizer, Tuning, equalizer_for
from .front_end import FrontEnd
from .layout import DATA, FIRST_TRAINING, PREAMBLE, Layout, Piloted, Trains
from .listening import Listener


class AnalogCombiner(Trains, FrontEnd, name="analog_combiner", batches=True):
    """Takes a station's antennas to its RF chains through the phase shifters: the RF combiner W.

    With ``training``, it picks its own DFT beams, sends what it measured on ``feedback``, and
    passes on only the data.
    """

    side: Side = param("Whether the station is the BS or an MS.", default="ms")
    snr_db: Decibels = param(
        "The link's SNR. An emulated noise figure adds to the noise that this sets.",
        default=0.0,
        unit="dB",
        live=True,
    )
    sync: SyncTable | None = param(
        "The `preamble`, `lead_in` and `roll_off` of the `sync_framer`, if training comes in "
        "bursts that the station must find.",
        default=None,
    )

    roles = Role.FRONT_END
    replayable = True
    inputs = (
        Stream("in", width="antenna_count"),
        Message("weights", holds=Combining, steps="_weighted_steps"),
    )
    outputs = (
        Stream("out", width="chains", ratio="_fixed", per_call=True, sample_rate="_rate"),
        Message("realized", optional=True, holds=Realized),
        Message("feedback", optional=True, holds=Feedback, when="training"),
    )

    @property
    def _weighted_steps(self) -> tuple[int, ...] | None:
        """In the other steps of training, the station picks its own beams."""
        if (plan := self.plan) is None:
            return None
        last = [FIRST_TRAINING + len(plan.steps) - 1] * (not plan.digital)
        return DATA, PREAMBLE, FIRST_TRAINING, *last

    @property
    def _fixed(self) -> Fraction | None:
        return None if self.training else Fraction(1)

    @property
    def _rate(self) -> float | None:
        """Taking training out leaves gaps between the epochs, but the same rate within each."""
        return self.formats["in"].sample_rate if self.training else None

    def check(self) -> None:
        super().check()
        if self.plan and self.plan.beacons != (self.sync is not None):
            raise ValueError("training with beacons needs the parameter sync, and sync needs them")

    def nonlinearity(self) -> str | None:
        return "it takes part in training" if self.training else super().nonlinearity()

    def expected_length(self, arriving: Length) -> Length:
        return arriving._replace(pilots_per_epoch=0) if self.training else arriving

    def start(self) -> None:
        super().start()
        self._step = DATA
        self._found = {"training_bursts": 0, "missed_training_bursts": 0}
        plan, sync = self.plan, self.sync
        self._bursts = training_bursts(plan, self.grid, **sync) if plan and sync is not None else []

    def on_weights(self, message: Combining) -> None:
        if self._steer(message):
            self._tell_realized(receiving=True)

    def work(self, *arrays: Array) -> Any:
        self._follow_step()
        return self._from_chains(self._station.receive(arrays[0], self.buffer, epoch_ends(self)))

    def linear_map(self) -> Response:
        return Response(over_time(self._weights(receiving=True).conj().mT))

    def result(self) -> dict[str, Any] | None:
        """With ``sync``, under ``training`` and the user's number: the bursts due and missed."""
        return {f"training{self.user}": self._found} if self._bursts else None

    def _most_epochs(self) -> int:
        return 1 if self.training else super()._most_epochs()

    def _steer(self, message: Combining) -> bool:
        """Act on a message, and say whether it is the one for the epoch's data."""
        if "codebook" in message and self.plan:
            array = self._station.array.capabilities if self._station.array else None
            given = self.plan, self.grid, self._bursts, array, message["codebook"]
            self._listener = Listener(*given)
            return False
        self._set_beams(message)
        return self.frame.step < FIRST_TRAINING

    def _fusion_end(self) -> Part | None:
        return "tail" if self._is_linear_in_array_alone() else None

    def _inner_map(self) -> Response:
        self._follow_step()
        return Response(over_time(self._array.terms().conj().mT))

    def _after(self, y: Array) -> Array | None:
        return self._from_chains(
            self._station.through_chains(self._array.gather(y), receiving=True)
        )

    def _follow_step(self) -> None:
        """Turn to the beams on which it listens, if a step of training begins."""
        step, previous, self._step = self.frame.step, self._step, self.frame.step
        if self.training and step >= FIRST_TRAINING and step != previous:
            self._station.steer(self._listener.codes(step - FIRST_TRAINING))

    def _from_chains(self, chains: Array) -> Array | None:
        """What it passes on of the chains' samples. Those of training end here."""
        if (step := self.frame.step) < FIRST_TRAINING or not self.training:
            return chains
        listener, number = self._listener, step - FIRST_TRAINING
        if feedback := listener.hear(number, chains):
            self.publish("feedback", feedback, step=step)
            if self._bursts and number == self._bursts[0].steps[-1]:
                self._found["training_bursts"] += 1
                self._found["missed_training_bursts"] += listener.missed
        return None

    def _levels(self) -> dict[str, Any]:
        return {"noise_power": 10 ** (-self.snr_db / 10)}


class _Equalizes(Piloted):
    """The parameters of a baseband combiner, and what follows from them."""

    user: int = param("The index of an MS, counted from 0.", default=0, ge=0)
    chains: Count = param("The number of RF chains.")
    phase_noise: float = param(
        "On a single carrier, the growth of the phase's variance that the tracker expects.",
        default=1e-5,
        unit="rad²/vector",
        ge=0,
    )
    carrier_offset: float = param(
        "The rms frequency error that it expects.", default=1e-3, unit="rad/vector", ge=0
    )
    doppler: float = param(
        "The largest Doppler shift that it expects. With 0, it follows only the carrier's phase.",
        default=0.0,
        unit="rad/vector",
        ge=0,
    )
    refine: bool = param(
        "With `ofdm`, also estimate the other users' channels, and with a `doppler` follow the "
        "channel between the pilot symbols. Recordings of release 0.2 are replayed without.",
        default=True,
    )

    @cached_property
    def layout(self) -> Layout:
        return self._layout_for(self.chains)

    @property
    def ratio(self) -> Fraction:
        return 1 / self.layout.ratio

    @property
    def _fixed(self) -> Fraction | None:
        return self.ratio if self.layout.is_regular else None

    @property
    def _taken(self) -> int:
        return sum(self.layout.slot) if self.layout.is_regular else 1

    def check(self) -> None:
        super().check()
        if self.layout.has_pilots or self.grid:
            check_user(self.user, self.users)
        _ = self.layout.grid_pilots

    def _data_length(self, arriving: Length) -> Length:
        return Length(arriving.vectors * float(self.ratio), arriving.frames)

    def _joins_frames(self) -> bool:
        return not (self.layout.has_pilots or self.grid) and super()._joins_frames()

    def _most_equalizers(self) -> int:
        """The epochs for which it can be told at once."""
        if self.grid or not self.connected("weights") or "matrices" in self.receive("weights"):
            return 1
        return epochs_that_fit()

    def _new_equalizer(self) -> Equalizer:
        if not (self.layout.has_pilots or self.connected("weights")):
            raise ValueError("it has no pilots, so its input weights must be connected")
        tuning = Tuning(self.phase_noise, self.carrier_offset, self.doppler, self.refine)
        return equalizer_for(self, self.layout, self.user, tuning)


_LEARNS = "it learns from pilots and takes them out"


class BasebandCombiner(_Equalizes, LinearBlock, name="baseband_combiner", batches=True):
    """Takes a station's RF chains to its streams: the baseband combiner M, and an equalizer.

    With pilots, it learns an unbiased MMSE equalizer from them, and uses ``weights`` only to know
    which streams are off. Without pilots, ``weights`` tells it the equalizer. With ``ofdm``,
    ``sinr`` has each data element's linear SINR as the station knows it.
    """

    roles = Role.RECEIVER
    replayable = True
    inputs = (
        Stream("in", width="chains", multiple="_taken"),
        Message("weights", optional=True, holds=Combining),
    )
    outputs = (
        Stream("out", width="streams", ratio="_fixed", per_call=True),
        Stream(
            "sinr", width="streams", dtype="float32", ratio="ratio", optional=True, when="has_grid"
        ),
        Message("realized", optional=True, holds=Realized),
    )

    def nonlinearity(self) -> str | None:
        return _LEARNS if self.layout.has_pilots else None

    def expected_length(self, arriving: Length) -> Length:
        return self._data_length(arriving)

    def start(self) -> None:
        self._equalizer = self._new_equalizer()

    def on_weights(self, message: Combining) -> None:
        self._equalizer.tell(messages_in_hand(self, "weights", message))
        self._tell_realized()

    def work(self, *arrays: Array) -> Any:
        symbols = self._equalizer.apply(*arrays)
        self._tell_realized()
        if not self.grid:
            return symbols
        return symbols, self._equalizer.sinr() if self.connected("sinr") else None

    def linear_map(self) -> Response:
        return self._equalizer.response

    def _most_epochs(self) -> int:
        return self._most_equalizers()

    def _tell_realized(self) -> None:
        if (realized := self._equalizer.news()) and self.connected("realized"):
            publish_batch(self, "realized", realized)


class Combiner(_Equalizes, AnalogCombiner, name="combiner", batches=True):
    """Takes a station's antennas to its streams: an analog and a baseband combiner in one block."""

    roles = Role.FRONT_END | Role.RECEIVER
    replayable = True
    outputs = (
        Stream("out", width="streams", ratio="_fixed", per_call=True),
        *AnalogCombiner.outputs[1:],
    )

    def check(self) -> None:
        super().check()
        if self.grid or self.data or self.sync is not None:
            raise ValueError(
                "with ofdm or bursts, other blocks stand between an analog_combiner and a "
                "baseband_combiner, so use those two"
            )
        self._layout_for(self.chains, self.plan)  # which refuses training without pilots

    def nonlinearity(self) -> str | None:
        return _LEARNS if self.layout.has_pilots else super().nonlinearity()

    def expected_length(self, arriving: Length) -> Length:
        return self._data_length(arriving)

    def start(self) -> None:
        self._equalizer = self._new_equalizer()
        super().start()

    def on_weights(self, message: Combining) -> None:
        if self._steer(message):
            self._equalizer.tell(messages_in_hand(self, "weights", message))
            self._tell_both()

    def linear_map(self) -> Response:
        return self._equalizer.response @ super().linear_map()

    def _most_epochs(self) -> int:
        most = super()._most_epochs()
        return min(most, self._most_equalizers()) if most > 1 else 1

    def _fusion_end(self) -> Part | None:
        # Fusion trusts only a class that says this itself, since a subclass may do anything.
        return super()._fusion_end()

    def _from_chains(self, chains: Array) -> Array | None:
        if (data := super()._from_chains(chains)) is None:
            return None
        symbols = self._equalizer.apply(data)
        self._tell_both()
        return symbols

    def _tell_both(self) -> None:
        if realized := self._equalizer.news():
            self._tell_realized(receiving=True, more=realized)
