"""A full-digital link on the same parts and channels as a hybrid one, to compare bit/J with."""

from collections.abc import Sequence
from typing import Annotated, Any

from pydantic import AfterValidator, Field

from ...hw.profile import parse_profile
from ...mimo.arrays import antenna_count
from ...runtime import Block, run_block
from ...runtime.authoring.validation import Settings, validate
from ...runtime.stream.frames import Array
from ..basic.merge import Merge
from ..channel.emulator import ChannelEmulator
from ..control.controller import Controller
from ..parameter_types import ArraySize, Count, Modulation
from ..receive.combiner import Combiner
from ..training.precoder import PilotPrecoder
from ..training.receivers import PilotCombiner
from ..transmit.precoder import BasebandPrecoder
from ..transmit.rf_stage import RFStage
from ..transmit.symbol_source import SymbolSource
from .rate_sink import RateSink

# Enough to measure the sum rate of 16 streams to about 0.4 bit/s/Hz in each epoch.
_VECTORS = 512


class DigitalTwin(Settings):
    """Block diagonalization with a chain at every antenna, on a channel that is known exactly.

    ``pilots`` has a pilot combiner's parameters of layout and tuning, if the link has pilots.
    """

    users: Count
    streams: Count
    bs_antennas: ArraySize
    ms_antennas: ArraySize
    modulation: Modulation = "qpsk"
    target_ber: float = Field(1e-3, gt=0, lt=0.5)
    profile: dict[str, Any] = Field({})
    pilots: dict[str, Any] | None = None

    @property
    def is_steady(self) -> bool:
        """Whether short epochs stand for long ones: no oscillator wanders, or pilots track it."""
        parts = parse_profile(self.profile, "twin.profile")
        wanders = any(
            s.chains.carrier_offset_hz or s.chains.linewidth_hz for s in (parts.bs, parts.ms)
        )
        return not wanders or (self.pilots is not None and self.pilots.get("spacing") != 0)

    def measure(self, channels: Sequence[Array], snr_db: float, seed: int) -> dict[str, Any]:
        """The sink's result for a short epoch on each channel, through a link's own blocks."""

        def through(block: Block, *streams: Any, **messages: Any) -> Any:
            return run_block(block, *streams, messages=messages, frames_per_epoch=1, seed=seed)

        users, streams, truth = self.users, self.streams, [{"matrix": each} for each in channels]
        bs, ms = antenna_count(self.bs_antennas), antenna_count(self.ms_antennas)
        symbols = self.model_dump(include={"users", "streams", "modulation"})
        design = self.model_dump(exclude={"profile", "pilots"})
        parts = parse_profile(self.profile, "twin.profile")

        told = through(Controller(**design, scheme="bd", snr_db=snr_db), channel=truth).messages
        source = SymbolSource(**symbols, frames=len(channels), frame_length=_VECTORS)
        sent = through(source, link=told["link"]).frames
        signal = through(self._precoder(), sent["out"], weights=told["precoder"]).frames["out"]
        rf = RFStage(antennas=self.bs_antennas, chains=bs, digital=True, profile=self.profile)
        air = ChannelEmulator(users=users, bs_antennas=bs, ms_antennas=ms, snr_db=snr_db)
        heard = through(air, through(rf, signal).frames["out"], channel=truth).frames
        combined = [
            through(self._combiner(k, snr_db), heard[f"ms{k}"], weights=told[f"ms{k}"]).frames[
                "out"
            ]
            for k in range(users)
        ]
        merged = through(Merge(streams=users, width=streams), *combined).frames["out"]
        sink = RateSink(
            **symbols,
            most_bits=2 * ms * parts.ms.chains.converter_bits or None,
            most_sum_bits=2 * bs * parts.bs.chains.converter_bits or None,
        )
        return dict(through(sink, merged, sent["reference"], link=told["link"]).result)

    def _precoder(self) -> Block:
        sizes: dict[str, Any] = {
            "streams": self.users * self.streams,
            "chains": antenna_count(self.bs_antennas),
        }
        if self.pilots is None:
            return BasebandPrecoder(**sizes)
        layout = {key: self.pilots[key] for key in ("spacing", "guard") if key in self.pilots}
        return PilotPrecoder(**sizes, ms_chains=antenna_count(self.ms_antennas), **layout)

    def _combiner(self, user: int, snr_db: float) -> Block:
        shared: dict[str, Any] = {"user": user, "streams": self.streams, "snr_db": snr_db}
        shared |= {"antennas": self.ms_antennas, "chains": antenna_count(self.ms_antennas)}
        shared |= {"digital": True, "profile": self.profile}
        if self.pilots is None:
            return Combiner(**shared)
        return PilotCombiner(**shared, users=self.users, **self.pilots)


def _checked(table: dict[str, Any]) -> dict[str, Any]:
    validate(DigitalTwin, table, "twin.")
    return table


#: Plain data, so that a worker, a file and a recording can each hold it.
Twin = Annotated[dict[str, Any], AfterValidator(_checked)]
