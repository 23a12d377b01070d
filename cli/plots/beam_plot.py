"""Users' beams: a linear array's over azimuth, and a planar array's over both angles."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase

from ...mimo.arrays import ArraySize, beam_pattern, grid
from ...mimo.matrices import Complex, Real

MOST_USERS = 16
_RANGE_DB = 20


def user_colour(user: int) -> Any:
    return colormaps["tab20"](2 * user % 20 + user // 10 % 2)


class Beams(NamedTuple):
    """The ``weights`` ``(users, antennas, streams)`` of one end of the link, and its array."""

    title: str
    size: ArraySize
    polarization: str
    weights: Complex

    @property
    def is_planar(self) -> bool:
        return grid(self.size)[0] > 1


def bs_beams(rf: Complex, baseband: Complex, users: int) -> Complex:
    """Each user's columns of F·B, ``(users, antennas, streams)``."""
    return np.stack(np.split(rf @ baseband, users, axis=1))


def draw_lanes(axes: Axes, beams: Beams, users: Sequence[int]) -> None:
    """A lane for each of the ``users``: its gain towards each azimuth, over all its streams."""
    degrees = np.linspace(-90, 90, 1441)
    decibels = _gains_db(beams, users, degrees, 0.0).T
    peak = max(decibels.max(), 0.0)
    for lane, height in enumerate(np.clip(1 + (decibels - peak) / _RANGE_DB, 0, 1)):
        floor, user = lane + 0.5, users[lane]
        axes.fill_between(degrees, floor, floor - 0.95 * height, color=user_colour(user), lw=0.4)
    axes.set(xlim=(-90, 90), xticks=range(-90, 91, 30), xlabel="Azimuth (°)")
    axes.set(ylim=(len(users) - 0.5, -0.5), yticks=range(len(users)), yticklabels=users)
    axes.set_ylabel(f"User; each lane spans {_RANGE_DB} dB")
    axes.set_title(f"{beams.title}, peak {peak:.0f} dB", fontsize="medium")


def draw_maps(part: FigureBase, beams: Beams, users: Sequence[int], across: int) -> None:
    """A map for each of the ``users``: its gain in each direction, over all its streams."""
    weights = beams.weights[list(users)]
    # A lobe is about 100° over the number of antennas along a side, and gets three points.
    degrees = np.linspace(-90, 90, min(max(6 * max(grid(beams.size)), 120), 720) + 1)
    decibels = np.stack([_gains_db(beams, users, degrees, up) for up in degrees])
    peak, edge = max(decibels.max(), 0.0), 90 + (degrees[1] - degrees[0]) / 2
    across = min(across, len(weights))
    panels = part.subplots(math.ceil(len(weights) / across), across, squeeze=False)
    ticks = range(-60, 61, 60)
    for place, axes in enumerate(panels.flat):
        if place >= len(weights):
            axes.remove()
            continue
        image = axes.imshow(
            decibels[..., place],
            origin="lower",
            extent=(-edge, edge, -edge, edge),
            vmin=peak - _RANGE_DB,
            vmax=peak,
            cmap="magma",
        )
        first, last = place % across == 0, place + across >= len(weights)
        axes.set(xticks=ticks, xlabel="Azimuth (°)" * last)
        axes.set(yticks=ticks, ylabel="Elevation (°)" * first)
        axes.tick_params(labelleft=first, labelbottom=last)
        off = "" if weights[place].any() else ", off"
        axes.set_title(f"User {users[place]}{off}", fontsize="medium")
    shown = list(panels.flat[: len(weights)])
    part.colorbar(image, ax=shown, label=f"{beams.title} (dB)", pad=0.015, aspect=14 * len(panels))


def _gains_db(beams: Beams, users: Sequence[int], azimuths: Real, elevation: float) -> Real:
    """Each user's gain over one antenna that radiates the same power, ``(azimuths, users)``."""
    weights, angles = beams.weights[list(users)], (np.radians(azimuths), np.radians(elevation))
    gains = beam_pattern(beams.size, np.hstack(list(weights)), *angles, beams.polarization)
    powers = (np.abs(weights) ** 2).sum(axis=(1, 2))
    shares = gains.reshape(len(azimuths), len(users), -1).sum(axis=-1) / np.where(powers, powers, 1)
    return np.asarray(10 * np.log10(np.maximum(shares, 1e-9)))
