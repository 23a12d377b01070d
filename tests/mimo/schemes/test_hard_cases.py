"""Every scheme, on the channels and hardware that break a plain transcription of the paper."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hybd import mimo
from hybd.mimo import phases, rates

SCHEMES = ["hybd", "bd", "optimized", "wmmse"]
NULLING = ["hybd", "bd"]


def draw(model="rayleigh", seed=0, **settings):
    sizes = {"users": 3, "bs_antennas": 24, "ms_antennas": 4}
    return mimo.draw_channel(model, np.random.default_rng(seed), **sizes | settings)


def served(channel, scheme, *, streams=2, snr_db=0.0, **settings):
    """A design and its user rates, once it is seen to have all that any design must."""
    design = mimo.design(channel, scheme, streams=streams, snr_db=snr_db, effort=0.2, **settings)
    equalizers, sinr, user_rates = rates.reception(channel, design, snr_db)
    assert all(np.isfinite(x).all() for x in (*design.matrices, equalizers, sinr, user_rates))
    count = design.active.size
    sent = design.rf_precoder @ design.baseband_precoder / np.sqrt(count)
    assert np.linalg.norm(sent) == pytest.approx(float(design.active.any()))
    through = ((design.rf_combiners @ equalizers).conj().mT @ channel @ sent).reshape(count, -1)
    if scheme in SCHEMES:
        np.testing.assert_allclose(through.diagonal(), design.active.ravel(), atol=1e-6)
    if scheme in NULLING:
        np.testing.assert_allclose(through, np.diag(design.active.ravel()), atol=1e-5)
    if not mimo.schemes.scheme_info(scheme).digital:
        for matrix, wired in (
            (design.rf_precoder, settings.get("connectivity", "full")),
            (design.rf_combiners, settings.get("ms_connectivity", "full")),
        ):
            possible = phases.phase_only(matrix, settings.get("phase_bits", 0), wired)
            np.testing.assert_allclose(matrix, possible, atol=1e-12)
    return design, user_rates


def capacity(matrix, streams, snr_db):
    gains = np.linalg.svd(matrix, compute_uv=False)[:streams] ** 2 * 10 ** (snr_db / 10)
    return np.log1p(gains * mimo.water_filling(gains, 1.0)).sum() / np.log(2)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_one_user_is_bounded_by_capacity(scheme):
    channel = draw(users=1).matrix
    share = served(channel, scheme)[1].sum() / capacity(channel[0], 2, 0.0)
    assert {"hybd": 0.75, "optimized": 0.9}.get(scheme, 1 - 1e-9) < share < 1 + 1e-9


def test_single_antenna_users_are_zero_forced():
    channel = draw(ms_antennas=1).matrix
    gains = 1 / np.linalg.norm(np.linalg.pinv(channel[:, 0]), axis=0) ** 2
    expected = np.log2(1 + gains * mimo.water_filling(gains, 1.0))
    np.testing.assert_allclose(served(channel, "bd", streams=1)[1], expected)
    assert served(channel, "hybd", streams=1)[1].sum() > 0.8 * expected.sum()


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("dtype", [np.complex128, np.complex64])
def test_a_rank_one_channel_carries_one_stream(scheme, dtype):
    channel = draw("single-path", seed=3).matrix.astype(dtype)
    design, _ = served(channel, scheme, snr_db=20.0)
    assert design.active.tolist() == [[True, False]] * 3
    assert np.abs(design.baseband_precoder).max() < 100


@pytest.mark.parametrize("scheme", SCHEMES)
def test_two_users_with_one_channel(scheme):
    channel = draw().matrix
    channel[1] = channel[0]
    _, user_rates = served(channel, scheme, snr_db=20.0)
    assert user_rates[2] > 10
    # Nulling either user nulls both, but a search can serve them.
    assert user_rates[:2].sum() == 0 if scheme in NULLING else user_rates[:2].sum() > 10


@pytest.mark.parametrize("scheme", [*SCHEMES, "sparse", "limited-feedback"])
def test_silent_users_get_no_power(scheme):
    channel = draw("mmwave")
    channel.matrix[1] = 0
    design, user_rates = served(channel.matrix, scheme, streams=1, paths=channel.paths)
    assert design.active.ravel().tolist() == (user_rates > 0).tolist() == [True, False, True]
    assert not served(0 * channel.matrix, scheme, streams=1, paths=channel.paths)[0].active.any()


@pytest.mark.parametrize("scheme", SCHEMES)
def test_low_snr_leaves_one_stream(scheme):
    channel = draw().matrix * [[[1]], [[2]], [[1]]]
    design, _ = served(channel, scheme, snr_db=-60.0)
    assert design.active.tolist() == [[False, False], [True, False], [False, False]]


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("snr_db", [-170, -60, 0, 100])
def test_path_loss_and_snr_are_interchangeable(scheme, snr_db):
    channel = draw("mmwave").matrix
    weak = served(channel * 10 ** (-110 / 20), scheme, snr_db=snr_db + 110)[1].sum()
    assert weak > 0
    assert weak == pytest.approx(served(channel, scheme, snr_db=snr_db)[1].sum(), rel=1e-4)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_each_stream_gains_a_bit_for_three_decibels_at_high_snr(scheme):
    low, high = (served(draw().matrix, scheme, snr_db=snr)[1].sum() for snr in (90, 100))
    assert high - low == pytest.approx(6 * np.log2(10), rel=1e-3)


def test_bd_serves_more_receive_antennas_than_the_bs_has():
    assert served(draw(bs_antennas=8).matrix, "bd", snr_db=30.0)[0].active.all()


@pytest.mark.parametrize("ms_antennas", [3, 8, 16])
def test_one_bit_combiners_make_the_most_of_their_span(ms_antennas):
    channel = draw(users=1, ms_antennas=ms_antennas).matrix
    design, rate = served(channel, "hybd", ms_chains=ms_antennas, bs_chains=24, phase_bits=1)
    beams = design.rf_combiners[0]
    assert not np.allclose(beams.conj().T @ beams, np.eye(ms_antennas))
    heard = beams @ np.linalg.pinv(beams, rcond=1e-9) @ channel[0]
    reached = design.rf_precoder @ np.linalg.pinv(design.rf_precoder, rcond=1e-9)
    assert rate.sum() == pytest.approx(capacity(heard @ reached, 2, 0.0))


@given(st.data())
def test_any_possible_link_is_served(data):
    def pick(*options):
        return data.draw(st.sampled_from(options))

    users, streams, spare = pick(1, 2, 3), pick(1, 2), pick(0, 1)
    channel = draw(pick(*mimo.channels.MODELS), pick(*range(99)), users=users, ms_antennas=6).matrix
    bs_chains = pick(users * streams, users * (streams + spare), 12)
    settings = {
        "streams": streams,
        "ms_chains": streams + spare,
        "bs_chains": bs_chains,
        "snr_db": pick(-60, 0, 30, 100),
        "phase_bits": pick(0, 1, 2),
        "connectivity": "full" if 24 % bs_chains else pick("full", "subarray"),
        "ms_connectivity": pick("full", "subarray"),
        "weights": np.array([pick(0.5, 1.0, 3.0) for _ in range(users)]),
    }
    value = {name: served(channel, name, **settings)[1] @ settings["weights"] for name in SCHEMES}
    assert value["optimized"] >= value["hybd"] * (1 - 1e-12)
    assert value["wmmse"] >= value["bd"] * (1 - 1e-12)
