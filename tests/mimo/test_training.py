"""The schedule and the estimators, on matrices."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hybd import mimo
from hybd.mimo.estimation.estimators import (
    Sounding,
    SweepEstimator,
    error_energies,
    shrink_in_angle,
)
from hybd.mimo.estimation.pilot_fit import pilot_equalizer
from hybd.mimo.estimation.plan import TrainingPlan, orthogonal_pilots
from hybd.mimo.phases import phase_only


def noise(rng, *shape):
    return rng.normal(0, 0.5**0.5, (*shape, 2)) @ [1, 1j]


def error_db(estimate, truth):
    return 10 * np.log10(np.divide(*error_energies(estimate, truth)))


def sweep(channel, plan, noise_power=0.0, bits=4, turn=0.0):
    """One MS's beams, and the controller's estimate of its channel."""
    rng, codebook, clock = np.random.default_rng(0), phase_only(plan.ms_beams, bits), 0
    sounding, beams = Sounding(plan, codebook), {}
    for step in plan.steps[:-1]:
        beams[step.setting] = phase_only(plan.bs_beams(step.setting), bits, plan.connectivity)
        y = plan.pilots(step) @ (channel @ beams[step.setting]).T
        y += noise_power**0.5 * noise(rng, *y.shape)
        y *= np.exp(1j * turn * (clock + np.arange(len(y))))[:, None]
        clock += len(y)
        sounding.hear(step, y @ codebook[:, sounding.beams(step)].conj())
    indices, measured = sounding.report()
    swept = np.hstack([beams[setting] for setting in range(plan.settings)])
    estimator = SweepEstimator(plan, swept, plan.bs_antennas)
    return indices, estimator.estimate(codebook[None, :, indices], measured[None], noise_power)[0]


@given(
    chains=st.integers(1, 8),
    more_antennas=st.integers(0, 40),
    ms=st.sampled_from([(1, 1), (4, 2), (5, 2), (3, 3), ((2, 4), 1)]),
    extra=st.integers(0, 20000),
    estimator=st.sampled_from(["sparse", "least-squares"]),
    guard=st.integers(0, 5),
)
def test_a_plan_uses_its_budget_and_no_more(chains, more_antennas, ms, extra, estimator, guard):
    def plan(budget):
        return TrainingPlan(chains + more_antennas, chains, *ms, budget, estimator, guard=guard)

    least = plan(None).minimum
    made = plan(least + extra)
    assert 0 <= least + extra - made.vectors < chains
    assert made.vectors == sum(len(made.pilots(step)) for step in made.steps)
    assert min(step.repeats for step in made.steps) >= 1
    with pytest.raises(ValueError, match=f"needs {least} to"):
        plan(least - 1)


@pytest.mark.parametrize(("length", "count"), [(1, 1), (7, 7), (16, 16), (64, 6), (65, 65)])
def test_pilots_are_orthogonal_and_flat(length, count):
    pilots = orthogonal_pilots(length, count)
    assert np.allclose(pilots.conj().T @ pilots, length * np.eye(count))
    assert np.allclose(np.abs(pilots), 1)


@pytest.mark.parametrize(
    ("antennas", "chains", "bits", "connectivity"),
    [(32, 4, 1, "full"), (30, 4, 3, "full"), (24, 4, 0, "subarray"), (10, 2, 1, "subarray")],
)
def test_least_squares_is_exact_without_noise(antennas, chains, bits, connectivity):
    channel = noise(np.random.default_rng(1), 2 if bits == 1 else 5, antennas)
    plan = TrainingPlan(antennas, chains, len(channel), 2, None, "least-squares", connectivity, 3)
    assert np.allclose(sweep(channel, plan, bits=bits)[1], channel)


@pytest.mark.parametrize("repeats", [1, 4])
def test_least_squares_error_is_the_noise_over_the_repeats(repeats):
    channel = noise(np.random.default_rng(1), 16, 256)
    plan = TrainingPlan(256, 16, 16, 2, 2048 * repeats + 256, "least-squares")
    error = np.mean(np.abs(sweep(channel, plan, 0.1)[1] - channel) ** 2)
    assert error == pytest.approx(0.1 / repeats, rel=0.05)


def test_the_search_finds_the_beams_that_the_paths_arrive_on():
    plan, rng = TrainingPlan(64, 4, 16, 2), np.random.default_rng(1)
    channel = plan.ms_beams[:, [11, 3]] @ (noise(rng, 2, 64) * [[1], [0.5]])
    assert sweep(channel, plan, 1.0)[0] == [11, 3]


def test_beams_that_one_bit_makes_the_same_are_chosen_once():
    plan = TrainingPlan(16, 2, 8, 2)
    beams = phase_only(plan.ms_beams, 1)
    for beam in beams.T:
        first, second = beams[:, sweep(np.outer(beam, np.ones(16)), plan, bits=1)[0]].T
        assert abs(np.vdot(first, second)) < 0.9


def test_a_carrier_offset_does_not_smear_the_sweep():
    channel = noise(np.random.default_rng(1), 2, 64)
    estimate = sweep(channel, TrainingPlan(64, 4, 2, 2, 1200), turn=0.004)[1]
    assert error_db(estimate[None], channel[None]) < -35  # over a sweep that turns by 4 radians


@pytest.mark.parametrize(("array", "gain_db"), [(256, 3), ((16, 16), 2)])
def test_shrinking_in_angle_removes_noise_from_a_clustered_channel(array, gain_db):
    rng = np.random.default_rng(1)
    sizes = {"users": 20, "bs_antennas": array, "ms_antennas": 1, "large_scale": (1, 1)}
    rows = mimo.draw_channel("mmwave", rng, clusters=2, **sizes).matrix
    noisy = rows + noise(rng, *rows.shape)
    panel = (1, array) if array == 256 else array
    # The best estimate that ignores the angles scales by a half, and gains 3 dB.
    assert error_db(shrink_in_angle(noisy, np.ones((20, 1, 1)), panel), rows) < -3 - gain_db


def test_the_pilot_equalizer_reaches_the_mmse_sinr_under_interference():
    rng, pilots = np.random.default_rng(1), orthogonal_pilots(20000, 4)
    channel, active = noise(rng, 3, 4), np.array([True, True, False])
    sent = pilots * [1, 1, 0, 1]
    received = sent @ channel.T + 0.3 * noise(rng, 20000, 3)
    equalizer, sinr = pilot_equalizer(received, pilots[:, :3], active)
    for stream in (0, 1):
        others = channel[:, [1 - stream, 3]]
        covariance = others @ others.conj().T + 0.09 * np.eye(3)
        best = np.vdot(channel[:, stream], np.linalg.solve(covariance, channel[:, stream])).real
        error = np.mean(np.abs(received @ equalizer[:, stream].conj() - sent[:, stream]) ** 2)
        assert (sinr[stream], 1 / error) == pytest.approx((best, best), rel=0.03)
    assert not equalizer[:, 2].any() and sinr[2] == 0


@pytest.mark.parametrize("scale", [0, 1e-12, 1, 1e12])
def test_the_pilot_equalizer_takes_repeated_chains_and_no_noise(scale):
    pilots = orthogonal_pilots(64, 1)
    received = scale * pilots * [1j, 1j]
    equalizer, sinr = pilot_equalizer(received, pilots, np.array([True]))
    assert np.isfinite(sinr).all()
    assert np.allclose(received @ equalizer.conj(), pilots if scale else 0)


@pytest.mark.parametrize(("chains", "streams"), [(1, 1), (2, 2), (7, 3)])
def test_the_pilot_equalizer_solves_the_sample_covariance(chains, streams):
    rng, pilots = np.random.default_rng(2), orthogonal_pilots(48, streams)
    received = pilots @ noise(rng, streams, chains) + 0.3 * noise(rng, 48, chains)
    channel = received.T @ pilots.conj() / 48
    rest = received - pilots @ channel.T
    covariance = channel @ channel.conj().T + rest.T @ rest.conj() / (48 - streams)
    mmse = np.linalg.solve(covariance, channel)
    gain = np.vecdot(channel, mmse, axis=0).real
    equalizer, sinr = pilot_equalizer(received, pilots, np.ones(streams, bool))
    np.testing.assert_allclose(equalizer, mmse / gain, atol=1e-6)
    np.testing.assert_allclose(sinr, gain / (1 - gain), rtol=1e-6)
    with pytest.raises(ValueError, match=r"should be \(vectors, chains\)"):
        pilot_equalizer(received[1:], pilots, np.ones(streams, bool))
