"""The three ways in which a station comes by its equalizer. A baseband combiner has one of them."""

from typing import NamedTuple

import numpy as np

from ...runtime import Block
from ...runtime.authoring.batches import epoch_ends
from ...runtime.stream.frames import Array
from ..linear.response import Response
from ..messages import Combining, Realized
from .grid_receiver import equalize
from .layout import DATA, Layout


class Tuning(NamedTuple):
    """What a receiver expects of the oscillators and the channel. These are block parameters."""

    phase_noise: float
    carrier_offset: float
    doppler: float
    refine: bool


class Equalizer:
    """Takes the frames of a block's chains to those of its streams.

    Attributes:
        response: That of an equalizer that is told, and so is linear.
    """

    response: Response

    def __init__(self, block: Block, layout: Layout, user: int, tuning: Tuning) -> None:
        self._block, self._layout, self._user, self._tuning = block, layout, user, tuning
        self._news: list[Realized] = []

    def tell(self, messages: list[Combining]) -> None:
        """Begin an epoch, or several on a single carrier that stands still."""
        raise NotImplementedError

    def apply(self, chains: Array) -> Array | None:
        """The equalized data in a frame, without the pilots."""
        raise NotImplementedError

    def sinr(self) -> Array:
        """On a grid, the SINR of each element of those data."""
        raise NotImplementedError

    def news(self) -> list[Realized]:
        """The baseband combiners from this epoch on, each once, as soon as it is known."""
        news, self._news = self._news, []
        return news


def equalizer_for(block: Block, layout: Layout, user: int, tuning: Tuning) -> Equalizer:
    """The one that suits where the pilots lie."""
    kind = _Told if not layout.has_pilots else _OnGrid if layout.grid else _OnCarrier
    return kind(block, layout, user, tuning)


class _Told(Equalizer):
    """An ideal receiver, which knows the true channel at every moment."""

    def tell(self, messages: list[Combining]) -> None:
        grid, message = self._layout.grid, messages[0]
        if "matrices" in message:
            steps = message["matrices"].conj().mT
            self.response = Response(
                steps if grid else steps[:, None], step_vectors=message["step_vectors"]
            )
        elif len(messages) == 1:
            self.response = Response(message["matrix"].conj().mT)
        else:
            self.response = Response(np.conj([each["matrix"] for each in messages]).mT[:, None])
        self._message, self._position = message, 0
        self._news = [{"baseband": each["matrix"]} for each in messages]

    def apply(self, chains: Array) -> Array:
        self._vectors, out = len(chains), self._block.buffer(len(chains), self._layout.streams)
        self.response.apply(chains, out, self._position, ends=epoch_ends(self._block))
        self._position += len(chains)
        return out

    def sinr(self) -> Array:
        sinr = np.asarray(self._message["sinr"], np.float32)
        return np.tile(sinr, (self._vectors // len(sinr), 1))


class _OnGrid(Equalizer):
    """Learns from each slot's own pilots."""

    _active: Array | None = None
    _sinr: Array

    def __init__(self, block: Block, layout: Layout, user: int, tuning: Tuning) -> None:
        from ...mimo.kernels import warm_up
        from ...phy.ofdm import inference as inference
        from ...phy.ofdm import joint as joint

        super().__init__(block, layout, user, tuning)
        warm_up()  # or else the first slot would wait for the solver's kernel

    def tell(self, messages: list[Combining]) -> None:
        self._active, self._news = messages[0]["active"], [{"baseband": None}]

    def apply(self, chains: Array) -> Array:
        layout, pilots, tuning = self._layout, self._layout.grid_pilots, self._tuning
        assert pilots
        if self._active is None:
            self._active = np.ones((pilots.grid.subcarriers, layout.streams), bool)
        found = [
            equalize(pilots, slot, self._user, self._active, tuning.refine, tuning.doppler > 0)
            for slot in chains.reshape(-1, pilots.grid.slot_elements, chains.shape[1])
        ]
        symbols, self._sinr = (
            found[0] if len(found) == 1 else map(np.vstack, zip(*found, strict=True))
        )
        return symbols

    def sinr(self) -> Array:
        return self._sinr


class _OnCarrier(Equalizer):
    """Learns from the preamble of each epoch or burst, and then follows the tracking pilots."""

    def __init__(self, block: Block, layout: Layout, user: int, tuning: Tuning) -> None:
        from ...mimo.estimation.tracking import PilotReceiver

        super().__init__(block, layout, user, tuning)
        own = slice(user * layout.streams, (user + 1) * layout.streams)
        self._receiver = PilotReceiver(layout.preamble, own, layout.spacing or 0, *tuning[:3])
        self._active, self._is_fitted = np.ones(layout.streams, bool), False
        #: For each epoch that is still to come: the controller's combiner, and what is on.
        self._told: dict[int, tuple[Array, Array]] = {}
        self._heard: list[Array] = []

    def tell(self, messages: list[Combining]) -> None:
        told = np.array([each["matrix"] for each in messages])
        self._told = dict(
            enumerate(zip(told, np.asarray(told.any(axis=1)), strict=True), self._block.frame.epoch)
        )

    def apply(self, chains: Array) -> Array | None:
        layout = self._layout
        length = layout.guard + layout.preamble_vectors
        if layout.burst:
            symbols = []
            for burst in chains.reshape(-1, sum(layout.slot), chains.shape[1]):
                self._fit(burst[:length])
                symbols.append(self._equalized(burst[length:]))
            return symbols[0] if len(symbols) == 1 else np.concatenate(symbols)
        if self._block.frame.step == DATA:
            return self._equalized(chains)
        self._heard.append(chains)
        if sum(map(len, self._heard)) >= length:
            self._fit(np.concatenate(self._heard) if len(self._heard) > 1 else chains)
            self._heard = []
        return None

    def _fit(self, preamble: Array) -> None:
        heard = preamble[self._layout.guard :]
        told, self._active = self._told.pop(self._block.frame.epoch, (None, self._active))
        combiner, self._is_fitted = self._receiver.fit(heard, self._active), True
        if told is not None:
            # The formula knows no missed burst, so it is then given the controller's combiner.
            self._news = [{"baseband": combiner if heard.any() else told}]

    def _equalized(self, chains: Array) -> Array:
        if not self._is_fitted:
            raise ValueError("data came before any preamble; its precoder needs the same pilots")
        return self._receiver.apply(chains, self._block.buffer(len(chains), self._layout.streams))
