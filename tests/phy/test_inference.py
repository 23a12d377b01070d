"""The compiled linear MMSE solver, against the textbook formulas in double precision."""

import numpy as np
import pytest

from hybd.phy.ofdm.inference import infer

SETS, CASES = 2, 3


def problems(observations, terms, each, count, snr_db=0):
    rng = np.random.default_rng(0)

    def gaussian(*shape):
        return rng.normal(size=shape) + 1j * rng.normal(size=shape)

    priors = rng.uniform(0.1, 1, (SETS, terms, each, count))
    noise = rng.uniform(0.5, 2, (SETS, observations, count)) * 10 ** (-snr_db / 10)
    patterns, factors = gaussian(observations, terms, count), rng.normal(size=(observations, each))
    return patterns, factors, priors, noise, gaussian(SETS, CASES, observations, count)


def whitened(patterns, factors, priors, noise, heard):
    """A ``(sets, n, observations, unknowns)`` and y ``(sets, n, observations, cases)``."""
    a = np.einsum("ptn,pf,stfn,spn->snptf", patterns, factors, priors**0.5, noise**-0.5)
    return a.reshape(*a.shape[:3], -1), np.einsum("scpn,spn->snpc", heard, noise**-0.5)


# The counts are less than a register holds, whole registers, and some left over.
@pytest.mark.parametrize("count", [1, 32, 37])
@pytest.mark.parametrize(("observations", "terms", "each"), [(12, 2, 2), (6, 3, 2), (5, 4, 3)])
def test_the_posterior_is_that_of_the_formulas(observations, terms, each, count):
    given = problems(observations, terms, each, count)
    given[2][:, 1] = 0  # a stream that is off
    found, (a, y) = infer(*given), whitened(*given)
    covariance = a @ a.conj().mT + np.eye(observations)
    residual = np.linalg.solve(covariance, y)
    means = (a.conj().mT @ residual).reshape(SETS, count, terms, each, CASES)
    known = a.conj().mT @ np.linalg.solve(covariance, a)
    known = np.einsum("sntftg->stfgn", known.real.reshape(SETS, count, terms, each, terms, each))
    assert np.allclose(found.means, means.transpose(0, 4, 2, 3, 1), atol=2e-5)
    assert np.allclose(found.residual, residual.transpose(0, 3, 2, 1), atol=2e-5)
    assert np.allclose(found.known, known, atol=2e-5)
    assert np.allclose(found.unknown, np.eye(each)[..., None] - known, atol=2e-5)
    assert np.isclose(found.log_determinant, np.linalg.slogdet(covariance)[1].sum(), rtol=1e-5)


def test_only_the_wanted_terms_are_reported():
    given = problems(5, 4, 2, 9)
    some, whole = infer(*given, wanted=1), infer(*given)
    assert np.array_equal(some.means, whole.means[:, :, :1])
    assert np.array_equal(some.known, whole.known[:, :1])


def test_tiny_errors_keep_their_precision_at_a_high_snr():
    given = problems(8, 4, 1, 9, snr_db=90)
    a, _ = whitened(*given)
    errors = np.einsum("sntt->stn", np.linalg.inv(a.conj().mT @ a + np.eye(4))).real
    assert np.allclose(infer(*given).unknown[:, :, 0, 0], errors, rtol=1e-3, atol=0)
