"""Channels with delays: where they come from, and the medium that applies them."""

import math
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from pydantic import Field

from ....blocks import MultipathEmulator, MultipathSource
from ....blocks.linear.fusing import Fusion
from ....blocks.roles import Cast, Role
from ....blocks.wideband.fusion import fuse_grid
from ....blocks.wideband.timing import MOST_SYMBOLS_LATE, NOTABLE_ISI, late_share, timed
from ....mimo.arrays import grid as grid_of
from ....mimo.channels import model_info
from ....mimo.channels.drawing import check_model
from ....mimo.channels.rays import squint_nodes
from ....runtime import Graph, GraphError
from ....runtime.validation import Settings
from ..description import Link
from ..stage import Figures, Footprint, Measure
from ..wiring import Wiring
from .medium import Medium
from .propagation import Propagation

# Where nothing bounds a channel's delays, these many draws tell whether they fit the prefix.
_PROBES = 4
# A Doppler shift of so many cycles in an epoch is worth a warning.
_NOTABLE_CYCLES = 0.1
_MODEL_KEYS = (
    *("delay_spread_ns", "squint", "speed_kmh", "element", "polarization", "directions"),
    *("clusters", "paths", "spread_deg", "elevation_from", "large_scale"),
)


class DelayKeys(Settings):
    delay_spread_ns: float = Field(
        30.0,
        ge=0,
        description="A model's rms delay spread, where 0 gives a flat channel. It needs [ofdm].",
    )
    squint: bool = Field(
        True, description="Whether beams turn with the frequency across the band. It needs [ofdm]."
    )
    speed_kmh: float | None = Field(
        None,
        ge=0,
        le=1e5,
        description="The users' speed, at which a model's channel fades. It needs [ofdm]. By "
        "default, each epoch draws a new channel.",
    )
    file_spacing_khz: float | None = Field(
        None,
        gt=0,
        description="The spacing of the subcarriers in a channel file. By default, they are "
        "taken to span the grid's band.",
    )


class MultipathPropagation(Propagation):
    """Takes the place of `Propagation`. Its topic ``channel`` has delays."""

    keys = {"channel": DelayKeys}
    joins_frames = spans_epochs = False

    @classmethod
    def is_wanted(cls, link: Link) -> bool:
        if link.grid is None:
            if link.keys(DelayKeys).speed_kmh is not None:
                raise GraphError("channel.speed_kmh needs [ofdm]; without it, set channel.doppler")
            where = "a narrowband link; ofdm.resource_blocks = 66 makes it wideband"
            _warn_of_unused(link, DelayKeys.model_fields, where)
        return link.grid is not None

    @property
    def has_formula(self) -> bool:
        # The formula's draws are independent, and it knows no ISI.
        return not self.link.fades and fits_prefix(_source(self.link))

    def check(self) -> None:
        super().check()
        link, channel, keys = self.link, self.link.settings.channel, self.link.keys(DelayKeys)
        if channel.doppler is not None and keys.speed_kmh is not None:
            raise GraphError("channel.speed_kmh and channel.doppler say the same; give only one")
        if channel.model == "file":
            _warn_of_unused(link, _MODEL_KEYS, "channel.file, which has its own paths")
            return
        source, model = _source(link), model_info(channel.model)
        check_model(model, source.options, "channel.")
        # Any model's channel is asked to move, whether or not the model knows the speed.
        ignored = [key for key in _MODEL_KEYS if key != "speed_kmh" and not model.takes(key)]
        _warn_of_unused(link, [*ignored, "file_spacing_khz"], f'channel.model = "{model.name}"')
        if not link.frames_per_epoch:
            _warn_of_unused(link, ["speed_kmh"], "a channel that coherence_frames = 0 holds")
        if source.grid.bandwidth_hz >= 1e9 * channel.carrier_ghz:
            raise GraphError(
                f"{link.frame_keys} makes a band of {source.grid.bandwidth_hz / 1e9:.3g} GHz, "
                f"which is wider than channel.carrier_ghz = {channel.carrier_ghz:g}"
            )
        grid, spread = source.grid, f"channel.delay_spread_ns = {keys.delay_spread_ns:g}"
        longest = model.longest_delay(source.options) if model.longest_delay else 0.0
        if longest * grid.spacing_hz > MOST_SYMBOLS_LATE:
            most = keys.delay_spread_ns * MOST_SYMBOLS_LATE / (longest * grid.spacing_hz)
            raise GraphError(
                f"{spread} gives paths up to {1e9 * longest:,.0f} ns late, far beyond the prefix "
                f"of {1e9 * grid.prefix_seconds:,.0f} ns; the most for this model and "
                f"ofdm.spacing_khz = {grid.spacing_khz} is {math.floor(most)}"
            )
        cycles = source.options.doppler_hz * source.epoch_seconds
        if keys.speed_kmh and link.frames_per_epoch and cycles > _NOTABLE_CYCLES:
            warnings.warn(
                f"channel.speed_kmh = {keys.speed_kmh:g} turns a path by up to {cycles:.2g} cycles "
                "in an epoch, but the channel changes only between epochs, so the run leaves out "
                "the ageing and ICI within one",
                stacklevel=1,
            )

    def footprint(self) -> Footprint:
        message = _source(self.link).message_bytes("channel")
        return Footprint(
            message=message, held=(16 + self.link.settings.link.feedback_delay) * message
        )

    def transmit(self, wiring: Wiring) -> None:
        link, settings = self.link, self.link.settings
        counted = link.frames_per_epoch and not settings.payload.file
        wiring.aside(
            "channel_source",
            MultipathSource,
            **_source_keys(link),
            hold=not link.frames_per_epoch,
            epochs=math.ceil(settings.run.frames / link.frames_per_epoch) if counted else 0,
        ).gives({"channel": "channel"})

    def heading(self, cast: Cast) -> dict[str, str]:
        phrases, source = super().heading(cast), cast.first(Role.CHANNEL_SOURCE)
        if isinstance(source, MultipathSource) and phrases["channel"].endswith(f" {source.model}"):
            model = model_info(source.model)
            spread = model.native and model.name != "single-path"
            phrases["channel"] += f" of {source.delay_spread_ns:g} ns" * spread
            phrases["channel"] += " without squint" * (not source.squint)
            phrases["channel"] += (
                "" if source.speed_kmh is None or source.hold else f" at {source.speed_kmh:g} km/h"
            )
        return phrases

    @staticmethod
    def report(figures: Figures) -> Iterable[str]:
        return ()  # Every stage is asked, and `Propagation` tells how a file was read.


