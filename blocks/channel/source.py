"""Where each epoch's channel comes from."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, cast

import numpy as np

from ...mimo.arrays import antenna_count
from ...mimo.channels import Channel, Paths, draw_channel, model_info, normalize
from ...mimo.channels.fading import FadingChannel
from ...mimo.files import ChannelFile, open_channel
from ...mimo.files.channels import ReadingWarning
from ...mimo.files.keys import AntennaOrder, DelayUnit, reading_keys
from ...runtime import Block, Message, param
from ...runtime.authoring.batches import epochs_ahead
from ...runtime.authoring.block import random_key
from ...runtime.stream.frames import Array
from ..messages import CHANNEL
from ..parameter_types import (
    ArraySize,
    Carrier,
    ChannelModel,
    Count,
    Directions,
    Doppler,
    Element,
    Normalization,
    Polarization,
)
from ..roles import Role
from ..spans import publish_epochs

# About so many epochs' channels have left the queues, and are still in use.
_EPOCHS_UNDER_WAY = 9


class ChannelSource(Block, name="channel_source"):
    """Publishes a channel for each epoch: drawn from a model, or a file's snapshots in turn."""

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
    hold: bool = param("Publish the first channel in every epoch.", default=False)
    epochs: int = param(
        "The number of epochs to publish. With 0, it goes on for as long as the streams need.",
        default=0,
        ge=0,
    )
    batch: int = param(
        "Draw up to this many epochs ahead, and send them together.",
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
    outputs = (Message("channel", holds=CHANNEL),)

    #: A link sets this once it has itself said how it reads the file.
    is_explained = False

    _stored = cast("Array | None", None)
    _fading = cast("tuple[int, FadingChannel] | None", None)

    @property
    def movable(self) -> bool:
        # A model that a script has registered is unknown in any other process.
        return self.model == "file" or model_info(self.model).built_in

    def check(self) -> None:
        if self.model == "file" and self.file is None:
            raise ValueError('model = "file" needs a file')
        if not 0 <= self.large_scale[0] <= self.large_scale[1]:
            raise ValueError(f"large_scale = {list(self.large_scale)} needs 0 <= low <= high")

    def preflight(self) -> None:
        if self.model == "file":
            self.snapshots()
            if not self.is_explained:
                self.opened().warn()
        elif not model_info(self.model).native:  # It may lack an extra, or fit other sizes only.
            self.draw(0, 0)

    def snapshots(self) -> Array:
        """The file's channels as stored, ``(snapshots, users, ms_antennas, bs_antennas)``."""
        found = self.opened()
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
        """The channel that a run with this seed has in epoch ``number``, unless it holds one."""
        if self.model == "file":
            stored = self.snapshots() if self._stored is None else self._stored
            return Channel(normalize(stored[number % len(stored)], self.normalize))
        sizes = ("users", "bs_antennas", "ms_antennas")
        geometry = ("clusters", "paths", "spread_deg", "large_scale", "elevation_from")
        standard = ("carrier_ghz", "element", "polarization", "directions")
        options = {key: getattr(self, key) for key in (*sizes, *geometry, *standard)}
        if self.doppler is None:
            rng = np.random.default_rng(random_key(seed, self.name, number))
            drawn = draw_channel(self.model, rng, **options)
        else:
            if self._fading is None or self._fading[0] != seed:
                rng = np.random.default_rng(random_key(seed, self.name, "fading"))
                self._fading = seed, FadingChannel(self.model, rng, self.doppler, **options)
            drawn = self._fading[1].at(number)
        # A user's model may fill the same array again for its next draw.
        matrix = drawn.matrix if model_info(self.model).built_in else np.array(drawn.matrix)
        return Channel(normalize(matrix, self.normalize), drawn.paths)

    def draws(self, seed: int, numbers: Sequence[int], paths: bool = False) -> Channel:
        """:meth:`draw` for several epochs, along a leading axis, with their ``paths`` if asked."""
        if self.model == "file":
            stored = self._stored = self.snapshots() if self._stored is None else self._stored
            return Channel(normalize(stored.take(numbers, axis=0, mode="wrap"), self.normalize))
        drawn = [self.draw(seed, number) for number in numbers]
        each = [channel.paths for channel in drawn if paths and channel.paths]
        joined = Paths([path.bs for path in each], [path.ms for path in each]) if each else None
        return Channel(np.stack([channel.matrix for channel in drawn]), joined)

    def message_bytes(self, port: str) -> float:
        return 16 * self.users * antenna_count(self.ms_antennas) * antenna_count(self.bs_antennas)

    def bytes_held(self, vectors: int, width: int) -> float:
        """The channels that are under way, and the responses of the paths of one draw."""
        sides = antenna_count(self.bs_antennas) + antenna_count(self.ms_antennas)
        paths = self.clusters * self.paths if self.model == "mmwave" else 1
        responses = self.users * paths * (16 * sides + 64)
        message = self.message_bytes("channel") + responses * self.send_paths
        return (_EPOCHS_UNDER_WAY + self.batch) * message + 2 * responses

    def start(self) -> None:
        self._stored = self.snapshots() if self.model == "file" else None
        self._sent = 0

    def work(self) -> None:
        epoch = self.frame.epoch
        if epoch >= self._sent:
            most = min(self.batch, self.epochs - epoch) if self.epochs else self.batch
            self._sent = epoch + epochs_ahead(self, most)
            messages = [self._message(number) for number in range(epoch, self._sent)]
            publish_epochs(self, "channel", messages)
        if epoch + 1 == self.epochs:
            self.end()

    def _message(self, epoch: int) -> dict[str, Any]:
        channel = self.draw(self.seed, 0 if self.hold else epoch)
        message: dict[str, Any] = {"matrix": channel.matrix}
        if self.send_paths and channel.paths:
            message["paths"] = {"bs": channel.paths.bs, "ms": channel.paths.ms}
        return message
