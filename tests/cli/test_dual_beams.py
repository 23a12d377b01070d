"""The beams of crossed pairs point where the channel's paths lie."""

import base64

import numpy as np
import pytest

from hybd import flowgraphs, mimo
from hybd.cli import plots
from hybd.cli.scope import link
from hybd.mimo.channels import cdl
from hybd.mimo.channels.options import Options
from hybd.runtime.authoring.block import random_key

# The line of sight of CDL-E leaves at a zenith angle of 99.6° (TR 38.901, table 7.7.1-5).
ELEVATION = -9.6


def line_of_sight(azimuth, rows, pairs):
    """One user's channel from ±45° pairs that are half a wavelength apart, to one antenna."""
    across, up = np.radians([azimuth, ELEVATION * (rows > 1)])
    row, pair, slant = np.indices((rows, pairs, 2)).reshape(3, -1)
    phases = np.pi * (pair * np.sin(across) * np.cos(up) + row * np.sin(up)) + 2.0 * slant
    return np.exp(-1j * phases)[None, None]


def peak_of_map(axes):
    (image,) = axes.images
    gains, (left, right, bottom, top) = image.get_array(), image.get_extent()
    up, across = (np.array(np.unravel_index(gains.argmax(), gains.shape)) + 0.5) / gains.shape
    return left + across * (right - left), bottom + up * (top - bottom)


@pytest.mark.parametrize("azimuth", [-50, 24])
def test_a_lane_peaks_at_the_path_with_the_gain_of_the_pairs(azimuth):
    design = mimo.design(line_of_sight(azimuth, 1, 16), "mrt", streams=1, snr_db=0)
    (axes,) = plots.beams(design, bs_antennas=32, polarization="dual").axes
    outline = axes.collections[0].get_paths()[0].vertices
    assert outline[outline[:, 1].argmin(), 0] == pytest.approx(azimuth, abs=0.2)
    assert axes.get_title().endswith("peak 12 dB")
    (gains,) = link.gains(32, design.baseband_precoder[None], "dual")
    assert np.linspace(-90, 90, len(gains))[gains.argmax()] == pytest.approx(azimuth, abs=0.5)
    assert gains.max() == pytest.approx(16)


def test_a_map_peaks_at_the_path():
    design = mimo.design(line_of_sight(30, 4, 8), "mrt", streams=1, snr_db=0)
    axes = plots.beams(design, bs_antennas=(4, 16), polarization="dual").axes[0]
    assert peak_of_map(axes) == pytest.approx((30, ELEVATION), abs=1)
    with pytest.raises(ValueError, match="needs an even number in each"):
        plots.beams(design, bs_antennas=(64, 1), polarization="dual")


def test_a_pair_shares_one_position():
    expected = [[0, 0], [0, 0], [0.5, 0], [0.5, 0], [0, 0.5], [0, 0.5], [0.5, 0.5], [0.5, 0.5]]
    assert mimo.arrays.positions((2, 4), "dual").tolist() == expected


def scope_lane(run, result):
    shown = link.Link(run).summarize(result.report.results)["design"]["bs_beams"]
    levels = np.frombuffer(base64.b64decode(shown["data"]), np.uint8)
    return np.linspace(-90, 90, len(levels))[levels == levels.max()].mean()


def plotted_lane(run, result):
    axes = next(each for each in plots.run(result).axes if each.get_title().startswith("BS beams"))
    outline = axes.collections[0].get_paths()[0].vertices
    return outline[outline[:, 1].argmin(), 0]


@pytest.mark.parametrize("peak", [scope_lane, plotted_lane])
def test_a_run_shows_the_beam_at_the_models_line_of_sight(peak):
    sizes = {"link.users": 1, "link.streams": 1, "link.bs_antennas": 32, "link.ms_antennas": 2}
    keys = {"channel.model": "cdl-e", "channel.polarization": "dual", "link.scheme": "bd"}
    with flowgraphs.load("downlink", sizes | keys | {"run.frames": 1}).start() as run:
        result = run.wait()
    rng = np.random.default_rng(random_key(1, "channel_source", 0))
    options = Options(users=1, bs_antennas=32, ms_antennas=2, polarization="dual")
    azimuth = np.degrees(np.arcsin(cdl.draw("E", rng, options).departures[0, 0, 0, 0] / np.pi))
    assert abs(azimuth) > 15
    assert peak(run, result) == pytest.approx(azimuth, abs=1)


def test_a_files_bs_has_pairs_even_if_its_users_have_one_antenna(tmp_path):
    np.save(tmp_path / "H.npy", np.exp(1j * np.arange(16.0) ** 2).reshape(2, 1, 8))
    keys = {"channel.file": tmp_path / "H.npy", "channel.polarization": "dual", "run.frames": 1}
    result = flowgraphs.load("downlink", keys | {"link.users": 2, "link.streams": 1}).run()
    assert result._origin.arrays == [(8, "dual"), (1, "single")]
