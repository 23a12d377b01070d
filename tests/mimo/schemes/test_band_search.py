"""The loss of the search over a band, against the formula on the whole channel."""

import numpy as np
import pytest

from hybd import mimo
from hybd.mimo.schemes import dual_uplink
from hybd.mimo.schemes.band.compiled import inverted
from hybd.mimo.schemes.band.optimized import _Search, _Terms
from hybd.mimo.schemes.designing import checked_problem
from hybd.mimo.schemes.shifters import BASEBAND_COST


def band():
    sizes = {"users": 3, "bs_antennas": 20, "ms_antennas": 5, "clusters": 3, "squint": False}
    channel = mimo.draw_channel("mmwave", np.random.default_rng(0), **sizes)
    return channel.response(np.linspace(-5e7, 5e7, 9)).astype(complex)


def test_a_band_has_a_term_for_each_delay():
    channel = band()
    shares, matrices = _Terms.of(channel)
    assert shares.shape == (3, 9, 3)
    rebuilt = np.einsum("kft,kmtb->fkmb", shares, matrices.reshape(3, 5, 3, 20))
    np.testing.assert_allclose(rebuilt, channel, atol=1e-5)


def test_the_loss_and_its_gradient_are_those_of_the_mean_rate():
    channel, rng = band(), np.random.default_rng(1)
    sizes = {"streams": 2, "ms_chains": 3, "bs_chains": 7, "weights": [1, 2, 3]}
    problem = checked_problem(channel[0], "optimized", 0.0, **sizes)
    search = _Search(channel, _Terms.of(channel), 0.5, problem)

    def formula(position):
        search.move(position)
        rf, total = search.precoder.weights, 0.0
        spanned = rf @ np.linalg.solve(rf.conj().T @ rf + BASEBAND_COST * np.eye(7), rf.conj().T)
        for matrix, mixture in zip(0.5 * channel, search.mixture, strict=True):
            beams = dual_uplink.unit_power(search.combiners.weights @ mixture)
            rows = (beams.conj().mT @ matrix).reshape(6, -1)
            total += dual_uplink.weighted_errors(rows @ spanned @ rows.conj().T, problem.weights)[0]
        return -total / len(channel)

    position = rng.normal(size=search.precoder.count + search.combiners.count + 2 * 9 * 3 * 3 * 2)
    value, gradient = search.loss(position)
    assert value == pytest.approx(formula(position), rel=1e-6)
    for step in 1e-6 * rng.normal(size=(4, len(position))):
        change = (formula(position + step) - formula(position - step)) / 2
        assert gradient @ step == pytest.approx(change, rel=1e-4)


@pytest.mark.parametrize("size", [1, 2, 7, 16])
def test_inverses_and_determinants_are_lapacks(size):
    roots = np.random.default_rng(2).normal(size=(2, 3, size, 2 * size)).view(complex)
    matrices = roots @ roots.conj().mT + np.eye(size)
    inverses, logarithms = inverted(matrices)
    np.testing.assert_allclose(inverses, np.linalg.inv(matrices), atol=1e-13)
    np.testing.assert_allclose(logarithms, np.linalg.slogdet(matrices).logabsdet)
