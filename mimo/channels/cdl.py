"""The clustered delay lines CDL-A to CDL-E of 3GPP TR 38.901, section 7.7.1.

The two tables beside this file are the standard's, as Sionna (Apache-2.0, NVIDIA) has them.
Both arrays face along the x axis, with their rows horizontal.
"""

import csv
import math
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..matrices import Complex, Mask, Real
from .options import SECTORS_DEG, Options
from .rays import RayChannel

#: The rays' angles about their cluster's, in units of its spread (table 7.5-3).
_OFFSETS = np.outer(
    [0.0447, 0.1413, 0.2492, 0.3715, 0.5129, 0.6797, 0.8844, 1.1481, 1.5195, 2.1551], [1, -1]
).ravel()

#: The vertical and horizontal field of each antenna at one place, by the number of polarizations.
#: A dual BS has slants of ±45°, and a dual MS of 0° and 90°.
_BS_FIELDS = {1: np.array([[1.0, 0.0]]), 2: np.array([[1.0, 1.0], [1.0, -1.0]]) / math.sqrt(2)}
_MS_FIELDS = {1: np.array([[1.0, 0.0]]), 2: np.eye(2)}


class _Profile(NamedTuple):
    """One model. Angles and spreads are in degrees, in the order AoD, AoA, ZoD, ZoA."""

    specular: Mask
    delays: Real
    powers: Real
    angles: Real
    spreads: Real
    cross_polarization: float


def draw(letter: str, rng: np.random.Generator, options: Options) -> RayChannel:
    """CDL-``letter``. Each user has phases, a coupling of rays and a heading of its own."""
    profile = _profile(letter)
    draws = [_draw_one(profile, rng, options) for _ in range(options.count)]
    gains, departures, arrivals, shifts = map(np.stack, zip(*draws, strict=True))
    delays = np.tile(1e-9 * options.delay_spread_ns * profile.delays, (*gains.shape[:2], 1))
    channel = RayChannel.from_first_antennas(gains, delays, departures, arrivals, shifts, options)
    return channel[options.kept]


def longest_delay(letter: str, options: Options) -> float:
    """The last cluster's delay, in seconds."""
    return 1e-9 * options.delay_spread_ns * float(_profile(letter).delays.max())


def element_gain_db(azimuth_deg: Real, zenith_deg: Real) -> Real:
    """The pattern of table 7.3-1: 8 dBi, 65° wide in both planes, and 30 dB lower at the back."""
    azimuth = (azimuth_deg + 180) % 360 - 180
    loss = np.minimum(12 * ((zenith_deg - 90) / 65) ** 2, 30) + 12 * (azimuth / 65) ** 2
    gain: Real = 8 - np.minimum(loss, 30)
    return gain


def _draw_one(
    profile: _Profile, rng: np.random.Generator, options: Options
) -> tuple[Complex, Real, Real, Real]:
    users, shape = options.users, (options.users, len(profile.delays), len(_OFFSETS))
    fading = np.sqrt(rng.uniform(*options.large_scale, (users, 1, 1)))
    offsets = rng.permuted(np.broadcast_to(_OFFSETS, (4, *shape)), axis=-1)
    offsets *= profile.spreads[:, None, None, None] * ~profile.specular[:, None]
    angles = profile.angles[:, None, :, None] + offsets
    means = rng.uniform(-1, 1, (2, users)) * np.array(SECTORS_DEG)[:, None]
    if options.directions == "sector":  # the translation of section 7.7.5.1, in azimuth
        table = np.angle(np.exp(1j * np.radians(profile.angles[:2])) @ profile.powers, deg=True)
        angles[:2] += (means - table[:, None])[..., None, None]
    heading = rng.uniform(-np.pi, np.pi, (users, 1, 1))

    shares = np.where(profile.specular[:, None], np.arange(shape[2]) == 0, 1 / shape[2])
    amplitudes = fading * np.sqrt(profile.powers[:, None] * shares)
    if options.element == "38.901":
        amplitudes = amplitudes * 10 ** (element_gain_db(angles[0], angles[2]) / 20)
    gains = amplitudes[..., None, None] * _coupling(profile, rng, shape, options.polarizations)

    azimuths, zeniths = np.radians(angles[:2]), np.radians(angles[2:])
    level = np.sin(zeniths)
    departures, arrivals = np.pi * np.stack([level * np.sin(azimuths), np.cos(zeniths)], axis=-1)
    shifts = options.doppler_hz * level[1] * np.cos(azimuths[1] - heading)
    return gains, departures, arrivals, shifts


def _coupling(
    profile: _Profile, rng: np.random.Generator, shape: tuple[int, ...], count: int
) -> Complex:
    """Each ray's gains ``(*shape, count, count)`` from the BS's polarizations to the MS's."""
    phases: Complex = np.exp(1j * rng.uniform(-np.pi, np.pi, (*shape, count, count)))
    if count == 1:
        return phases
    cross = profile.cross_polarization
    scattered = phases * np.array([[1, cross], [cross, 1]])
    direct = phases[..., :1, :1] * np.diag([1, -1])
    fields = np.where(profile.specular[:, None, None, None], direct, scattered)
    coupling: Complex = _MS_FIELDS[count] @ fields @ _BS_FIELDS[count].T
    return coupling


@cache
def _profile(letter: str) -> _Profile:
    def columns(name: str) -> Real:
        with Path(__file__).with_name(name).open(encoding="utf-8", newline="") as file:
            return np.array([row[1:] for row in csv.reader(file) if row[0] == letter], float).T

    specular, delays, powers_db, *angles = columns("cdl-clusters.csv")
    *spreads, xpr_db = columns("cdl-spreads.csv")[:, 0]
    powers = 10 ** (powers_db / 10)
    return _Profile(
        specular > 0,
        delays,
        powers / powers.sum(),
        np.array(angles),
        np.array(spreads),
        10 ** (-xpr_db / 20),
    )
