import numpy as np
import pytest
from scipy import stats

from hybd.flowgraphs.sweeps.estimates import mean_estimate, ratio_estimate


def test_a_mean_has_students_interval():
    samples = [3.0, 4.5, 4.0, 5.5, 3.5]
    interval = stats.ttest_1samp(samples, 0).confidence_interval()
    expected = [4.1, stats.sem(samples), *interval]
    assert list(mean_estimate("r", samples).values()) == pytest.approx(expected)


def test_one_sample_claims_no_precision():
    assert list(mean_estimate("r", [2.0]).values()) == [2.0, None, None, None]


@pytest.mark.parametrize("errors", [0, 7, 1000])
def test_one_run_has_the_binomial_interval(errors):
    estimate = ratio_estimate("ber", [errors], [1000])
    interval = stats.binomtest(errors, 1000).proportion_ci()
    assert (estimate["ber_low"], estimate["ber_high"]) == pytest.approx(interval)


def test_no_bits_give_no_error_rate():
    assert ratio_estimate("ber", [0, 0], [0, 0])["ber"] is None


@pytest.mark.parametrize("spread", [0.0, 0.8])
def test_the_interval_covers_the_truth_when_errors_gather(spread):
    rng = np.random.default_rng(5)
    covered = 0
    for _ in range(400):
        errors = rng.binomial(100_000, 0.01 * rng.uniform(1 - spread, 1 + spread, 8))
        estimate = ratio_estimate("ber", errors.tolist(), [100_000] * 8)
        covered += estimate["ber_low"] <= 0.01 <= estimate["ber_high"]
    assert 0.92 <= covered / 400 <= 0.995
