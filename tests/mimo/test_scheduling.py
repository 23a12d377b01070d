"""Scheduling against exhaustive search, closed forms and the UMi samples."""

from itertools import combinations
from pathlib import Path

import numpy as np
import pytest

from hybd import mimo
from hybd.mimo.matrices import adjoint
from hybd.mimo.scheduling import Scheduler, diagonalize_chosen_streams, jain_index

UMI = Path(__file__).parents[1] / "data/channels/umi-28ghz-64x4-k4.npy"


def rayleigh(seed, *shape):
    return np.random.default_rng(seed).standard_normal((*shape, 2)).view(complex)[..., 0] / 2**0.5


def with_chosen_streams(channel, scheme, snr_db, **options):
    design = mimo.design(channel, scheme, streams=2, snr_db=snr_db)
    rf, combiners = design.rf_precoder, design.rf_combiners
    precoder, receivers = diagonalize_chosen_streams(
        (adjoint(combiners) @ channel @ rf)[None],
        *((rf, combiners) if scheme == "hybd" else (None, None)),
        **{"streams": 2, "snr_db": snr_db, "weights": np.ones(len(channel))} | options,
    )
    return mimo.Design(rf, precoder[0], combiners, receivers[0])


@pytest.mark.parametrize(("scheme", "share"), [("hybd", 0.85), ("bd", 0.95)])
def test_choosing_streams_wins_back_most_of_wmmses_rate_on_umi(scheme, share):
    drops = np.load(UMI).astype(complex)
    drops /= np.sqrt((abs(drops) ** 2).mean(axis=(2, 3), keepdims=True))
    rates = []
    for channel in drops:
        design = with_chosen_streams(channel, scheme, 0.0)
        sent = design.rf_precoder @ design.baseband_precoder
        assert np.vdot(sent, sent).real == pytest.approx(8)
        heard = adjoint(design.rf_combiners @ design.baseband_combiners) @ channel @ sent
        heard = abs(heard.reshape(8, 8))[design.active.ravel()]
        assert np.sort(heard)[:, -2].max() < 1e-6 * heard.max()
        rates.append(mimo.sum_rate(channel, design, 0.0))
    # Full-digital WMMSE has 23.98, and both schemes with all streams about 13.
    assert np.mean(rates) > share * 23.98


def test_the_greedy_choice_is_near_the_best_of_all_sets():
    found, best = [], []
    for seed in range(20):
        channel = rayleigh(seed, 8, 1, 3)
        sets = channel[list(combinations(range(8), 3))]
        best.append(mimo.sum_rate(sets, mimo.design(sets, "bd", streams=1, snr_db=20), 20).max())
        served = Scheduler("max-rate", 3, 1, 10).pick(channel[None], 20).served
        design = mimo.design(channel[served], "bd", streams=1, snr_db=20)
        found.append(mimo.sum_rate(channel[served], design, 20))
    assert np.mean(found) > 0.96 * np.mean(best)


def test_twins_are_not_served_together_unless_all_must_be():
    channel = rayleigh(0, 3, 2, 8)
    channel[1] = channel[0] = 3 * channel[0]
    served = Scheduler("max-rate", 2, 2, 10).pick(channel[None], 10).served
    assert list(served) in ([0, 2], [1, 2])
    channel[2] *= 0.2
    assert not with_chosen_streams(channel[1:], "bd", -5).active[1].any()
    assert with_chosen_streams(channel, "bd", 30, serve_all=True).active[2].any()


def shares_of_time(policy, priorities=(1.0, 1.0, 1.0)):
    channel = np.array([1.0, 3.0, 30.0]).reshape(1, 3, 1, 1).astype(complex)
    scheduler, times = Scheduler(policy, 1, 1, 100), np.zeros(3)
    for _ in range(300):
        served = np.arange(3) == scheduler.pick(channel, 0.0, priorities).served
        scheduler.record(served * np.log2(1 + abs(channel.ravel()) ** 2))
        times += served
    return times / 300


def test_on_a_still_channel_proportional_fairness_shares_time_by_priority():
    assert shares_of_time("max-rate") == pytest.approx([0, 0, 1])
    assert shares_of_time("round-robin", (1.0, 0.0, 5.0)) == pytest.approx([0.5, 0, 0.5])
    assert shares_of_time("proportional-fair") == pytest.approx([1 / 3] * 3, abs=0.02)
    weighted = shares_of_time("proportional-fair", (2.0, 1.0, 1.0))
    assert weighted == pytest.approx([0.5, 0.25, 0.25], abs=0.02)


def test_a_dead_channel_gives_a_schedule_and_no_power():
    assert len(Scheduler("max-rate", 2, 2, 9).pick(np.zeros((1, 5, 2, 8)), 0).served) == 2
    assert not with_chosen_streams(np.zeros((2, 2, 8)), "hybd", 0).active.any()


def test_jains_index():
    assert [jain_index(np.array(x)) for x in ([2.0, 2], [5.0, 0, 0, 0], [0.0])] == [1, 0.25, None]
