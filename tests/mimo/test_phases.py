import numpy as np
import pytest

from hybd.mimo import phases

ANGLES = np.random.default_rng(0).uniform(-np.pi, np.pi, (4096, 2))


@pytest.mark.parametrize("bits", [0, 1, 2, 4, 13])
def test_codes_name_the_nearest_state(bits):
    levels = 2 ** (bits or 32)
    codes = phases.phase_codes(3 * np.exp(1j * ANGLES), bits)
    weights = phases.phase_weights(codes, bits)
    assert codes.min() >= 0
    assert codes.max() < levels
    np.testing.assert_allclose(weights, np.exp(2j * np.pi * codes / levels), atol=1e-12)
    assert np.abs(np.angle(weights * np.exp(-1j * ANGLES))).max() <= np.pi / levels + 1e-14


@pytest.mark.parametrize("bits", [1, 2, 3])
def test_quantizing_costs_sinc_squared(bits):
    beams = np.exp(1j * ANGLES) / 64
    gain = np.abs((beams.conj() * phases.phase_only(beams, bits)).sum(axis=0)) ** 2
    np.testing.assert_allclose(gain, np.sinc(2.0**-bits) ** 2, atol=0.02)


@pytest.mark.parametrize("bits", [0, 2])
def test_zero_has_phase_zero_whatever_its_sign(bits):
    np.testing.assert_array_equal(phases.phase_only(-np.zeros((4, 1), complex), bits), 0.5)


def test_a_subarray_has_its_own_run_of_antennas():
    weights = phases.phase_only(np.ones((4, 2)), connectivity="subarray")
    assert weights.tolist() == [[0.5, 0], [0.5, 0], [0, 0.5], [0, 0.5]]
