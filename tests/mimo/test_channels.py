import subprocess
import sys

import numpy as np
import pytest

from hybd.mimo import channels


def draw(model, rng=0, **settings):
    sizes = {"users": 3, "bs_antennas": 16, "ms_antennas": 4}
    return channels.draw_channel(model, np.random.default_rng(rng), **sizes | settings)


def power(matrix):
    return (np.abs(matrix) ** 2).mean(axis=(-2, -1))


@pytest.mark.parametrize("model", channels.MODELS)
def test_entries_have_the_large_scale_power(model):
    matrix = draw(model, users=4000, large_scale=(1, 3)).matrix
    assert power(matrix).mean() == pytest.approx(2, rel=0.06)


@pytest.mark.parametrize("model", channels.MODELS)
def test_a_batch_equals_successive_draws(model):
    rng = np.random.default_rng(0)
    singly = [draw(model, rng) for _ in range(3)]
    batch = draw(model, draws=3)
    np.testing.assert_array_equal(batch.matrix, [channel.matrix for channel in singly])
    if model != "rayleigh":
        np.testing.assert_allclose(batch.paths[2].bs, singly[2].paths.bs)


@pytest.mark.parametrize("bs", [7, 33, 256, (3, 5), (8, 1), (16, 16)])
@pytest.mark.parametrize("ms", [4, (2, 3)])
def test_the_channel_is_a_sum_over_its_paths(bs, ms):
    channel = draw("mmwave", bs_antennas=bs, ms_antennas=ms, clusters=2, paths=2)
    assert channel.paths.shapes == (channel.paths.bs.shape, channel.paths.ms.shape)
    for matrix, departures, arrivals in zip(
        channel.matrix, channel.paths.bs, channel.paths.ms, strict=True
    ):
        terms = np.einsum("mp,np->mnp", arrivals, departures.conj()).reshape(-1, 4)
        gains = np.linalg.lstsq(terms, matrix.ravel())[0]
        np.testing.assert_allclose(terms @ gains, matrix.ravel(), atol=1e-10)


def test_departures_are_laplacian_about_means_in_the_sector():
    responses = draw(
        "mmwave", users=300, bs_antennas=2, clusters=1, paths=200, spread_deg=3
    ).paths.bs
    angles = np.degrees(np.arcsin(np.angle(responses[:, 1]) / np.pi))
    means = angles.mean(axis=1, keepdims=True)
    assert 57 < np.abs(means).max() < 61
    assert (angles - means).std() == pytest.approx(3, rel=0.02)
    assert np.abs(angles - means).mean() == pytest.approx(3 / np.sqrt(2), rel=0.02)


@pytest.mark.parametrize(
    ("origin", "low", "high"), [("horizon", -0.866, 0.866), ("zenith", 0.5, 1)]
)
def test_elevations_are_centred_where_asked(origin, low, high):
    paths = draw(
        "single-path", users=999, bs_antennas=(2, 1), spread_deg=0, elevation_from=origin
    ).paths
    sines = np.angle(paths.bs[:, 1]) / np.pi
    np.testing.assert_allclose([sines.min(), sines.max()], [low, high], atol=0.01)


def test_normalize_scales_each_snapshot():
    matrix = draw("rayleigh", draws=2).matrix * [[[[1e-6]]], [[[1e-3]]]]
    matrix[1, 0] = 0
    mean = power(channels.normalize(matrix, "mean"))
    np.testing.assert_allclose(mean, power(matrix) / power(matrix).mean(axis=1, keepdims=True))
    np.testing.assert_allclose(
        power(channels.normalize(matrix, "per-user")), [[1, 1, 1], [0, 1, 1]]
    )
    np.testing.assert_array_equal(channels.normalize(matrix, "none"), matrix)


def test_estimation_error_follows_each_users_power():
    matrix = draw("rayleigh", bs_antennas=2048).matrix * [[[1]], [[1e-5]], [[30]]]
    estimate = channels.with_estimation_error(matrix, -20, np.random.default_rng(1))
    np.testing.assert_allclose(power(estimate - matrix) / power(matrix), 0.01, rtol=0.05)


@pytest.mark.parametrize(
    "bad",
    [
        {"users": 0},
        {"paths": 0},
        {"spread_deg": -1},
        {"large_scale": (2, 1)},
        {"elevation_from": "up"},
    ],
)
def test_a_bad_setting_is_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        draw("mmwave", **bad)


def test_importing_mimo_is_light():
    code = "import sys, hybd.mimo; print({'scipy', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
