"""The compiled steps of a design, against NumPy and LAPACK."""

import os
import subprocess
import sys

import numpy as np
import pytest
from scipy.optimize import brentq

from hybd import mimo
from hybd.mimo.arrays import phase_steps
from hybd.mimo.channels.superposition import scatter
from hybd.mimo.matrices import adjoint, whitener
from hybd.mimo.phases import phase_codes, phase_only
from hybd.mimo.rates import reception
from hybd.mimo.schemes.codebooks import select_beams


def gaussian(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=(*shape, 2)).view(complex)[..., 0]


@pytest.mark.parametrize("bits", [0, 1, 2, 4, 9, 16, 17, 24])
def test_phase_codes_are_those_of_the_exact_angle(bits):
    levels = 2 ** (bits or 32)
    boundaries = 2 * np.pi * (np.arange(40) * 7 + 0.5) / levels
    near = np.exp(1j * (boundaries + np.array([[-1e-5], [-1e-12], [1e-12], [1e-5]])))
    special = [0, complex(-0.0, -0.0), complex(-1, -0.0), 1j, -1j, 1 + 1j, -1 - 1j, 1e-320j]
    numbers = np.concatenate([gaussian(3000), near.ravel(), 1e300 * gaussian(9), special])
    expected = np.rint(np.angle(numbers + 0.0) * (levels / (2 * np.pi))).astype(np.int64) % levels
    assert np.array_equal(phase_codes(numbers, bits), expected)
    across = phase_codes(numbers[:60].reshape(6, 10).T[::2], bits)
    assert np.array_equal(across, expected[:60].reshape(6, 10).T[::2])
    assert phase_codes(numbers[0], bits) == expected[0]


@pytest.mark.parametrize("scale", [1e-60, 1e-20, 1.0, 1e19, 1e60])
@pytest.mark.parametrize(("antennas", "columns"), [(1, 1), (5, 37), (16, 64)])
def test_the_chosen_beams_have_the_greatest_norms(antennas, columns, scale):
    beams = phase_only(np.fft.ifft(np.eye(antennas)))
    heard, chains = scale * gaussian(6, antennas, columns), min(antennas, 3)
    # In half of the channels, the beams differ by less than float32 can tell.
    lead = 1 + 1e-11 * np.random.default_rng(1).permutation(antennas)
    heard[:3] *= scale * lead[:, None] / np.abs(heard[:3]).sum(axis=-1, keepdims=True)
    best = np.argsort(-np.abs(heard).sum(axis=-1))[:, :chains]
    combiners, intermediate = select_beams(beams @ heard, chains, antennas, 0, "full")
    np.testing.assert_allclose(combiners, beams.T[best].mT, atol=1e-12)
    np.testing.assert_allclose(intermediate, heard[np.arange(6)[:, None], best], atol=1e-12 * scale)


def test_beams_that_repeat_others_come_last():
    combiners, _ = select_beams(gaussian(9, 3, 8), 3, 3, 1, "full")
    assert (np.linalg.matrix_rank(combiners[..., :2]) == 2).all()


@pytest.mark.parametrize("columns", [1, 2, 3, 4])
def test_a_whitener_has_the_inverse_singular_values(columns):
    beams = gaussian(4, 6, columns) / 3
    beams[1, :, 0], beams[2, :, 0] = beams[1, :, -1], 0
    beams[3, :, 0] = beams[3, :, -1] + 1e-5 * beams[3, :, 0]
    values, white = np.linalg.svd(beams, compute_uv=False), whitener(beams)
    kept = values > 1e-7
    np.testing.assert_allclose(np.linalg.norm(white, axis=-2), kept / np.maximum(values, 1e-7))
    gram = adjoint(beams @ white) @ (beams @ white)
    np.testing.assert_allclose(gram, kept[:, None] * np.eye(columns), atol=1e-9)


