"""Where each epoch's channel comes from, and how it moves."""

import math
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from pydantic import Field

from ....blocks import ChannelSource
from ....blocks.medium.emulator import MOST_CYCLES
from ....blocks.medium.prefix import MOST_SYMBOLS_LATE
from ....blocks.roles import Cast, Role
from ....mimo.channels import model_info
from ....mimo.channels.drawing import check_model
from ....mimo.schemes import scheme_info
from ....phy import ResourceGrid
from ....runtime import GraphError
from ....runtime.authoring.validation import Settings
from ....runtime.registry import is_built_in
from ..stage import Figures, Stage
from ..wiring import Wiring

# Where nothing bounds a model's delays, these many draws decide whether a sweep takes the formula.
# That sweep then reports the ISI of any draw of its own that has late paths.
_PROBES = 4


class DelayKeys(Settings):
    delay_spread_ns: float = Field(
        30.0,
        ge=0,
        description="A model's rms delay spread, where 0 gives a flat channel. It needs [ofdm].",
    )
    squint: bool = Field(
        True, description="Whether beams turn with the frequency across the band. It needs [ofdm]."
    )
    file_spacing_khz: float | None = Field(
        None,
        gt=0,
        description="The spacing of the subcarriers in a channel file. By default, they are "
        "taken to span the grid's band.",
    )


