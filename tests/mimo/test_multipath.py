"""Channels over a band, against closed forms and Sionna's statistics."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy.special import j0

from hybd import mimo
from hybd.mimo.channels import cdl, registry
from hybd.mimo.channels.band import MovingBand
from hybd.mimo.channels.drawing import from_plain
from hybd.mimo.channels.fading import FadingChannel

DATA = Path(__file__).parents[1] / "data"
SMALL = {"users": 2, "bs_antennas": (2, 6), "ms_antennas": 4}
NATIVE = [name for name, model in registry.BUILT_IN.items() if model.native]
OFFSETS = np.linspace(-2e8, 2e8, 21)


@pytest.fixture(autouse=True)
def _own_registry(monkeypatch):
    monkeypatch.setattr(registry.REGISTRY, "own", {})


def draw(model, seed=0, **options):
    return mimo.draw_channel(model, np.random.default_rng(seed), **SMALL | options)


@pytest.mark.parametrize("model", ["cdl-a", "cdl-c", "cdl-d"])
def test_cdl_has_sionnas_statistics(model):
    expected = json.loads((DATA / "reference/cdl-statistics.json").read_text())[model]
    megahertz = [0, *map(float, expected["frequency_correlation"])]
    sizes = {"users": 3000, "bs_antennas": 8, "ms_antennas": 4, "large_scale": (1, 1)}
    channel = draw(model, directions="table", squint=False, **sizes)
    response = channel.response(1e6 * np.array(megahertz))
    h, power = response[0], np.mean(abs(response[0]) ** 2)
    assert power == pytest.approx(expected["power"], abs=0.03)
    for key, along in (("bs_correlation", h), ("ms_correlation", h.mT)):
        lags = range(1, along.shape[-1])
        found = [abs(np.mean(along[..., n:] * along[..., :-n].conj())) / power for n in lags]
        assert found == pytest.approx(expected[key], abs=0.03)
    found = abs(np.mean(response[1:] * h.conj(), axis=(1, 2, 3))) / power
    assert found == pytest.approx(list(expected["frequency_correlation"].values()), abs=0.03)


@pytest.mark.parametrize("model", NATIVE)
def test_a_batch_is_successive_draws_whose_carrier_is_the_matrix(model):
    batch, rng = draw(model, draws=2), np.random.default_rng(0)
    response = batch.response(OFFSETS)
    assert response.shape == (2, 21, 2, 4, 12)
    assert np.allclose(response[:, 10], batch.matrix, atol=1e-9)
    for each in response:
        assert np.allclose(mimo.draw_channel(model, rng, **SMALL).response(OFFSETS), each)
    assert np.allclose(pickle.loads(pickle.dumps(batch)).response(OFFSETS), response)
    sent = from_plain(batch.multipath()[0].plain())
    assert np.allclose(sent.response(OFFSETS), response[0], atol=1e-5)


@pytest.mark.parametrize("model", ["rayleigh", "mmwave", "cdl-b", "cdl-e"])
def test_delays_have_the_spread_that_was_asked_for(model):
    sizes = {"users": 200, "bs_antennas": 4, "ms_antennas": 1, "large_scale": (1, 1)}
    channel = draw(model, delay_spread_ns=100, **sizes).multipath()
    powers = channel.powers()
    assert powers.sum(axis=-1).mean() == pytest.approx(1, abs=0.03)
    mean = np.average(channel.delays, axis=-1, weights=powers, keepdims=True)
    rms = np.average((channel.delays - mean) ** 2, weights=powers) ** 0.5
    assert rms == pytest.approx(100e-9, rel=0.1)
    flat = draw(model, delay_spread_ns=0, squint=False).response(OFFSETS)
    assert np.allclose(flat, flat[0])


@pytest.mark.parametrize("antennas", [256, 7])
def test_squint_follows_the_closed_form_for_one_path(antennas):
    channel = draw("single-path", users=1, bs_antennas=antennas, ms_antennas=1, carrier_ghz=28)
    row = channel.matrix[0, 0]
    step, offsets = np.angle(row[1] / row[0]), np.linspace(-1e9, 1e9, 200)
    gain = abs(channel.response(offsets)[:, 0, 0] @ row.conj()) / np.vdot(row, row).real
    half = step * offsets / 28e9 / 2
    assert gain == pytest.approx(abs(np.sin(antennas * half) / np.sin(half)) / antennas, abs=1e-9)


@pytest.mark.parametrize("options", [{"polarization": "dual"}, {"bs_antennas": 50}])
def test_the_quick_expansion_equals_the_products_with_the_response(options):
    channel, rng = draw("cdl-c", **options), np.random.default_rng(1)
    combiners = rng.normal(size=(2, 4, 3)) + 1j * rng.normal(size=(2, 4, 3))
    precoder = np.exp(1j * rng.uniform(0, 7, (channel.shape[-1], 5)))
    exact = np.array([combiners.conj().mT @ channel.response(f)[0] @ precoder for f in OFFSETS])
    quick = channel.expand(OFFSETS, combiners, precoder).at(OFFSETS)
    assert np.linalg.norm(quick - exact) < 1e-3 * np.linalg.norm(exact)


@pytest.mark.parametrize("model", ["rayleigh", "mmwave", "cdl-c"])
def test_a_speed_gives_clarkes_correlation(model):
    sizes = {"users": 1500, "bs_antennas": 1, "ms_antennas": 1}
    channel = draw(model, speed_kmh=38.54, **sizes).multipath()  # 1 kHz at 28 GHz
    now, later = channel.matrix, channel.at(2e-4).matrix
    correlation = np.vdot(now, later) / np.vdot(now, now)
    assert correlation == pytest.approx(j0(2 * np.pi * 0.2), abs=0.05)
    assert np.allclose(channel.at(1e-4).at(1e-4).matrix, later, atol=1e-5)
    fading = FadingChannel(model, np.random.default_rng(0), 0.2, **sizes)
    now, later = fading.at(0).matrix, fading.at(1).matrix
    assert np.vdot(now, later) / np.vdot(now, now) == pytest.approx(correlation, abs=0.08)


def test_the_element_pattern_and_the_polarizations_follow_the_standard():
    gains = cdl.element_gain_db(np.array([0, 32.5, 0, 180, 360]), np.array([90, 90, 122.5, 90, 90]))
    assert gains == pytest.approx([8, 5, 5, -22, 8])
    # CDL-D is nine tenths one ray from broadside, 8.5° below the horizon.
    one = {"directions": "table", "large_scale": (1, 1), "element": "38.901"}
    assert draw("cdl-d", **one).powers()[0, 0] == pytest.approx(0.887 * 10**0.7795, rel=0.01)
    dual = draw("cdl-c", users=800, polarization="dual", large_scale=(1, 1))
    assert np.mean(abs(dual.matrix) ** 2) == pytest.approx((1 + 10**-0.7) / 2, abs=0.02)


def test_sionnas_impulse_response_with_its_padded_paths():
    stored = np.load(DATA / "channels/umi-28ghz-cir.npz")
    channel = mimo.TapChannel.from_cir(stored["a"], stored["tau"])
    assert channel.delays.max() < 1e-4 < stored["tau"].max()
    turns = np.exp(-2j * np.pi * 3e7 * stored["tau"][:, :, 0].astype(float))
    expected = np.einsum("dkmbp,dkp->dkmb", stored["a"][:, :, :, 0, ..., 0], turns)
    assert np.allclose(channel.response([3e7])[:, 0], expected, rtol=1e-6, atol=0)


def test_a_registered_model_gets_the_keywords_that_it_names_and_wins():
    @mimo.register_channel("cdl-c")
    def echo(rng, users, delay_spread_ns):
        taps = rng.integers(2, 5)
        delays = np.tile(np.arange(taps) * 1e-9 * delay_spread_ns, (users, 1))
        return mimo.TapChannel(np.ones((users, taps, 4, 12)), delays)

    taps = np.random.default_rng(0).integers(2, 5, 6)
    response = draw("CDL-C", draws=6, delay_spread_ns=50).response([0, 1e7])
    assert np.allclose(response[:, :, 0, 0, 0], np.transpose([taps, taps % 2]))


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("cdl-f", {}, "did you mean 'cdl-"),
        ("cdl-a", {"delay_spread_ns": -1}, "delay_spread_ns"),
        ("cdl-a", {"carrier_ghz": 28e9}, "carrier_ghz"),
        ("cdl-a", {"polarization": "dual", "ms_antennas": 3}, "ms_antennas is 3"),
        ("mmwave", {"element": "38.901"}, "no effect"),
        ("wrong size", {}, r"\(2, 4, 12\) was asked for"),
        ("nothing", {}, "gave NoneType"),
    ],
)
def test_bad_requests_are_named(model, options, message):
    mimo.register_channel("wrong size", lambda rng: np.ones((2, 12, 4)))
    mimo.register_channel("nothing", lambda rng: None)
    with pytest.raises(ValueError, match=message):
        draw(model, **options)


def test_sionnas_drops_repeat_with_the_seed():
    pytest.importorskip("sionna.phy")
    for model in ("umi", "uma", "inh"):
        first, second = (draw(model, polarization="dual", large_scale=(1, 1)) for _ in range(2))
        assert np.array_equal(first.gains, second.gains)
        assert first.powers().sum(axis=-1) == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("clusters", [2, 3, 8])
def test_no_draw_passes_the_bound_on_the_delays(clusters):
    from hybd.mimo.channels import clustered
    from hybd.mimo.channels.options import Options

    options = Options(users=20000, bs_antennas=1, ms_antennas=1, clusters=clusters)
    longest = clustered._delays(np.random.default_rng(0), options, clusters).max()
    assert 0.9 < longest / clustered.longest_delay(options) <= 1 + 1e-12


@pytest.mark.parametrize("polarization", ["single", "dual"])
@pytest.mark.parametrize("sizes", [(10, 4), ((2, 4), (3, 2))], ids=str)
def test_a_channel_at_many_times_is_the_channel_at_each(polarization, sizes):
    keys = {"bs_antennas": sizes[0], "ms_antennas": sizes[1], "polarization": polarization}
    channel = mimo.draw_channel("cdl-d", np.random.default_rng(1), users=3, speed_kmh=50, **keys)
    seconds = np.array([0, 3e-4, 0.7])
    each = [channel.at(time).matrix for time in seconds]
    np.testing.assert_allclose(channel.matrices_at(seconds), each, atol=1e-9)


@pytest.mark.parametrize("beams", [3, 60])
@pytest.mark.parametrize(
    ("model", "antennas", "polarization"),
    [("cdl-c", 50, "dual"), ("cdl-c", (3, 5), "single"), ("mmwave", 1, "single")],
    ids=str,
)
def test_an_expansion_in_time_is_the_response_at_each_time(model, antennas, polarization, beams):
    channel = draw(model, bs_antennas=antennas, polarization=polarization, speed_kmh=50)
    channel, rng = channel.multipath(), np.random.default_rng(1)
    combiners = rng.normal(size=(2, 4, 3)) + 1j * rng.normal(size=(2, 4, 3))
    precoder = np.exp(1j * rng.uniform(0, 7, (channel.shape[-1], beams)))
    offsets = np.linspace(-40e6, 50e6, 150)
    in_time = channel.expand_in_time(offsets, combiners, precoder)
    for seconds, some in (0, offsets), (3e-4, offsets), (0.7, offsets[5:9]):
        exact = combiners.conj().mT @ channel.at(seconds).response(some) @ precoder
        assert np.linalg.norm(in_time(seconds).at(some) - exact) < 1e-3 * np.linalg.norm(exact)


def test_an_expansion_in_time_takes_a_precoder_in_fortran_order():
    channel = draw("cdl-c", speed_kmh=50).multipath()
    precoder = np.exp(1j * np.random.default_rng(1).uniform(0, 7, (3, channel.shape[-1]))).T
    offsets = np.linspace(-4e6, 5e6, 15)
    found = channel.expand_in_time(offsets, None, precoder)(3e-4).at(offsets)
    exact = channel.at(3e-4).response(offsets) @ precoder
    assert np.linalg.norm(found - exact) < 1e-3 * np.linalg.norm(exact)


def test_stages_that_were_refused_never_get_the_expansion_of_earlier_ones():
    channel, offsets = draw("cdl-c", speed_kmh=50).multipath(), np.linspace(-4e6, 5e6, 15)
    band, precoder = MovingBand(channel, offsets, offsets), np.ones((channel.shape[-1], 2), complex)
    band.expansion(0.0, None, precoder)
    for _ in range(2):
        with pytest.raises(ValueError, match="mismatch"):
            band.expansion(0.0, np.ones((2, 7, 1), complex), precoder)
