import numpy as np
import pytest

from hybd.mimo import arrays

SIZES = [1, 2, 7, 16, 33, 256, 257, (3, 5), (1, 4), (4, 1), (16, 16)]


@pytest.mark.parametrize("size", SIZES)
def test_steering_is_a_plane_wave_over_the_positions(size):
    azimuth, elevation = np.random.default_rng(0).uniform(-3, 3, (2, 4, 5))
    up = elevation if isinstance(size, tuple) else 0 * elevation
    direction = np.stack([np.sin(azimuth) * np.cos(up), np.sin(up)], axis=-1)
    wave = np.exp(2j * np.pi * direction @ arrays.positions(size).T) / np.sqrt(np.prod(size))
    np.testing.assert_allclose(arrays.steering(size, azimuth, elevation), wave, atol=1e-12)


def test_planar_arrays_are_numbered_row_by_row():
    assert arrays.positions((2, 3))[[1, 3]].tolist() == [[0.5, 0.0], [0.0, 0.5]]


def test_a_steered_beam_has_the_array_gain_and_its_first_null():
    beam = arrays.steering(16, 0.0)[:, None]
    gain = arrays.beam_pattern(16, beam, [0.0, np.arcsin(2 / 16)])
    np.testing.assert_allclose(gain, [[16], [0]], atol=1e-12)


@pytest.mark.parametrize("size", [0, -4, 2.5, (4,), (4, 0), (2, 2, 2), "16"])
def test_a_bad_size_is_refused(size):
    with pytest.raises(ValueError, match="rows, columns"):
        arrays.antenna_count(size)
