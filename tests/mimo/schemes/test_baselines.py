"""The field's baselines, against their papers' formulas and the properties that define them."""

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der
from scipy.stats import gamma

from hybd import mimo
from hybd.mimo import phases
from hybd.mimo.schemes import lbfgs, mo_altmin

DIGITAL, HYBRID = ["mrt", "zf", "rzf"], ["phased-zf", "mo-altmin"]


def draw(model="rayleigh", **sizes):
    sizes = {"users": 3, "bs_antennas": 24, "ms_antennas": 4} | sizes
    return mimo.draw_channel(model, np.random.default_rng(2), **sizes)


def designed(channel, scheme, snr_db=0.0, streams=2, **settings):
    return mimo.design_over_snr(channel, scheme, snr_db=[snr_db], streams=streams, **settings)[0]


def rates(channel, scheme, snr_db=0.0, **settings):
    return mimo.user_rates(channel, designed(channel, scheme, snr_db, **settings), snr_db)


def papers_rates(rows, precoder, snr):
    """For one antenna a user, and columns of equal power."""
    heard = abs(rows @ (precoder / np.linalg.norm(precoder, axis=0))) ** 2 * snr / len(rows)
    return np.log2(1 + heard.diagonal() / (1 + heard.sum(axis=1) - heard.diagonal()))


@pytest.mark.parametrize("snr_db", [-25.0, 10.0])
@pytest.mark.parametrize("scheme", [*DIGITAL, "phased-zf"])
def test_one_antenna_users_get_the_papers_precoders(scheme, snr_db):
    channel, snr = draw(ms_antennas=1, bs_antennas=6).matrix, 10 ** (snr_db / 10)
    rows = channel[:, 0]
    matched = rows.conj().T
    rf = np.exp(1j * np.angle(matched))
    precoder = {
        "mrt": matched,
        "zf": np.linalg.pinv(rows),
        "rzf": matched @ np.linalg.inv(rows @ matched + 3 / snr * np.eye(3)),
        "phased-zf": rf @ np.linalg.inv(rows @ rf),
    }[scheme]
    found = rates(channel, scheme, snr_db, streams=1, equal_power=True)
    np.testing.assert_allclose(found, papers_rates(rows, precoder, snr))


def test_zero_forcing_has_a_gamma_distributed_gain():
    channel = draw(ms_antennas=1, bs_antennas=8, draws=2000, large_scale=(1, 1)).matrix
    expected = gamma(8 - 3 + 1).expect(lambda gain: np.log2(1 + gain / 3))
    found = rates(channel, "zf", streams=1, equal_power=True).mean()
    assert found == pytest.approx(expected, rel=0.01)


def test_phased_zf_keeps_a_quarter_of_pi_of_a_large_arrays_gain():
    channel = draw(ms_antennas=1, bs_antennas=512, draws=40, large_scale=(1, 1)).matrix
    found = rates(channel, "phased-zf", streams=1).mean()
    assert found == pytest.approx(np.log2(1 + np.pi / 4 * 512 / 3), rel=0.003)


@pytest.mark.parametrize("scheme", DIGITAL)
def test_one_user_reaches_capacity(scheme):
    channel = draw(users=1).matrix
    gains = np.linalg.svd(channel[0], compute_uv=False)[:2] ** 2
    capacity = np.log2(1 + gains * mimo.water_filling(gains, 1.0)).sum()
    assert rates(channel, scheme).sum() == pytest.approx(capacity)


def test_rzf_goes_from_mrt_to_zf_and_leads_both_between():
    channel = draw(bs_antennas=8, draws=20).matrix
    low, middle, high = ({s: rates(channel, s, snr).sum() for s in DIGITAL} for snr in (-50, 3, 70))
    assert low["rzf"] == pytest.approx(low["mrt"], rel=1e-3)
    assert high["rzf"] == pytest.approx(high["zf"], rel=1e-5)
    assert middle["rzf"] > 1.03 * max(middle["mrt"], middle["zf"])


@pytest.mark.parametrize("scheme", DIGITAL)
def test_the_combiners_lose_nothing_of_what_reaches_the_antennas(scheme):
    channel = draw().matrix
    design = designed(channel, scheme)
    arriving = channel @ design.baseband_precoder / np.sqrt(6)
    for user, rate in enumerate(mimo.user_rates(channel, design, 0.0)):
        both = arriving[user], np.delete(arriving[user], [2 * user, 2 * user + 1], axis=1)
        whole, rest = (np.linalg.slogdet(np.eye(4) + a @ a.conj().T).logabsdet for a in both)
        assert rate == pytest.approx((whole - rest) / np.log(2))


def test_mo_altmin_finds_factors_that_exist():
    rng = np.random.default_rng(0)
    target = np.exp(2j * np.pi * rng.random((9, 32, 2))) @ (
        np.eye(2) + 0.3 * rng.normal(size=(2, 2))
    )
    found = mo_altmin.factor(target, 2, 300)
    np.testing.assert_allclose(abs(found), 32**-0.5)
    missed = target - found @ np.linalg.pinv(found) @ target
    # The problem is not convex, and now and then a start leads to a local minimum.
    assert np.median(np.linalg.norm(missed, axis=(1, 2))) < 1e-3 * np.linalg.norm(target[0])