class Propagation(Stage):
    """Gives the topic ``channel``: the truth, drawn from a model or read from a file."""

    keys = {"channel": DelayKeys}
    live = ("link.snr_db",)

    @property
    def has_formula(self) -> bool:
        # The formula's draws are independent, and it knows no ISI.
        if self.link.fades or not self.link.grid:
            return not self.link.fades
        source = self._source()
        if (fits := source.fits_prefix()) is not None:
            return fits
        return not any(source.late_share(source.draw(0, number)) for number in range(_PROBES))

    def check(self) -> None:
        link, channel = self.link, self.link.settings.channel
        if self._needs_paths and (
            channel.model == "file" or not model_info(channel.model).has_paths
        ):
            raise GraphError(
                f'link.scheme = "{link.scheme}" needs the paths of channel.model = "mmwave" or '
                f'"single-path", but it is "{channel.model}"'
            )
        if not 0 <= channel.large_scale[0] <= channel.large_scale[1]:
            raise GraphError(
                f"channel.large_scale = {list(channel.large_scale)} needs 0 <= low <= high"
            )
        if link.settings.run.frames_per_epoch:
            raise GraphError(
                "run.frames_per_epoch is not for a [link]: set channel.coherence_frames"
            )
        is_drawn = link.frames_per_epoch and channel.model != "file"
        if is_drawn and channel.doppler is not None and channel.speed_kmh is not None:
            raise GraphError("channel.speed_kmh and channel.doppler say the same; give only one")
        if link.grid and channel.model != "file":
            self._check_delays(link.grid)
        if link.moves:
            self._check_motion()

    def transmit(self, wiring: Wiring) -> None:
        wiring.aside("channel_source", ChannelSource, **self._keys()).gives({"channel": "channel"})

    def heading(self, cast: Cast) -> dict[str, str]:
        medium = cast.first(Role.MEDIUM)
        source = medium and cast.feeding(medium, "channel")
        if source and not is_built_in(type(source)):
            kind = f"from {source.type_name or type(source).__name__}"
        elif source and (source := cast.first(Role.CHANNEL_SOURCE)):
            kind = f"from {source.file.name}" if source.model == "file" else _described(source)
        else:
            kind = "through the file's own blocks"
        return {"channel": f"{self.link.bs_size}×{self.link.ms_size} {kind}"}

    @staticmethod
    def report(figures: Figures) -> Iterable[str]:
        if reading := figures.get("channel_file"):
            yield reading["description"]

    def _check_delays(self, grid: ResourceGrid) -> None:
        link, channel = self.link, self.link.settings.channel
        options, model = self._source().options, model_info(channel.model)
        check_model(model, options, "channel.")
        if grid.bandwidth_hz >= 1e9 * channel.carrier_ghz:
            raise GraphError(
                f"{link.frame_keys} makes a band of {grid.bandwidth_hz / 1e9:.3g} GHz, "
                f"which is wider than channel.carrier_ghz = {channel.carrier_ghz:g}"
            )
        longest, spread = (
            model.longest_delay(options) if model.longest_delay else 0,
            options.delay_spread_ns,
        )
        if longest * grid.spacing_hz > MOST_SYMBOLS_LATE:
            most = spread * MOST_SYMBOLS_LATE / (longest * grid.spacing_hz)
            raise GraphError(
                f"channel.delay_spread_ns = {spread:g} gives paths up to {1e9 * longest:,.0f} ns "
                f"late, far beyond the prefix of {1e9 * grid.prefix_seconds:,.0f} ns; the most for "
                f"this model and ofdm.spacing_khz = {grid.spacing_khz} is {math.floor(most)}"
            )

    def _check_motion(self) -> None:
        link, channel, source = self.link, self.link.settings.channel, self._source()
        key = "speed_kmh" if channel.speed_kmh else "doppler"
        setting, shift_hz = f"channel.{key} = {getattr(channel, key):g}", source.options.doppler_hz
        most_hz = link.grid.spacing_hz if link.grid else MOST_CYCLES * link.bandwidth_hz
        if shift_hz > most_hz:
            limit = (
                "the subcarriers' spacing" if link.grid else f"{MOST_CYCLES:.0%} of the symbol rate"
            )
            raise GraphError(
                f"{setting} gives Doppler shifts of up to {shift_hz:.3g} Hz, but the limit is "
                f"{most_hz:.3g} Hz, {limit}; without it, each epoch draws a new channel"
            )
        needed, given, length = source.steps()
        by_symbol = link.grid and length == link.grid.subcarriers
        if needed > 3 * given and not (link.pilots or by_symbol):
            warnings.warn(
                f"{setting} changes the channel so much in an epoch that the {given} equalizers "
                "which each MS is told lag behind it; lower channel.coherence_frames, or set "
                "link.pilots = true",
                stacklevel=1,
            )

    def _source(self) -> ChannelSource:
        return ChannelSource(**self._keys())

    def _keys(self) -> dict[str, Any]:
        link, settings = self.link, self.link.settings
        per_epoch, counted = link.frames_per_epoch, not settings.payload.file
        keys: dict[str, Any] = {
            "users": link.users,
            "bs_antennas": link.bs_antennas,
            "ms_antennas": link.ms_antennas,
        }
        keys |= settings.channel.given_to(ChannelSource) | link.on_grid
        if link.fades or link.grid:  # On a grid, a file may give the block a speed of its own.
            clock = link.clock
            keys |= {
                "duration_s": clock.epoch_seconds(max(per_epoch, 1)),
                "lead_s": clock.lead_seconds,
            }
        if link.fades:
            keys |= {"sample_rate_hz": link.sample_rate_hz, "snr_db": link.snr_db}
        return keys | {
            "hold": not per_epoch,
            "epochs": math.ceil(settings.run.frames / per_epoch) if per_epoch and counted else 0,
            "send_paths": self._needs_paths,
        }

    @property
    def _needs_paths(self) -> bool:
        return scheme_info(self.link.scheme).needs_paths


def _described(source: ChannelSource) -> str:
    model = model_info(source.model)
    spread = source.has_delays and model.native and model.name != "single-path"
    phrase = source.model + f" of {source.delay_spread_ns:g} ns" * spread
    phrase += " without squint" * (source.has_delays and not source.squint)
    return phrase + (
        "" if source.speed_kmh is None or source.hold else f" at {source.speed_kmh:g} km/h"
    )


def warn_if_weak(source: Any, snr_db: float) -> None:
    """Warn of a file whose path loss leaves nothing at this SNR, even with the full array gain."""
    if source.model != "file" or source.normalize != "none":
        return
    stored = source.snapshots()
    power_db = 10 * math.log10(max(np.vdot(stored, stored).real / stored.size, 1e-300))
    best_snr_db = power_db + 10 * math.log10(stored[0, 0].size) + snr_db
    if power_db < -20 and best_snr_db < -10:
        warnings.warn(
            f"{source.file} has a mean gain of {power_db:.0f} dB, too weak for link.snr_db = "
            f'{snr_db:g}; set channel.normalize = "mean" or "per-user"',
            stacklevel=3,
        )
