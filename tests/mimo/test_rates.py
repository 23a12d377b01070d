import numpy as np
import pytest

from hybd import mimo
from hybd.mimo import rates


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


@pytest.fixture
def link():
    """A channel, and weights that leave interference and colour the noise."""
    rng = np.random.default_rng(0)
    shapes = (8, 7), (7, 6), (3, 4, 3), (3, 3, 2)
    return gaussian(rng, 3, 4, 8), mimo.Design(*(gaussian(rng, *shape) / 2 for shape in shapes))


@pytest.mark.parametrize("snr_db", [-30, 0, 30])
def test_rates_follow_the_papers_formula(link, snr_db):
    channel, design = link
    sent = design.rf_precoder @ design.baseband_precoder * np.sqrt(10 ** (snr_db / 10) / 6)
    expected = []
    for user in range(3):
        combiner = (design.rf_combiners[user] @ design.baseband_combiners[user]).conj().T
        heard = combiner @ channel[user] @ sent
        own = heard[:, 2 * user : 2 * user + 2]
        others = np.delete(heard, [2 * user, 2 * user + 1], axis=1)
        covariance = others @ others.conj().T + combiner @ combiner.conj().T
        gain = np.linalg.det(np.eye(2) + np.linalg.inv(covariance) @ own @ own.conj().T)
        expected.append(np.log2(gain.real))
    np.testing.assert_allclose(mimo.user_rates(channel, design, snr_db), expected, rtol=1e-9)
    np.testing.assert_allclose(rates.reception(channel, design, snr_db).rates, expected, rtol=1e-9)


def test_equalized_samples_have_unit_gain_and_the_stated_sinr(link):
    channel, design = link
    design.baseband_precoder[:, 3] = 0
    rng = np.random.default_rng(1)
    symbols = gaussian(rng, 6, 100_000)
    received = channel @ design.rf_precoder @ design.baseband_precoder @ symbols / np.sqrt(6)
    received += gaussian(rng, *received.shape) * 10 ** (-6 / 20)
    equalizers, sinr = rates.equalizers(channel, design, 6.0)
    outputs = ((design.rf_combiners @ equalizers).conj().mT @ received).reshape(6, -1)
    on = design.active.ravel()
    assert on.tolist() == [True, True, True, False, True, True]
    np.testing.assert_allclose((outputs * symbols.conj()).mean(axis=1), on, atol=0.04)
    np.testing.assert_allclose(1 / (outputs - symbols).var(axis=1)[on], sinr.ravel()[on], rtol=0.02)
    assert not outputs[3].any()
    assert sinr[1, 1] == 0


def test_a_repeated_beam_counts_once():
    beams = np.full((1, 2, 2), np.sqrt(0.5), complex)
    design = mimo.Design(np.eye(2), np.eye(2), beams, np.eye(2)[None])
    # One output hears both streams, each at half of the power.
    assert mimo.sum_rate(np.eye(2)[None], design, 10.0) == pytest.approx(np.log2(1 + 10 / 2))


@pytest.mark.parametrize("snr_db", [-200, 160])
def test_noise_is_not_lost_beside_a_strong_interferer(snr_db):
    rotation = np.linalg.qr(gaussian(np.random.default_rng(0), 2, 2))[0]
    channel = np.array([rotation, rotation])
    precoder = np.array([[1, 0, 0, 0], [0, 0, 1, 0]]) * np.sqrt(2)
    design = mimo.Design(np.eye(2), precoder, np.array([np.eye(2)] * 2), np.array([np.eye(2)] * 2))
    expected = np.log1p(10 ** (snr_db / 10) / 2) / np.log(2)
    np.testing.assert_allclose(mimo.user_rates(channel, design, snr_db), expected, rtol=1e-7)


def test_the_single_path_closed_form_is_exact_for_orthogonal_dft_paths():
    bs, ms = np.fft.fft(np.eye(16)), np.fft.fft(np.eye(4))
    channel = np.array([0.2 * np.outer(ms[1], bs[3]), 1j * np.outer(ms[2], bs[9])])
    for snr_db in (-30, -5, 20):
        design = mimo.design(channel, streams=1, snr_db=snr_db)
        expected = mimo.sum_rate(channel, design, snr_db)
        assert rates.single_path_rate(channel, snr_db) == pytest.approx(expected)


def test_a_design_for_another_channel_is_refused(link):
    with pytest.raises(ValueError, match=r"\(3, 4, 8\).*\(1, 4, 8\)"):
        mimo.sum_rate(link[0][:1], link[1], 0.0)