def test_mo_altmin_equals_wmmse_with_two_chains_a_stream():
    channel = draw(ms_antennas=8).matrix
    found = rates(channel, "mo-altmin", ms_chains=4, bs_chains=12).sum()
    assert found == pytest.approx(rates(channel, "wmmse").sum(), rel=1e-3)


@pytest.mark.parametrize("scheme", DIGITAL + HYBRID)
@pytest.mark.parametrize(
    "settings",
    [
        {"phase_bits": 1, "snr_db": 100.0},
        {"phase_bits": 2, "ms_chains": 3, "bs_chains": 7, "snr_db": -100.0},
        {"phase_bits": 3, "bs_chains": 12, "connectivity": "subarray"},
        {"ms_connectivity": "subarray", "weights": [1, 0, 2]},
    ],
    ids=str,
)
def test_any_channel_gets_a_design_that_the_hardware_can_apply(scheme, settings):
    plain = draw("mmwave").matrix
    rank_one = draw("single-path").matrix.astype(np.complex64)
    channels = np.array(
        [plain, plain[[0, 0, 2]], plain * [[[1]], [[0]], [[1]]], rank_one, 0 * plain]
    )
    design = designed(channels, scheme, effort=0.05, **settings)
    found = mimo.user_rates(channels, design, settings.get("snr_db", 0.0))
    power = np.linalg.norm(design.rf_precoder @ design.baseband_precoder, axis=(1, 2)) ** 2
    np.testing.assert_allclose(power, [6, 6, 6, 6, 0])
    np.testing.assert_array_equal(found > 0, design.active.any(axis=-1))
    assert not design.active[2, 1].any()
    assert not design.active[3, :, 1].any()
    assert "weights" not in settings or not design.active[:, 1].any()
    if scheme in HYBRID:
        for matrix, key in (
            (design.rf_precoder, "connectivity"),
            (design.rf_combiners, "ms_connectivity"),
        ):
            shifters = settings.get("phase_bits", 0), settings.get(key, "full")
            np.testing.assert_allclose(matrix, phases.phase_only(matrix, *shifters), atol=1e-12)


@pytest.mark.parametrize("scheme", DIGITAL + HYBRID)
def test_path_loss_and_snr_are_interchangeable(scheme):
    channel = draw("mmwave").matrix
    weak = rates(channel * 1e-6, scheme, 120.0, effort=0.1)
    np.testing.assert_allclose(weak, rates(channel, scheme, effort=0.1), rtol=1e-4)


@pytest.mark.parametrize("scheme", DIGITAL + HYBRID)
def test_sizes_that_cannot_be_served_are_named(scheme):
    with pytest.raises(ValueError, match="needs bs_antennas >= 6, but it is 4"):
        designed(draw(bs_antennas=4).matrix, scheme)


@pytest.mark.parametrize("scheme", DIGITAL + HYBRID)
def test_a_flat_band_gives_the_narrowband_rate(scheme):
    channel = draw("mmwave").matrix
    band = np.array([channel] * 5)
    design = mimo.design_wideband(band, scheme, streams=2, snr_db=0.0, effort=0.2)
    narrow = rates(channel, scheme, effort=0.2).sum()
    np.testing.assert_allclose(mimo.sum_rate(band, design, 0.0), narrow, rtol=1e-4)


@pytest.mark.parametrize("bits", [0, 2])
@pytest.mark.parametrize("model", ["rayleigh", "mmwave", "cdl-c"])
def test_optimized_leads_the_hybrid_baselines(model, bits):
    channel = draw(model, bs_antennas=48, ms_antennas=8, draws=2).matrix
    best, *others = (rates(channel, s, phase_bits=bits).sum() for s in ["optimized", *HYBRID])
    assert 0.8 * best < min(others) <= max(others) < best


def test_over_a_band_the_baselines_beat_their_design_for_its_centre():
    band = draw("cdl-c", delay_spread_ns=100).response(np.linspace(-45e6, 45e6, 7))

    def rate(channel, scheme):
        rf, _, combiners, _ = mimo.design_wideband(channel, scheme, streams=2, snr_db=0).matrices
        heard = combiners.conj().mT @ band @ rf
        design = mimo.schemes.baseband_design(heard, rf, combiners, streams=2, snr_db=0)
        return mimo.sum_rate(band, design, 0).mean()

    for scheme in HYBRID:
        assert rate(band, scheme) > 1.05 * rate(band[3:4], scheme)


def test_the_descent_finds_rosenbrocks_minimum():
    found = lbfgs.minimize(lambda x: (rosen(x), rosen_der(x)), np.zeros(10), 120)
    np.testing.assert_allclose(found, 1, atol=1e-5)
