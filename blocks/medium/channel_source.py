"""Where each epoch's channel comes from."""

import math
import warnings
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ...mimo.arrays import antenna_count
from ...mimo.arrays import grid as grid_of
from ...mimo.channels import Channel, Multipath, TapChannel, draw_channel, model_info, normalize
from ...mimo.channels.drawing import check_model, stacked
from ...mimo.channels.fading import RAYLEIGH_TERMS, FadingChannel
from ...mimo.channels.motion import allowed_error, steps_needed
from ...mimo.channels.options import Options
from ...mimo.channels.rays import squint_nodes
from ...mimo.files import ChannelFile, open_channel
from ...mimo.files.channels import ReadingWarning
from ...mimo.files.keys import AntennaOrder, DelayUnit, reading_keys
from ...phy.ofdm.grid import SLOT_SYMBOLS
from ...runtime import Message, param
from ...runtime.authoring.batches import claim_epochs, epochs_that_fit, publish_batch
from ...runtime.authoring.block import random_key
from ...runtime.stream.frames import Array
from ..design_kernels import load_design_kernels
from ..messages import Motion, TrueChannel
from ..on_grid import OnGrid
from ..parameter_types import (
    ArraySize,
    Carrier,
    ChannelModel,
    Count,
    Decibels,
    Directions,
    Doppler,
    Element,
    Normalization,
    Polarization,
)
from ..roles import Role
from .prefix import NOTABLE_ISI, late_share, timed
from .stored_channel import StoredChannel

#: An epoch of a moving channel has at most so many steps.
MOST_STEPS = 128
# On a single carrier, a step has at least so many samples.
_SHORTEST_STEP = 16
# About so many epochs' channels have left the queues, and are still in use.
_EPOCHS_UNDER_WAY = 10
# Every point of a sweep asks whether its file fits the prefix, and that takes a pass over the file.
_files_that_fit: dict[tuple[str, int, int], bool] = {}
_MOST_REMEMBERED = 256


