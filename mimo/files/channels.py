"""A user's own channel, from whichever kind of file holds it."""

import os
import time
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...formats.arrays import Contents, Variable, check_size, format_shape, open_arrays
from ..arrays import ArraySize
from ..channels import TapChannel
from .alternatives import offer
from .antennas import renumbered
from .axes import Layout, parse_axes
from .choosing import choose_variable
from .impulses import ImpulseResponse, delays_beside, impulse_response, named_response
from .keys import AntennaOrder, DelayUnit, ReadingKeys, reading_keys
from .layouts import Reading, describe, given_reading, inferred_reading
from .s_parameters import between_ports
from .sampled_taps import RATE, band_or_taps_doubt, tap_channel

# File times tick coarsely, so a file this young could change again and keep its stamp.
_SETTLING_SECONDS = 2.0
_TOUCHSTONE = parse_axes("subcarriers,ms,bs")


class ReadingWarning(UserWarning):
    """A doubt about how a channel file was read, or what was left out of it."""


@dataclass(frozen=True, eq=False)
class ChannelFile:
    """A file's channel, and how it was read. Get one from ``open_channel``.

    Attributes:
        channel: The ``TapChannel`` of paths or of sampled taps, or else a read-only array:
            ``(snapshots, users, ms, bs)``, or ``(snapshots, subcarriers, users, ms, bs)``.
        offsets_hz: The subcarriers' distances from the middle of the band, if the file states them.
            For sampled taps, they are the frequencies of their DFT.
        notes: What is doubtful about the reading.
        tap_rate_hz: The rate of sampled taps, which is the widest band that they describe.
    """

    path: Path
    channel: NDArray[np.complex128] | TapChannel
    offsets_hz: NDArray[np.float64] | None
    notes: tuple[str, ...]
    _variable: str
    _stored_shape: tuple[int, ...]
    _reading: Reading
    tap_rate_hz: float | None = None

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """The numbers of snapshots, users, MS antennas and BS antennas."""
        layout = self._reading.layout
        return layout["snapshots"], layout["users"], layout["ms"], layout["bs"]

    @property
    def is_wideband(self) -> bool:
        return isinstance(self.channel, TapChannel) or self.channel.ndim == 5

    def at_carrier(self) -> NDArray[np.complex128]:
        """``(snapshots, users, ms, bs)``: of a wideband channel, the middle of its band."""
        if isinstance(self.channel, TapChannel):
            return self.channel.matrix
        return self.channel[:, self.channel.shape[1] // 2] if self.is_wideband else self.channel

    def warn(self) -> None:
        """Give the notes as warnings."""
        for note in self.notes:
            warnings.warn(f"{self.path}: {note}", ReadingWarning, stacklevel=1)

    def summary(self) -> dict[str, Any]:
        """The reading as plain data, with the ``channel.axes`` of the plausible others."""
        layout = self._reading.layout
        has_paths = isinstance(self.channel, TapChannel)
        return {
            "path": str(self.path),
            "variable": self._variable or None,
            "shape": list(self._stored_shape),
            "axes": str(layout),
            **dict(
                zip(("snapshots", "users", "ms_antennas", "bs_antennas"), self.shape, strict=True)
            ),
            "subcarriers": None if has_paths else layout["subcarriers"],
            "paths": layout["paths"] if "paths" in layout.axes else None,
            "taps": layout["taps"] if "taps" in layout.axes else None,
            "other_axes": list(map(str, self._reading.others)),
            "notes": list(self.notes),
            "description": self._description(),
        }

    def _description(self) -> str:
        layout, others = self._reading.layout, self._reading.others
        text = f"{self.path}: {describe(layout)}. "
        text += f"Its {format_shape(self._stored_shape)} array {self._variable}".rstrip()
        text += f' was read as channel.axes = "{layout}"'
        return (
            text + f"; it could also be {offer(others[:3])}" * bool(others and not self.notes) + "."
        )


def open_channel(
    path: str | os.PathLike[str],
    *,
    users: int | None = None,
    variable: str | None = None,
    axes: str | Sequence[str] | None = None,
    tap_rate_mhz: float | None = None,
    delay_unit: DelayUnit = "s",
    antenna_order: AntennaOrder | None = None,
    bs_antennas: ArraySize | None = None,
    ms_antennas: ArraySize | None = None,
    polarization: str = "single",
) -> ChannelFile:
    """Read a channel from a NumPy, MATLAB, Octave, HDF5, Touchstone or CSV file.

    ``users`` splits a stacked matrix, and must agree with a file that has an axis of users.
    ``variable`` picks one of several arrays. ``axes`` names the stored axes in order, such as
    ``"ms,bs,users"``. Where one is needed, the ValueError says so. Doubts are left in ``notes``.

    The others are a flowgraph's keys too. ``tap_rate_mhz`` is the rate of sampled taps, and
    ``delay_unit`` the unit of paths' delays: ``"s"``, ``"us"`` or ``"ns"``. With
    ``antenna_order="columns"``, the file counts down each column of the planar arrays
    ``bs_antennas`` and ``ms_antennas``, which are ``(rows, columns)``. With
    ``polarization="dual"``, it does so for one polarization after the other.

    The result is shared with later calls while the file is unchanged, so asking for its sizes
    and then for its contents costs one reading.
    """
    asked = ReadingKeys.checked(**reading_keys(locals()))
    status = os.stat(path)
    times = status.st_ctime_ns, status.st_mtime_ns  # On Windows, the first is that of its creation.
    stamp = (status.st_dev, status.st_ino, status.st_size, *times)
    read = _read if time.time() - max(times) / 1e9 > _SETTLING_SECONDS else _read.__wrapped__
    # The arrays' shapes are often known only after a first reading, and need no second one.
    found = read(Path(path), stamp, replace(asked, bs_antennas=None, ms_antennas=None))
    return _in_own_order(found, asked)


def read_channel(
    path: str | os.PathLike[str],
    *,
    users: int | None = None,
    variable: str | None = None,
    axes: str | Sequence[str] | None = None,
    **keys: Any,
) -> NDArray[np.complex128]:
    """The H of ``open_channel``, ``(snapshots, users, ms_antennas, bs_antennas)``, with warnings.

    Several subcarriers get an axis after the snapshots. Of an impulse response this is the
    response at the carrier. The array is finite and read-only. ``keys`` go to ``open_channel``.
    """
    file = open_channel(path, users=users, variable=variable, axes=axes, **keys)
    file.warn()
    if isinstance(file.channel, TapChannel):
        warnings.warn(
            f"{path}: taking the response at the carrier; open_channel gives the paths",
            stacklevel=2,
        )
        return file.at_carrier()
    return file.channel


@lru_cache(maxsize=1)
def _in_own_order(file: ChannelFile, keys: ReadingKeys) -> ChannelFile:
    channel, note = renumbered(file.channel, file._reading.layout, keys)
    if channel is file.channel and not note:
        return file
    return replace(file, channel=channel, notes=file.notes + ((note,) if note else ()))


@lru_cache(maxsize=1)
def _read(path: Path, _stamp: tuple[int, ...], keys: ReadingKeys) -> ChannelFile:
    with open_arrays(path, keys.variable or "") as contents:
        if contents.frequencies is None:
            variable, doubt = choose_variable(contents, keys.variable)
        else:
            variable, doubt = between_ports(contents.variables[0], keys.variable), None
            users = _sharing_ports(variable, keys.users)
            keys = replace(keys, axes=keys.axes or _TOUCHSTONE, users=users)
        variable, response, reading = _stated(variable, contents, keys)
        check_size(variable.shape)
        array = (response.gains if response else variable).read()
        _check_finite(array, variable, contents.matlab)
        if reading is None:
            delays = delays_beside(variable, contents)
            reading = inferred_reading(variable, array, keys, matlab=contents.matlab, delays=delays)
        layout = reading.layout
        notes = [None if response else doubt, reading.warning, *_idle_keys(layout, keys)]
        notes += contents.notes
        notes.append(band_or_taps_doubt(variable, layout, array, is_given=bool(keys.axes)))
        channel: NDArray[np.complex128] | TapChannel
        offsets, rate = _offsets(contents) if layout["subcarriers"] > 1 else None, None
        if response:
            channel, note = response.taps(layout, array, keys.delay_unit)
            notes += note, _direction_doubt(layout)
        elif "taps" in layout.axes:
            if keys.tap_rate_mhz is None:
                raise ValueError(f'channel.axes = "{layout}" has taps, so also set {RATE}')
            rate = 1e6 * keys.tap_rate_mhz
            channel = tap_channel(layout, array, rate)
            offsets = np.fft.fftshift(np.fft.fftfreq(layout["taps"], 1 / rate)).astype(np.float64)
        else:
            arranged = layout.arrange(array)
            kept = arranged if layout["subcarriers"] > 1 else arranged[:, 0]
            channel = np.ascontiguousarray(kept, np.complex128)
            channel.flags.writeable = False
        given = tuple(note for note in (*notes, _empty_parts(channel)) if note)
        stored = variable.name, variable.shape
        return ChannelFile(path, channel, offsets, given, *stored, reading, rate)


def _stated(
    variable: Variable, contents: Contents, keys: ReadingKeys
) -> tuple[Variable, ImpulseResponse | None, Reading | None]:
    """The array, its delays, and the reading that ``channel.axes`` or those delays settle."""
    axes, users = keys.axes, keys.users
    if response := impulse_response(variable, contents):
        variable, users = response.gains, users or response.users
        axes = axes or response.customary_axes()
    if not axes:
        return variable, None, None
    layout = Layout.named(variable.shape, axes, matlab=contents.matlab)
    if not response and "paths" in layout.axes:
        delays = delays_beside(replace(variable, shape=layout.shape), contents)
        response = named_response(variable, delays, layout) if delays else None
    reading = given_reading(variable, layout, users)
    _check_paths(layout, variable, response.delays if response else None)
    return variable, response, reading


def _idle_keys(layout: Layout, keys: ReadingKeys) -> list[str]:
    needs = {"tap_rate_mhz": "taps", "delay_unit": "paths"}
    return [
        f'channel.{key} has no effect: read as "{layout}", the file has no {axis}'
        for key, axis in needs.items()
        if getattr(keys, key) != getattr(ReadingKeys(), key) and axis not in layout.axes
    ]


def _sharing_ports(scattering: Variable, users: int | None) -> int:
    if users is None and (ports := scattering.shape[1]) > 1:
        raise ValueError(f"set link.users to say how many users share the {ports} MS ports")
    return users or 1


def _offsets(contents: Contents) -> NDArray[np.float64] | None:
    if (frequencies := contents.frequencies) is None:
        return None
    return np.asarray(frequencies - (frequencies.min() + frequencies.max()) / 2, np.float64)


def _empty_parts(channel: NDArray[Any] | TapChannel) -> str | None:
    """A note on zeros, as a file that was never filled has, or a user whom no ray reaches."""
    values = channel.gains.swapaxes(1, 2) if isinstance(channel, TapChannel) else channel
    heard = np.asarray(values.any(axis=(*range(1, values.ndim - 3), -2, -1)))
    if empty := int((~heard.any(axis=1)).sum()):
        return f"{empty} of its {len(heard)} snapshots are all zero, and count with a rate of 0"
    if unheard := int((~heard).any(axis=0).sum()):
        return f"{unheard} of its {heard.shape[1]} users have a channel of zeros in some snapshot"
    return None


def _direction_doubt(layout: Layout) -> str | None:
    if layout["ms"] <= layout["bs"]:
        return None
    return (
        f"each MS has {layout['ms']} antennas and the BS {layout['bs']}; "
        f'if the file holds an uplink, set channel.axes = "{layout.reversed()}"'
    )


def _check_paths(layout: Layout, gains: Variable, delays: Variable | None) -> None:
    axes, named = layout.axes, f'channel.axes = "{layout}"'
    if delays and ("paths" not in axes or "subcarriers" in axes):
        raise ValueError(
            f"{gains.name} and {delays.name} are an impulse response, "
            f"so {named} needs paths, and no subcarriers"
        )
    if "paths" in axes and not delays:
        raise ValueError(
            f"{named} has paths, but the file has no delays for them; "
            "save an array named tau or delay beside the gains, with one for each path, "
            "or name that axis taps if they are evenly spaced"
        )


def _check_finite(array: NDArray[Any], variable: Variable, matlab: bool) -> None:
    bad = ~np.isfinite(array)
    if not bad.any():
        return
    index = np.unravel_index(bad.argmax(), bad.shape)
    if matlab:
        numbers, cell = [str(i + 1) for i in index], variable.cell_axes
        place = f"{{{','.join(numbers[:cell])}}}" * bool(cell) + f"({','.join(numbers[cell:])})"
    else:
        place = f"[{', '.join(map(str, index))}]"
    raise ValueError(
        f"entry {variable.name}{place} is {'NaN' if np.isnan(array[index]) else 'infinite'}, "
        f"and a channel must be finite ({bad.sum()} of {bad.size} entries are not)"
    )
