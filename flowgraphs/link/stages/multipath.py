"""Channels with delays: where they come from, and the medium that applies them."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from pydantic import Field

from ....blocks import MultipathEmulator, MultipathSource
from ....blocks.linear.fusing import Fusion
from ....blocks.roles import Cast, Role
from ....blocks.wideband.fusion import fuse_grid
from ....blocks.wideband.timing import MOST_SYMBOLS_LATE, NOTABLE_ISI, late_share, timed
from ....mimo.channels import model_info
from ....mimo.channels.drawing import check_model
from ....runtime import Graph, GraphError
from ....runtime.authoring.validation import Settings
from ..description import Link
from ..stage import Figures, Measure
from ..wiring import Wiring
from .medium import Medium
from .propagation import Propagation

# Where nothing bounds a model's delays, these many draws decide whether a sweep takes the formula.
# That sweep then reports the ISI of any draw of its own that has late paths.
_PROBES = 4
# Every point of a sweep asks whether its file fits the prefix, and that takes a pass over the file.
_files_that_fit: dict[tuple[str, int, int], bool] = {}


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
        if link.grid is None and link.keys(DelayKeys).speed_kmh is not None:
            raise GraphError("channel.speed_kmh needs [ofdm]; without it, set channel.doppler")
        return link.grid is not None

    @property
    def has_formula(self) -> bool:
        # The formula's draws are independent, and it knows no ISI.
        if self.link.fades:
            return False
        fits = fits_prefix(source := _source(self.link))
        return _draws_fit(source, 0, _PROBES) if fits is None else fits

    def check(self) -> None:
        super().check()
        link, channel, keys = self.link, self.link.settings.channel, self.link.keys(DelayKeys)
        if channel.doppler is not None and keys.speed_kmh is not None:
            raise GraphError("channel.speed_kmh and channel.doppler say the same; give only one")
        if channel.model == "file":
            return
        source, model = _source(link), model_info(channel.model)
        check_model(model, source.options, "channel.")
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
        if keys.speed_kmh:
            cycles = source.options.doppler_hz * source.epoch_seconds
            self._warn_if_fast(f"channel.speed_kmh = {keys.speed_kmh:g}", cycles)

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
        cast = Cast(graph)
        for source in (cast.feeding(medium, "channel") for medium in cast.every(Role.MEDIUM)):
            fits = fits_prefix(source, graph.seed) if isinstance(source, MultipathSource) else None
            if not fits:
                come = "may come" if fits is None else "come"
                return Fusion(limits=[f"channel stays: some paths {come} after the cyclic prefix"])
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


def fits_prefix(source: MultipathSource, seed: int | None = None) -> bool | None:
    """Whether every path of this source's channels lies within the prefix; None if none can tell.

    Where a model's delays may be longer, the ``seed`` of a run tells which draws it will have.
    """
    if source.model == "file":
        assert source.file
        count, stat = source.opened().shape[0], source.file.stat()
        reading = repr(source.parameters | {"epochs": 0}), stat.st_mtime_ns, stat.st_size
        if reading not in _files_that_fit:
            _files_that_fit[reading] = _draws_fit(source, 0, count)
        return _files_that_fit[reading]
    bound = model_info(source.model).longest_delay
    if bound and bound(source.options) <= source.grid.prefix_seconds:
        return True
    if seed is not None and (count := 1 if source.hold else source.epochs):
        return _draws_fit(source, seed, count)
    return False if bound else None


def _draws_fit(source: MultipathSource, seed: int, count: int) -> bool:
    drawn = (timed(source.draw(seed, number), source.grid) for number in range(count))
    return not any(late_share(each, source.grid) for each in drawn)


def _source(link: Link) -> MultipathSource:
    return MultipathSource(**_source_keys(link))


def _source_keys(link: Link) -> dict[str, Any]:
    sizes = {"users": link.users, "bs_antennas": link.bs_antennas, "ms_antennas": link.ms_antennas}
    keys = link.settings.channel.given_to(MultipathSource)
    return {**sizes, **link.on_grid, **keys, "epoch_slots": max(link.frames_per_epoch, 1)}