class ChannelSource(OnGrid, name="channel_source", batches=True):
    """Publishes a channel for each epoch: drawn from a model, or a file's snapshots in turn.

    It has delays with ``ofdm`` or ``delays``, and is flat otherwise. With ``speed_kmh`` or
    ``doppler``, one channel moves with the time on the air.
    """

    users: Count = param("The number of mobile stations (MSs).")
    bs_antennas: ArraySize = param(
        "The BS's antennas. A number gives a linear array (ULA), and [rows, columns] a planar "
        "one (UPA)."
    )
    ms_antennas: ArraySize = param("Each MS's antennas, as a number or as [rows, columns].")
    model: ChannelModel = param('The name of a channel model, or "file".', default="mmwave")
    file: Path | None = param(
        'The file that holds the channel, if the model is "file".', default=None
    )
    variable: str | None = param(
        "The name of the array to read, if the file holds several.", default=None
    )
    axes: str | list[str] | None = param("The names of that array's axes, in order.", default=None)
    tap_rate_mhz: float | None = param(
        "The rate at which the file's taps were sampled.", default=None, unit="MHz", gt=0
    )
    delay_unit: DelayUnit = param("The unit of the delays of the file's paths.", default="s")
    antenna_order: AntennaOrder | None = param(
        "Whether the file numbers a planar array's antennas along its rows, as is assumed, or "
        "down its columns.",
        default=None,
    )
    normalize: Normalization = param(
        'Scale each channel as a whole ("mean"), or each user\'s part of it ("per-user"), to '
        "unit mean power. This takes out path loss.",
        default="none",
    )
    clusters: Count = param("The number of scattering clusters in the mmwave model.", default=8)
    paths: Count = param("The number of paths in each cluster.", default=10)
    spread_deg: float = param(
        "The spread of the paths' angles within a cluster.", default=7.5, unit="°", ge=0
    )
    large_scale: tuple[float, float] = param(
        "The range from which each user's large-scale gain β is drawn.", default=(0.5, 1.5)
    )
    elevation_from: Literal["horizon", "zenith"] = param(
        "The direction on which a UPA's elevation angles are centred.", default="horizon"
    )
    carrier_ghz: Carrier = param("The carrier frequency.", default=28.0, unit="GHz")
    element: Element = param("The pattern of each BS antenna in a 3GPP model.", default="isotropic")
    polarization: Polarization = param(
        "Whether the arrays of a 3GPP model or of a file have one polarization or crossed pairs.",
        default="single",
    )
    directions: Directions = param(
        'With "sector", each user of a CDL model has mean azimuths of its own. With "table", '
        "all have those of the standard's table.",
        default="sector",
    )
    doppler: Doppler | None = param(
        "The largest Doppler shift. If it is set, one channel fades over time. Otherwise each "
        "epoch draws a new one.",
        default=None,
        unit="cycles/epoch",
    )
    speed_kmh: float | None = param(
        "The users' speed, in place of `doppler`.", default=None, unit="km/h", ge=0
    )
    delays: bool = param("Give the channel its delays even without `ofdm`.", default=False)
    delay_spread_ns: float = param("A model's rms delay spread.", default=30.0, unit="ns", ge=0)
    squint: bool = param(
        "Whether a channel with delays has the time that a wave takes to cross an array, which "
        "turns beams with the frequency.",
        default=True,
    )
    file_spacing_khz: float | None = param(
        "The spacing of a file's subcarriers.", default=None, unit="kHz", gt=0
    )
    epoch_slots: Count = param("With `ofdm`, the number of slots in an epoch.", default=1)
    duration_s: float | None = param(
        "The time that an epoch takes on the air. With `ofdm`, the default is that of its slots. "
        "`speed_kmh` needs it. Without it, `doppler` moves a channel only between epochs.",
        default=None,
        unit="s",
        gt=0,
    )
    lead_s: float = param(
        "How much of that time comes before the epoch's data.", default=0.0, unit="s", ge=0
    )
    sample_rate_hz: float = param(
        "Without `ofdm`, the medium's sample rate, in which steps are counted.",
        default=100e6,
        unit="Hz",
        gt=0,
    )
    snr_db: Decibels = param(
        "Where a moving channel is taken in steps, their error stays below the noise at this SNR.",
        default=20.0,
        unit="dB",
        live=True,
    )
    hold: bool = param("Publish the first channel in every epoch.", default=False)
    epochs: int = param(
        "The number of epochs to publish. With 0, it goes on for as long as the streams need.",
        default=0,
        ge=0,
    )
    batch: int = param(
        "It has no effect: the runtime chooses how many epochs are drawn at once.",
        default=1,
        ge=1,
        le=1024,
        live=True,
    )
    send_paths: bool = param(
        "Also send the array responses of the paths, which some schemes need.",
        default=False,
        live=True,
    )

    roles = Role.CHANNEL_SOURCE
    outputs = (Message("channel", holds=TrueChannel),)

    #: A link sets this once it has itself said how it reads the file.
    is_explained = False

    @property
    def movable(self) -> bool:
        # A model that a script has registered is unknown in any other process.
        return self.model == "file" or model_info(self.model).built_in

    @property
    def has_delays(self) -> bool:
        return self.has_grid or self.delays

    @property
    def epoch_seconds(self) -> float | None:
        return self.duration_s or (self.epoch_slots * self.grid.slot_seconds if self.grid else None)

    @property
    def options(self) -> Options:
        """What a model is asked to draw. A Doppler shift for each epoch becomes a speed."""
        keys = {k: v for k, v in self.parameters.items() if k in Options.__dataclass_fields__}
        if self.doppler is not None:
            one = Options(**keys | {"speed_kmh": 1.0}).doppler_hz
            keys["speed_kmh"] = self.doppler / (self.epoch_seconds or 1) / one
        return Options(**keys)

    @property
    def moves(self) -> bool:
        """Whether the channel changes within an epoch."""
        is_given = self.hold or self.model == "file"
        return bool((self.doppler or self.speed_kmh) and self.epoch_seconds and not is_given)

    def check(self) -> None:
        if self.model == "file" and self.file is None:
            raise ValueError('model = "file" needs a file')
        if not 0 <= self.large_scale[0] <= self.large_scale[1]:
            raise ValueError(f"large_scale = {list(self.large_scale)} needs 0 <= low <= high")
        if self.speed_kmh is not None and not self.epoch_seconds:
            raise ValueError("speed_kmh needs duration_s, the time that an epoch takes on the air")

    def preflight(self) -> None:
        if self.model != "file":
            check_model(model_info(self.model), Options(**self._keywords))
            if not model_info(self.model).native:  # It may lack an extra, or fit other sizes only.
                self.draw(0, 0)
            return
        self.snapshots()
        if not self.is_explained:
            self.opened().warn()
        if self.has_delays:
            first = self.draw(0, 0).multipath()
            if self.grid:
                timed(first, self.grid)
            if self.file_spacing_khz and len(self.opened().channel.shape) != 5:
                warnings.warn(
                    f"channel.file_spacing_khz has no effect: {self.file} has no subcarriers",
                    stacklevel=1,
                )

    def snapshots(self) -> Array:
        """The file's channels, ``(snapshots, users, ms_antennas, bs_antennas)``.

        With delays, the users at some frequencies lie along the one axis. That tells the
        snapshots' number and power, and whether they have changed.
        """
        found = self.opened()
        if self.has_delays:
            if isinstance(stored := found.channel, TapChannel):
                stored = stored.response(self.grid.offsets_hz[[0, -1]] if self.grid else 0)
            return np.ascontiguousarray(stored.reshape(len(stored), -1, *stored.shape[-2:]))
        if found.is_wideband:
            warnings.warn(
                f"{self.file} holds a wideband channel, and this narrowband link takes only the "
                "middle of the band; for all of it, use the flowgraph wideband",
                ReadingWarning,
                stacklevel=1,
            )
        return np.ascontiguousarray(found.at_carrier())

    def opened(self) -> ChannelFile:
        """The file, once it is known to have these numbers of users and antennas."""
        assert self.file
        found = open_channel(self.file, **reading_keys(self.parameters))
        sizes = antenna_count(self.ms_antennas), antenna_count(self.bs_antennas)
        if found.shape[2:] != sizes:
            raise ValueError(
                f"{self.file} has {found.shape[2]} MS and {found.shape[3]} BS antennas, "
                f"but ms_antennas is {sizes[0]} and bs_antennas is {sizes[1]}"
            )
        return found

    def draw(self, seed: int, number: int) -> Channel:
        """The channel that a run with this seed has as that epoch begins, unless it is held."""
        if self.model == "file" and self.has_delays:
            return self._stored_paths.snapshot(number)
        if self.model == "file":
            return Channel(normalize(self._stored[number % len(self._stored)], self.normalize))
        if self.doppler is not None or self.speed_kmh is not None:
            moving, paths = self._fading(seed)
            seconds = number * (self.epoch_seconds or 1)
            if self.has_delays:
                return moving.at(seconds)
            (matrix,) = moving.matrices_at(np.array([seconds]))
            return Channel(matrix if self.moves else normalize(matrix, self.normalize), paths)
        rng = np.random.default_rng(random_key(seed, self.name, number))
        drawn = draw_channel(self.model, rng, **self._keywords)
        if self.has_delays:
            return drawn.multipath().normalized(self.normalize)
        # A user's model may fill the same array again for its next draw.
        matrix = drawn.matrix if model_info(self.model).built_in else np.array(drawn.matrix)
        return Channel(normalize(matrix, self.normalize), drawn.paths)

    def draws(self, seed: int, numbers: Sequence[int], paths: bool = False) -> Channel:
        """:meth:`draw` for several epochs, along a leading axis, with their ``paths`` if asked."""
        if self.model == "file" and not self.has_delays:
            return Channel(normalize(self._stored.take(numbers, 0, mode="wrap"), self.normalize))
        drawn = [self.draw(seed, number) for number in numbers]
        if not self.has_delays:
            return stacked([Channel(each.matrix, each.paths if paths else None) for each in drawn])
        if max(map(self.late_share, drawn)) > NOTABLE_ISI:
            warnings.warn(
                "some channels have paths beyond the prefix, whose ISI the formula leaves out; "
                "a run measures it, and so does a sweep with --ber and run.fuse = false",
                stacklevel=1,
            )
        return stacked(drawn).multipath()

    def late_share(self, channel: Channel) -> float:
        """The part of one draw's power that comes after the grid's prefix, and becomes ISI."""
        grid = self.grid
        return late_share(timed(channel.multipath(), grid), grid) if grid else 0.0

    def fits_prefix(self, seed: int | None = None) -> bool | None:
        """Whether every path of its channels lies within the prefix; None if none can tell.

        Where a model's delays may be longer, the ``seed`` of a run tells which draws it will have.
        """

        def draws_fit(seed: int, count: int) -> bool:
            return not any(self.late_share(self.draw(seed, number)) for number in range(count))

        if self.grid is None:
            return True
        if self.model == "file":
            assert self.file
            stat = self.file.stat()
            reading = (
                repr(self.parameters | {"epochs": 0, "snr_db": 0}),
                stat.st_mtime_ns,
                stat.st_size,
            )
            if reading not in _files_that_fit:
                if len(_files_that_fit) >= _MOST_REMEMBERED:
                    _files_that_fit.clear()
                _files_that_fit[reading] = draws_fit(0, self.opened().shape[0])
            return _files_that_fit[reading]
        bound = model_info(self.model).longest_delay
        if bound and bound(self.options) <= self.grid.echo_seconds:
            return True
        if seed is not None and (count := 1 if self.hold else self.epochs):
            return draws_fit(seed, count)
        return False if bound else None

    def steps(self) -> tuple[int, int, int]:
        """For a moving channel: the steps that an epoch needs, those it gets, and their vectors."""
        seconds, grid = self.epoch_seconds or 0, self.grid
        if grid:
            unit, units = grid.subcarriers, round(seconds / grid.slot_seconds * SLOT_SYMBOLS)
        else:
            unit, units = _SHORTEST_STEP, math.ceil(seconds * self.sample_rate_hz / _SHORTEST_STEP)
        options = self.options
        error = allowed_error(self.snr_db, options.shape)
        needed = steps_needed(options.doppler_hz * seconds, error)
        each = max(1, units // needed, math.ceil(units / MOST_STEPS))
        return needed, max(1, math.ceil(units / each)), each * unit

    def why_not_fused(self, seed: int) -> str | None:
        """Why the medium of this source's channels is no matrix for each subcarrier and step."""
        if self.delays and not self.grid:
            return "its channel has delays, and there is no grid"
        if not (fits := self.fits_prefix(seed)):
            return f"some paths {'may come' if fits is None else 'come'} after the cyclic prefix"
        needed, given, length = self.steps() if self.moves else (0, 0, 0)
        if needed <= given:
            return None
        if self.grid and length == self.grid.subcarriers:
            return "its channel changes too much within a symbol, and that ICI needs the samples"
        return f"its channel changes too much in an epoch to be followed in {given} steps"

    def message_bytes(self, port: str) -> float:
        entries = self.users * antenna_count(self.ms_antennas) * antenna_count(self.bs_antennas)
        flat = 16 * entries * (not self.has_delays)
        if not (self.has_delays or self.moves):
            return flat
        info = None if self.model == "file" else model_info(self.model)
        if info and info.native and info.name != "rayleigh":
            return flat + 56 * self.users * (self.clusters * self.paths if info.has_paths else 480)
        taps = self.clusters if self.has_delays else RAYLEIGH_TERMS
        return flat + 8 * entries * (taps if info and info.native else 24)

    def bytes_held(self, vectors: int, width: int) -> float:
        """The channels that are under way, and what it takes to work one out."""
        arrays = self.bs_antennas, self.ms_antennas
        bs, ms = map(antenna_count, arrays)
        if self.grid is None:
            return _EPOCHS_UNDER_WAY * self._bytes_with_paths + 2 * self._responses_bytes
        # Each cluster's matrix at the nodes that squint needs.
        antennas = sum(sum(grid_of(size)) for size in arrays)
        aperture = self.squint * min(antennas, 1e6) / (4e9 * self.carrier_ghz)
        nodes = squint_nodes(aperture, self.grid.bandwidth_hz)
        clusters = max(24, self.clusters if self.model in ("mmwave", "rayleigh") else 0)
        weighted = 16 * nodes * self._rays * (self.model == "mmwave") * ms * math.isqrt(bs)
        terms = 8 * nodes * clusters * self.users * bs * ms
        return _EPOCHS_UNDER_WAY * self.message_bytes("channel") + terms + weighted

    def start(self) -> None:
        load_design_kernels()
        for kept in _KEPT:  # A file may have changed since an earlier run.
            vars(self).pop(kept, None)

    def work(self) -> None:
        most = 1 if self.has_delays or self.moves else epochs_that_fit(self._bytes_with_paths)
        epochs = claim_epochs(self, most, self.epochs - self.frame.epoch if self.epochs else None)
        publish_batch(self, "channel", [self._message(epoch) for epoch in epochs])
        if epochs.stop == self.epochs:
            self.end()

    def __getstate__(self) -> dict[str, Any]:
        """Without what was read or drawn, which would travel with every task of a sweep."""
        return {key: value for key, value in vars(self).items() if key not in _KEPT}

    @property
    def _rays(self) -> int:
        return self.clusters * self.paths if self.model == "mmwave" else 1

    @property
    def _responses_bytes(self) -> int:
        """The size of the array responses of all paths of a flat channel."""
        antennas = antenna_count(self.bs_antennas) + antenna_count(self.ms_antennas)
        return self.users * self._rays * (16 * antennas + 64)

    @property
    def _bytes_with_paths(self) -> float:
        return self.message_bytes("channel") + self._responses_bytes * self.send_paths

    def _message(self, epoch: int) -> TrueChannel:
        channel = self.draw(self.seed, 0 if self.hold else epoch)
        message: TrueChannel = {}
        if self.has_delays:
            message["multipath"] = channel.multipath().plain()
        else:
            message["matrix"] = channel.matrix
        if self.send_paths and channel.paths:
            message["paths"] = {"bs": channel.paths.bs, "ms": channel.paths.ms}
        if self.moves:
            message["motion"] = motion = self._motion(epoch)
            if not self.has_delays:
                message["multipath"] = self._fading(self.seed)[0].at(motion["time"]).plain()
        return message

    def _motion(self, epoch: int) -> Motion:
        seconds, grid, (_, steps, length) = self.epoch_seconds or 0, self.grid, self.steps()
        rate = grid.slot_elements / grid.slot_seconds if grid else self.sample_rate_hz
        ends = np.minimum(np.arange(steps + 1) * length / rate, seconds)
        return {
            "time": epoch * seconds,
            "seconds": seconds,
            "lead_seconds": self.lead_s,
            "instants": (ends[:-1] + ends[1:]) / 2,
            "step_vectors": length,
        }

    def _fading(self, seed: int) -> tuple[Multipath, Any]:
        """The one channel of a run at time 0, and the responses of its paths if it is flat."""
        if vars(self).get("_moving", (None,))[0] != seed:
            rng = np.random.default_rng(random_key(seed, self.name, "fading"))
            if self.has_delays:
                moving, paths = draw_channel(self.model, rng, **self._keywords).multipath(), None
            else:
                keywords = {k: v for k, v in self._keywords.items() if k != "draws"}
                fading = FadingChannel(self.model, rng, self.options.doppler_hz, **keywords)
                moving, paths = fading.moving, fading.paths
            if self.has_delays or self.moves:  # by its paths' power, which is the same at all times
                moving = moving.normalized(self.normalize)
            self._moving = seed, moving, paths
        return self._moving[1:]

    @cached_property
    def _keywords(self) -> dict[str, Any]:
        """Those of `draw_channel`. A flat channel has no use for some of them."""
        unused = () if self.has_delays else ("delay_spread_ns", "squint", "speed_kmh")
        return {key: value for key, value in vars(self.options).items() if key not in unused}

    @cached_property
    def _stored(self) -> Array:
        return self.snapshots()

    @cached_property
    def _stored_paths(self) -> StoredChannel:
        assert self.file
        reading = self.normalize, self.grid, self.file_spacing_khz
        return StoredChannel(self.opened(), self.file, *reading)


_KEPT = ("_stored", "_stored_paths", "_moving")