class DelayedMedium(Medium):
    """Takes the place of `Medium`. It also measures what the BS radiates."""

    joins_frames = spans_epochs = False
    measures = (
        Measure("papr_db", "PAPR, dB", ".1f", "PAPR at the BS's antennas (dB)"),
        Measure("aclr_db", "ACLR, dB", ".1f", "Adjacent channel leakage ratio (dB)"),
        Measure("isi_db", "ISI, dB", ".1f", "ISI of the paths beyond the prefix (dB)"),
    )

    @classmethod
    def is_wanted(cls, link: Link) -> bool:
        return link.grid is not None

    def footprint(self) -> Footprint:
        link, heard = self.link, self.link.users * self.link.ms_size
        assert link.grid
        sides = sum(sum(grid_of(size)) for size in (link.bs_antennas, link.ms_antennas))
        aperture = link.keys(DelayKeys).squint * sides / (4e9 * link.settings.channel.carrier_ghz)
        nodes = squint_nodes(aperture, link.grid.bandwidth_hz)
        # Its filters' responses, their terms, and a frame in the frequency domain at both sides.
        matrices = (
            min(300e6, 8 * 512 * heard * link.bs_size)
            + 8 * (200 + 24 * nodes) * heard * link.bs_size
        )
        frame = 12 * link.frame_length * link.samples_per_vector * (link.bs_size + 2 * heard)
        return Footprint(widths=[heard * link.samples_per_vector], held=matrices + frame)

    def transmit(self, wiring: Wiring) -> None:
        link = self.link
        wiring.in_line(
            "channel",
            MultipathEmulator,
            out="ms{user}",
            **link.on_grid,
            users=link.users,
            bs_antennas=link.bs_size,
            ms_antennas=link.ms_size,
            snr_db=link.snr_db,
        ).takes({"channel": "channel"})

    def fuse(self, graph: Graph, nodes: Mapping[str, str] | None) -> Fusion:
        source = Cast(graph).first(Role.CHANNEL_SOURCE)
        if isinstance(source, MultipathSource) and not fits_prefix(source):
            return Fusion(limits=["channel stays: some paths come after the cyclic prefix"])
        return fuse_grid(graph, nodes)

    def review(self, figures: Figures) -> Iterable[str]:
        isi_db, grid = figures.get("isi_db"), self.link.grid
        if grid and isi_db is not None and 10 ** (isi_db / 10) > NOTABLE_ISI:
            name = self.link.settings.channel.model
            native = name != "file" and model_info(name).native
            yield (
                f"paths beyond the prefix of {1e9 * grid.prefix_seconds:,.0f} ns turn "
                f"{10 ** (isi_db / 10):.1%} of the power into ISI, which the formula leaves out; "
                f"{'lower channel.delay_spread_ns, ' * native}raise ofdm.prefix, "
                "or lower ofdm.spacing_khz"
            )

    @staticmethod
    def figures(found: Figures, so_far: Figures) -> dict[str, Any]:
        if "radiated" not in found:
            return {}
        radiated = found["radiated"] or {}
        return {key: radiated.get(key) for key in ("papr_db", "aclr_db")} | {
            "isi_db": found["isi_db"]
        }

    @staticmethod
    def report(figures: Figures) -> Iterable[str]:
        if (papr := figures.get("papr_db")) is not None:
            aclr = figures["aclr_db"]
            leakage = "" if aclr is None else f", and the ACLR is {aclr:.1f} dB"
            yield f"At the BS's antennas the PAPR is {papr:.1f} dB{leakage}."
        if (isi := figures.get("isi_db")) is not None:
            percent = 100 * 10 ** (isi / 10)
            yield f"Paths beyond the prefix turn {percent:.2g}% of the power into ISI."


def fits_prefix(source: MultipathSource) -> bool:
    """Whether every path of this source's channels lies within the prefix, as far as is known."""
    grid, model = source.grid, None if source.model == "file" else model_info(source.model)
    if model and model.longest_delay:
        return model.longest_delay(source.options) <= grid.prefix_seconds
    return not any(late_share(timed(source.draw(0, n), grid), grid) for n in range(_PROBES))


def _source(link: Link) -> MultipathSource:
    return MultipathSource(**_source_keys(link))


def _source_keys(link: Link) -> dict[str, Any]:
    sizes = {"users": link.users, "bs_antennas": link.bs_antennas, "ms_antennas": link.ms_antennas}
    keys = link.settings.channel.given_to(MultipathSource)
    return {**sizes, **link.on_grid, **keys, "epoch_slots": max(link.frames_per_epoch, 1)}


def _warn_of_unused(link: Link, keys: Iterable[str], where: str) -> None:
    channel = link.settings.channel
    for key in keys:
        if getattr(channel, key) != type(channel).model_fields[key].default:
            warnings.warn(f"channel.{key} has no effect on {where}", stacklevel=1)
