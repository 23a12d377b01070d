"""A user's own channel, from whichever kind of file holds it."""

import os
import time
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...formats.arrays import Contents, Variable, check_size, format_shape, open_arrays
from ..channels import TapChannel
from .alternatives import offer
from .axes import Axes, Layout, parse_axes
from .choosing import choose_variable
from .impulses import delays_beside, impulse_response, named_response
from .layouts import Reading, checked_against_values, describe, given_reading, inferred_reading
from .ports import between_ports

# File times tick coarsely, so a file this young could change again and keep its stamp.
_SETTLING_SECONDS = 2.0
_TOUCHSTONE = parse_axes("subcarriers,ms,bs")


class ReadingWarning(UserWarning):
    """A doubt about how a channel file was read, or what was left out of it."""


@dataclass(frozen=True, eq=False)
class ChannelFile:
    """A file's channel, and how it was read. Get one from ``open_channel``.

    Attributes:
        channel: The ``TapChannel`` of an impulse response, or else a read-only array:
            ``(snapshots, users, ms, bs)``, or ``(snapshots, subcarriers, users, ms, bs)``.
        offsets_hz: The subcarriers' distances from the middle of the band, if the file states them.
        notes: What is doubtful about the reading.
    """

    path: Path
    channel: NDArray[np.complex128] | TapChannel
    offsets_hz: NDArray[np.float64] | None
    notes: tuple[str, ...]
    _variable: str
    _stored_shape: tuple[int, ...]
    _reading: Reading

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
            "paths": layout["paths"] if has_paths else None,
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
) -> ChannelFile:
    """Read a channel from a NumPy, MATLAB, Octave, HDF5, Touchstone or CSV file.

    ``users`` splits a stacked matrix, and must agree with a file that has an axis of users.
    ``variable`` picks one of several arrays. ``axes`` names the stored axes in order, such as
    ``"ms,bs,users"``. Where one is needed, the ValueError says so. Doubts are left in ``notes``.

    The result is shared with later calls while the file is unchanged, so asking for its sizes
    and then for its contents costs one reading.
    """
    if users is not None and users < 1:
        raise ValueError(f"link.users = {users} must be at least 1")
    status = os.stat(path)
    stamp = (status.st_dev, status.st_ino, status.st_size, status.st_ctime_ns)
    read = _read if time.time() - status.st_ctime > _SETTLING_SECONDS else _read.__wrapped__
    return read(Path(path), stamp, users, variable or None, parse_axes(axes) if axes else None)


def read_channel(
    path: str | os.PathLike[str],
    *,
    users: int | None = None,
    variable: str | None = None,
    axes: str | Sequence[str] | None = None,
) -> NDArray[np.complex128]:
    """The H of ``open_channel``, ``(snapshots, users, ms_antennas, bs_antennas)``, with warnings.

    Several subcarriers get an axis after the snapshots. Of an impulse response this is the
    response at the carrier. The array is finite and read-only.
    """
    file = open_channel(path, users=users, variable=variable, axes=axes)
    file.warn()
    if isinstance(file.channel, TapChannel):
        warnings.warn(
            f"{path}: taking the response at the carrier; open_channel gives the paths",
            stacklevel=2,
        )
        return file.at_carrier()
    return file.channel


@lru_cache(maxsize=1)
def _read(
    path: Path, _stamp: tuple[int, ...], users: int | None, name: str | None, axes: Axes | None
) -> ChannelFile:
    with open_arrays(path, name or "") as contents:
        if contents.frequencies is None:
            variable, doubt = choose_variable(contents, name)
        else:
            variable, doubt = between_ports(contents.variables[0], name), None
            axes, users = axes or _TOUCHSTONE, _sharing_ports(variable, users)
        response, delays = impulse_response(variable, contents), delays_beside(variable, contents)
        if delays and not response and axes and "paths" in axes:
            named = Layout.named(variable.shape, axes, matlab=contents.matlab)
            response = named_response(variable, delays, named)
        if response:
            variable, doubt = response.gains, None
            axes = axes or response.customary_axes()
        check_size(variable.shape)
        if axes:
            reading = given_reading(variable, axes, users, matlab=contents.matlab)
        else:
            reading = inferred_reading(variable, users, matlab=contents.matlab, delays=delays)
        layout = reading.layout
        _check_paths(layout.axes, variable, response.delays if response else None)
        array = variable.read()
        _check_finite(array, variable, contents.matlab)
        reading = reading if axes else checked_against_values(reading, variable, array)
        notes = [doubt, reading.warning]
        channel: NDArray[np.complex128] | TapChannel
        if response:
            channel, note = response.taps(layout, array)
            notes += note, _direction_doubt(reading)
        else:
            arranged = layout.arrange(array)
            kept = arranged if layout["subcarriers"] > 1 else arranged[:, 0]
            channel = np.ascontiguousarray(kept, np.complex128)
            channel.flags.writeable = False
        notes.append(_empty_parts(channel))
        given = tuple(note for note in notes if note)
        offsets = _offsets(contents) if layout["subcarriers"] > 1 else None
        return ChannelFile(path, channel, offsets, given, variable.name, variable.shape, reading)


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


def _direction_doubt(reading: Reading) -> str | None:
    layout = reading.layout
    if layout["ms"] <= layout["bs"]:
        return None
    swapped = ",".join({"ms": "bs", "bs": "ms"}.get(axis, axis) for axis in layout.axes)
    return (
        f"each MS has {layout['ms']} antennas and the BS {layout['bs']}; "
        f'if the file holds an uplink, set channel.axes = "{swapped}"'
    )


def _check_paths(axes: Axes, gains: Variable, delays: Variable | None) -> None:
    named = f'channel.axes = "{",".join(axes)}"'
    if delays and ("paths" not in axes or "subcarriers" in axes):
        raise ValueError(
            f"{gains.name} and {delays.name} are an impulse response, "
            f"so {named} needs paths, and no subcarriers"
        )
    if "paths" in axes and not delays:
        raise ValueError(
            f"{named} has paths, but the file has no delays for them; "
            "save an array named tau or delay beside the gains, with one for each path"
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
