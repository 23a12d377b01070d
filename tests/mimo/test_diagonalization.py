import numpy as np
import pytest
from scipy.linalg import null_space

from hybd import mimo
from hybd.mimo.diagonalization import block_diagonalize


def draw(model="rayleigh", **settings):
    sizes = {"users": 5, "bs_antennas": 24, "ms_antennas": 4}
    return mimo.draw_channel(model, np.random.default_rng(0), **sizes | settings).matrix


def overlapping(apart, rows):
    """The last user's first ``rows`` antennas hear nearly what the first user's do."""
    channel = draw()
    channel[-1, :rows] = channel[0, :rows] + apart * channel[-1, :rows]
    return channel


CHANNELS = {
    "full rank": draw(),
    "square": draw(bs_antennas=20),
    "no null space": draw(bs_antennas=12),
    "three paths": draw("mmwave", clusters=1, paths=3),
    "one path": draw("single-path"),
    "one narrow cluster": draw("mmwave", clusters=1, spread_deg=1.0, users=3, bs_antennas=64),
    "one channel twice": overlapping(0.0, 4),
    "one antenna twice": overlapping(0.0, 1),
    "a silent user": draw() * np.array([1, 0, 1, 1, 1])[:, None, None],
    "users 100 dB apart": draw() * np.logspace(0, -5, 5)[:, None, None],
    **{f"1e-{n} apart": overlapping(10.0**-n, 2) for n in (2, 3, 4, 6, 8)},
}


@pytest.mark.parametrize("name", CHANNELS)
def test_modes_are_those_of_each_users_null_space(name):
    channel = CHANNELS[name]
    modes = block_diagonalize(channel, 2)
    expected = np.zeros((len(channel), 2))
    for user, own in enumerate(channel):
        null = null_space(np.delete(channel, user, axis=0).reshape(-1, own.shape[1]))
        values = np.linalg.svd(own @ null, compute_uv=False)[:2]
        expected[user, : len(values)] = values
    np.testing.assert_allclose(modes.gains, expected, rtol=1e-6, atol=1e-12)
    through = (modes.combiners.conj().mT @ channel @ modes.precoder).reshape(expected.size, -1)
    np.testing.assert_allclose(through, np.diag(modes.gains.ravel()), atol=1e-7)
    np.testing.assert_allclose(np.linalg.norm(modes.precoder, axis=0), expected.ravel() > 1e-12)


def test_a_batch_may_mix_singular_and_regular_channels():
    batch = np.array([CHANNELS[name] for name in ("full rank", "one channel twice", "one path")])
    singly = [block_diagonalize(channel, 2).gains for channel in batch]
    np.testing.assert_allclose(block_diagonalize(batch, 2).gains, singly)
