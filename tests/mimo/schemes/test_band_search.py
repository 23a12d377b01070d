"""The search over a band: its loss, and the frequencies and terms that it works on."""

import numpy as np
import pytest

from hybd import mimo
from hybd.mimo.schemes import dual_uplink, lbfgs
from hybd.mimo.schemes.band import optimized
from hybd.mimo.schemes.band.compiled import inverted
from hybd.mimo.schemes.band.optimized import _overlaps, _representative, _Search, _Terms
from hybd.mimo.schemes.designing import checked_problem
from hybd.mimo.schemes.shifters import BASEBAND_COST

OFFSETS = (np.arange(66) - 32.5) * 12 * 120e3


def band():
    sizes = {"users": 3, "bs_antennas": 20, "ms_antennas": 5, "clusters": 3, "squint": False}
    channel = mimo.draw_channel("mmwave", np.random.default_rng(0), **sizes)
    return channel.response(np.linspace(-5e7, 5e7, 9)).astype(complex)


def cdl(delay_spread_ns, model="cdl-c"):
    sizes = {"users": 3, "bs_antennas": 32, "ms_antennas": 4, "delay_spread_ns": delay_spread_ns}
    return mimo.draw_channel(model, np.random.default_rng(0), **sizes).response(OFFSETS)


def terms_of(channel):
    return _Terms.of(channel, _overlaps(channel))


def searched(channel):
    return len(_representative(_overlaps(channel)))


def test_longer_delays_are_searched_on_more_frequencies():
    assert searched(cdl(30)) == 22
    assert searched(cdl(300)) > 22
    assert searched(cdl(300, "cdl-d")) > 22
    assert searched(cdl(30)[::6]) == 11
    assert searched(cdl(30)[:1]) == 1
    assert searched(np.zeros((66, 2, 2, 4), complex)) == 22


@pytest.mark.parametrize("gain", [1e-100, 1.0, 1e100])
@pytest.mark.parametrize(("period", "needed"), [(3, 33), (2, 22), (1, 22), (6, 22)])
def test_frequencies_at_which_two_paths_of_one_user_look_alike_are_not_taken(gain, period, needed):
    first, second = np.random.default_rng(0).normal(size=(2, 2, 4, 32)).view(complex)
    channel = np.repeat(first[None], 66, axis=0)
    channel[:, 1] += np.exp(2j * np.pi * np.arange(66) / period)[:, None, None] * second[1]
    channel[:, 1] *= gain
    assert searched(channel) == needed


def test_weak_terms_are_left_out_unless_the_snr_makes_them_count():
    channel = cdl(30)
    terms = terms_of(channel)
    quiet, loud = terms.audible(1e-3), terms.audible(1e3)
    assert quiet.powers.shape[1] < loud.powers.shape[1] < 66
    assert (quiet.powers.sum(axis=1) > 0.999 * (abs(channel) ** 2).sum(axis=(2, 3)).mean(0)).all()


@pytest.mark.parametrize(("delay_spread_ns", "snr_db"), [(30, 0.0), (300, 0.0), (300, 20.0)])
def test_the_rate_is_that_of_a_search_on_the_whole_band(delay_spread_ns, snr_db, monkeypatch):
    channel = cdl(delay_spread_ns)

    def rate():
        design = mimo.design_wideband(channel, "optimized", streams=2, snr_db=snr_db)
        return mimo.sum_rate(channel, design, snr_db).mean()

    found = rate()
    monkeypatch.setattr(optimized, "_FREQUENCIES", (66,))
    monkeypatch.setattr(optimized, "_WEAK_PART", 0.0)
    monkeypatch.setattr(optimized, "_LEAST_GAIN", 0.0)
    assert found > 0.997 * rate()


def test_a_climb_ends_early_only_if_it_is_asked_to():
    curvatures, values = np.geomspace(1e-4, 1.0, 200), []

    def loss(position):
        values.append(0.5 * curvatures @ position**2 - 1.0)
        return values[-1], curvatures * position

    lbfgs.minimize(loss, np.ones(200), 100)
    assert len(values) > 100
    values.clear()
    lbfgs.minimize(loss, np.ones(200), 100, least_gain=1e-4)
    assert len(values) < 100
    assert values[-1] < -0.995


def test_a_band_has_a_term_for_each_delay():
    channel = band()
    shares, matrices, _ = terms_of(channel).audible(1e9)
    assert shares.shape == (3, 9, 3)
    rebuilt = np.einsum("kft,kmtb->fkmb", shares, matrices.reshape(3, 5, 3, 20))
    np.testing.assert_allclose(rebuilt, channel, atol=1e-5)


def test_the_loss_and_its_gradient_are_those_of_the_mean_rate():
    channel, rng = band(), np.random.default_rng(1)
    sizes = {"streams": 2, "ms_chains": 3, "bs_chains": 7, "weights": [1, 2, 3]}
    problem = checked_problem(channel[0], "optimized", 0.0, **sizes)
    search = _Search(channel, terms_of(channel).audible(1e9), 0.5, problem)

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
