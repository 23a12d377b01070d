import numpy as np
import pytest
from scipy.special import j0

from hybd.mimo.channels.fading import FadingChannel


@pytest.mark.parametrize("model", ["rayleigh", "mmwave", "single-path"])
def test_power_and_clarkes_correlation(model):
    geometry = {"users": 6000, "bs_antennas": 2, "ms_antennas": (1, 2), "clusters": 2, "paths": 3}
    fading = FadingChannel(model, np.random.default_rng(1), 0.05, large_scale=(1, 3), **geometry)
    first = fading.at(7).matrix
    power = np.mean(np.abs(first) ** 2)
    assert power == pytest.approx(2, rel=0.05)
    for lag in (1, 4, 8, 12):
        correlation = np.mean(fading.at(7 + lag).matrix * first.conj()) / power
        assert correlation == pytest.approx(j0(2 * np.pi * 0.05 * lag), abs=0.04)


def test_the_paths_stay_where_they_are():
    sizes = {"users": 2, "bs_antennas": 16, "ms_antennas": 4}
    channel = FadingChannel("single-path", np.random.default_rng(1), 0.3, **sizes).at(5)
    along = channel.paths.ms.conj().mT @ channel.matrix @ channel.paths.bs
    assert np.allclose(np.abs(along[:, 0, 0]), np.linalg.norm(channel.matrix, axis=(1, 2)))
