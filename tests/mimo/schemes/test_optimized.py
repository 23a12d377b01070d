import numpy as np
import pytest
from scipy.optimize import minimize

from hybd import mimo
from hybd.mimo.weights import full_digital


def draw(model, bs, ms, users=8, draws=2):
    rng = np.random.default_rng(1)
    return mimo.draw_channel(
        model, rng, users=users, bs_antennas=bs, ms_antennas=ms, draws=draws
    ).matrix


def rates(channel, scheme, snr_db=0.0, **settings):
    design = mimo.design(channel, scheme, streams=2, snr_db=snr_db, **settings)
    return mimo.user_rates(channel, design, snr_db)


@pytest.mark.parametrize("sizes", [("rayleigh", 256, 16), ("rayleigh", 64, 4), ("mmwave", 256, 16)])
def test_optimized_beats_bd_with_three_bits_and_nears_wmmse_without(sizes):
    channel = draw(*sizes)
    assert rates(channel, "optimized", phase_bits=3).sum() > 1.03 * rates(channel, "bd").sum()
    assert 0.93 < rates(channel, "optimized").sum() / rates(channel, "wmmse").sum() < 1


def test_effort_buys_rate():
    channel = draw("rayleigh", 64, 4)
    totals = [rates(channel, "optimized", effort=effort).sum() for effort in (0, 0.1, 1)]
    assert rates(channel, "hybd").sum() < totals[0] < totals[1] < totals[2]


@pytest.mark.parametrize("side", ["connectivity", "ms_connectivity"])
def test_optimized_gains_on_subarrays(side):
    channel, wiring = draw("mmwave", 64, 8, users=4), {side: "subarray", "phase_bits": 4}
    assert (
        rates(channel, "optimized", **wiring).sum() > 1.08 * rates(channel, "hybd", **wiring).sum()
    )


@pytest.mark.parametrize("scheme", ["optimized", "wmmse"])
def test_weights_are_honoured(scheme):
    channel, weights = draw("rayleigh", 32, 4, users=4)[0], np.array([4.0, 1.0, 1.0, 0.0])
    weighted, plain = rates(channel, scheme, weights=weights), rates(channel, scheme)
    assert weighted[3] == 0
    assert weighted @ weights > 1.2 * plain @ weights


@pytest.mark.parametrize("snr_db", [-10.0, 10.0])
def test_no_small_change_of_the_downlink_precoder_improves_wmmse(snr_db):
    channel, weights = draw("rayleigh", 6, 2, users=2)[0], np.array([1.0, 1.5])
    design = mimo.design(channel, "wmmse", streams=2, snr_db=snr_db, weights=weights)

    def loss(parts):
        precoder = parts.view(complex).reshape(6, 4) * 2 / np.linalg.norm(parts)
        every_antenna = full_digital(precoder, np.array([np.eye(2)] * 2))
        return -weights @ mimo.user_rates(channel, every_antenna, snr_db)

    start = design.baseband_precoder.ravel().view(float)
    best = -minimize(loss, start + 0.01, method="BFGS", tol=1e-4).fun
    assert weights @ mimo.user_rates(channel, design, snr_db) == pytest.approx(best, rel=1e-4)