def test_water_stands_at_the_level_that_spends_the_power():
    rng = np.random.default_rng(0)
    gains, weights = rng.exponential(size=(5, 40)) ** 3, rng.uniform(0.1, 1, 40)
    for row, powers in zip(gains, mimo.water_filling(gains, 7, weights), strict=True):
        level = brentq(lambda x, row=row: np.maximum(weights * x - 1 / row, 0).sum() - 7, 0, 1e9)
        np.testing.assert_allclose(powers, np.maximum(weights * level - 1 / row, 0), atol=1e-9)


@pytest.mark.parametrize("streams", [1, 2, 5])
def test_reception_is_that_of_the_mmse_formula(streams):
    shapes = (18, 16), (16, 3 * streams), (3, 7, 6), (3, 6, streams)
    rf, baseband, combiners, receivers = (gaussian(*s, seed=n) for n, s in enumerate(shapes))
    channel = gaussian(3, 7, 18, seed=9) / 30
    found = reception(channel, mimo.Design(rf, baseband, combiners, receivers), 0)
    for user, beams in enumerate(combiners @ receivers):
        heard = adjoint(beams) @ channel[user] @ rf @ baseband / np.sqrt(3 * streams)
        own = heard[:, user * streams : (user + 1) * streams]
        mmse = np.linalg.solve(heard @ adjoint(heard) + adjoint(beams) @ beams, own)
        gain = (gains := adjoint(mmse) @ own).diagonal().real
        np.testing.assert_allclose(found.equalizers[user], receivers[user] @ mmse / gain, rtol=1e-8)
        np.testing.assert_allclose(found.sinr[user], gain / (1 - gain))
        assert found.rates[user] == pytest.approx(-np.log2(np.linalg.det(np.eye(streams) - gains)))


def test_a_channel_that_is_not_finite_has_no_rate():
    channel = gaussian(2, 2, 8)
    design = mimo.design(channel, streams=2, snr_db=0)
    channel[1, 0, 3] = np.nan
    with pytest.raises(ValueError, match="not finite"):
        mimo.user_rates(channel, design, 0)


@pytest.mark.parametrize("zenith", [False, True])
def test_scattered_paths_have_the_phase_steps_of_their_angles(zenith):
    rng = np.random.default_rng(0)
    means, shares = rng.uniform(-3, 3, (2, 2, 3)), rng.uniform(-1, 1, (2, 2, 3, 4))
    scatter(means, shares, 0.2, zenith, np.array([True, False]), steps := np.empty((2, 3, 4, 2)))
    azimuth, elevation = means[..., None] - 0.2 * np.sign(shares) * np.log(1 - abs(shares))
    elevation = np.pi / 2 - elevation if zenith else elevation
    expected = [phase_steps(size, azimuth[n], elevation[n]) for n, size in enumerate([(2, 2), 4])]
    np.testing.assert_allclose(steps, expected, atol=1e-13)


def test_channels_are_drawn_and_designed_for_with_numba_switched_off():
    code = (
        "import numpy as np; from hybd import mimo; rng = np.random.default_rng(0); "
        "h = mimo.draw_channel('mmwave', rng, users=2, bs_antennas=8, ms_antennas=3).matrix; "
        "rate = mimo.sum_rate(h, mimo.design(h, streams=2, snr_db=0, phase_bits=3), 0)"
    )
    exec(code, compiled := {})
    variables = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    command = [sys.executable, "-P", "-c", code + "; print(rate)"]
    printed = subprocess.check_output(command, env=variables, text=True)
    assert float(printed) == pytest.approx(compiled["rate"], rel=1e-9)


@pytest.mark.parametrize("columns", [1, 4, 5])
@pytest.mark.parametrize("entry", [np.nan, np.inf])
def test_beams_that_are_not_finite_are_refused_however_many(columns, entry):
    beams = gaussian(3, 8, columns)
    beams[1, 2, -1] = entry
    with pytest.raises(np.linalg.LinAlgError, match="not finite"):
        whitener(beams)
