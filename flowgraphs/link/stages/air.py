"""The air as the medium: a real array listens to a beacon. There is no channel, and no formula."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Literal

from pydantic import Field

from ....blocks import BeaconDecoder, BeaconTracker, NullSink, RateSink
from ....blocks.radio.decoder import SHORTEST_CAPTURE
from ....blocks.roles import Cast, Role
from ....runtime import GraphError
from ..description import Link
from ..keys import Table
from ..stage import Figures, Measure, Stage
from ..wiring import Wiring

_CAPTURE_VECTORS = 16384
_HARDWARE_KEYS = {"address", "calibration"}
# The tables of a flowgraph that do not describe an emulated link.
_GENERAL = {"air", "hardware", "run", "record", "blocks", "nodes"}
# A channel that a plane wave explains less well than this has no one direction.
_LEAST_FIT = 0.8
_WIDEST_DEG = 60


class AirKeys(Table):
    """With this table, the devices at ``hardware.address`` listen to a beacon over the air."""

    carrier_ghz: float = Field(10.525, gt=0, le=1000, description="The beacon's carrier.")
    sample_rate_hz: float = Field(
        4e6, gt=0, le=1e12, description="The radio's sample rate, and that of the beacon's bursts."
    )
    beacon: Literal["bursts", "tone"] = Field(
        "bursts",
        description='With "bursts", decode hybd\'s own bursts. With "tone", only find the '
        "direction of any signal.",
    )
    gain_db: float | None = Field(
        None,
        ge=-200,
        le=200,
        description="The receive gain. By default, each sweep finds a suitable one.",
    )
    send_gain_db: float | None = Field(
        None,
        ge=-200,
        le=200,
        description="Send the bursts from the kit's own transmitter, at this gain. By default, "
        "the transmitter stays muted.",
    )
    sweep_frames: int = Field(
        50,
        ge=0,
        description="The number of frames from one sweep of the beams to the next. With 0, there "
        "is only one sweep.",
    )


class Air(Stage):
    """The array and its radio. Whatever sends is outside the graph."""

    keys = {"air": AirKeys}
    measures = (Measure("arrival_deg", "arrival, °", ".1f", "Angle of arrival (°)", headline=True),)

    @classmethod
    def resolve(cls, link: Link) -> Link:
        run = link.settings.run
        length = run.frame_length if "frame_length" in run.model_fields_set else _CAPTURE_VECTORS
        return replace(
            link,
            users=1,
            streams=1,
            frame_length=length,
            frames_per_epoch=link.keys(AirKeys).sweep_frames,
        )

    def check(self) -> None:
        settings = self.link.settings
        tables = [name for name, table in settings if hasattr(table, "model_fields_set")]
        unused = [f"[{name}]" for name in tables if self.link.has(name) and name not in _GENERAL]
        unused += [f"hardware.{key}" for key in settings.hardware.model_fields_set - _HARDWARE_KEYS]
        if unused:
            raise GraphError(
                f"{min(unused)} describes an emulated link, and does nothing with [air]; "
                "an emulated kit takes its settings from `hybd testbed emulate`"
            )
        if self.link.keys(AirKeys).beacon == "bursts" and self.link.frame_length < SHORTEST_CAPTURE:
            raise GraphError(
                f"{self.link.frame_keys} may hold no whole burst; "
                f"it needs {SHORTEST_CAPTURE} or more"
            )
        if settings.run.frames_per_epoch:
            raise GraphError("run.frames_per_epoch is not for [air]: set air.sweep_frames")

    def transmit(self, wiring: Wiring) -> None:
        keys, settings = self.link.keys(AirKeys), self.link.settings
        wiring.in_line(
            "radio",
            BeaconTracker,
            address=settings.hardware.address or "",
            calibration=settings.hardware.calibration,
            carrier_hz=round(keys.carrier_ghz * 1e9),
            frames=settings.run.frames,
            frame_length=self.link.frame_length,
            **keys.given_to(BeaconTracker),
        )

    def receive(self, wiring: Wiring) -> None:
        if self.link.keys(AirKeys).beacon == "tone":
            wiring.tap("sink", NullSink)
            return
        wiring.in_line(
            "decoder",
            BeaconDecoder,
            frame_length=self.link.frame_length,
            sample_rate_hz=self.link.keys(AirKeys).sample_rate_hz,
        ).gives({"reference": "reference"})
        wiring.tap("sink", RateSink, modulation="qpsk").takes({"reference": "reference"})

    def heading(self, cast: Cast) -> dict[str, str]:
        radio = cast.first(Role.RADIO)
        if radio is None:
            return {}
        through = f" through {radio.address}" if radio.address else ""
        return {
            "channel": f"A beacon at {radio.carrier_hz / 1e9:g} GHz{through}",
            "modulation": getattr(cast.first(Role.SINK), "modulation", ""),
        }

    def review(self, figures: Figures) -> Iterable[str]:
        fit = figures.get("plane_wave_fit")
        if fit is not None and fit < _LEAST_FIT:
            yield (
                f"one plane wave explains only {fit:.0%} of the channel, so arrival_deg is not to "
                "be trusted; there are reflections, or the array needs calibrating"
            )
        elif abs(figures.get("arrival_deg") or 0) > _WIDEST_DEG:
            yield (
                f"beyond ±{_WIDEST_DEG}° a small error of phase is a large one of angle, so "
                "arrival_deg may be several degrees off, or on the wrong side"
            )
        if missed := figures.get("missed_bursts"):
            yield (
                f"{missed:,} of {missed + figures['decoded_bursts']:,} bursts went missing, "
                "and the BER counts only those that were found"
            )

    @staticmethod
    def figures(found: Figures, so_far: Figures) -> dict[str, Any]:
        beacon = {key: value for key, value in found.get("beacon", {}).items() if key != "pattern"}
        return {**beacon, **found.get("decoded", {})}

    @staticmethod
    def report(figures: Figures) -> Iterable[str]:
        if "arrival_deg" in figures:
            yield (
                f"The beacon is at {figures['arrival_deg']:z.1f}° from broadside, "
                f"{'with' if figures['calibrated'] else 'without'} calibration. A plane wave "
                f"explains {figures['plane_wave_fit']:.1%} of its channel. "
                f"The radio's gain is {figures['gain_db']:g} dB."
            )
        if figures.get("phases_reversed"):
            yield "The sweep fitted only with its phases reversed, so the angle may be mirrored."
        if decoded := figures.get("decoded_bursts"):
            line = f"Bursts: {decoded:,} decoded, and {figures['missed_bursts']:,} missed."
            if (offset_hz := figures["carrier_offset_hz"]) is not None:
                line += f" Their carrier is off by {offset_hz / 1e3:+z.1f} kHz."
            yield line
