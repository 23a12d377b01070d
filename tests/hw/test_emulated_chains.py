"""Each impairment of an RF chain against its closed form."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import erfc

from hybd import hw

RATE = 100e6
TONE = np.exp(2j * np.pi * 1237 * np.arange(1 << 14) / (1 << 14))[:, None]


@pytest.fixture(params=["transmit", "receive"])
def direction(request):
    return request.param


def bank(chains=1, seed=0, noise_power=0.0, **figures):
    profile = hw.Profile(bs={"chains": figures})
    return hw.open_chains(profile, chains=chains, seed=seed, noise_power=noise_power)


def gaussian(vectors, chains=1):
    return np.random.default_rng(1).normal(0, 0.5**0.5, (vectors, chains, 2)) @ [1, 1j]


def power_db(x):
    return 10 * np.log10(np.mean(np.abs(x) ** 2))


def test_ideal_chains_return_their_input(direction):
    x = TONE.astype(np.complex64)
    assert getattr(bank(), direction)(x) is x


# The closed form takes the error for uniform, which a coarse converter's is not.
@pytest.mark.parametrize("bits", [8, 10, 12])
def test_a_full_scale_tone_has_6_02_db_a_bit(direction, bits):
    out = getattr(bank(converter_bits=bits, headroom_db=3.0103), direction)(TONE)
    assert -power_db(out - TONE) == pytest.approx(6.02 * bits + 1.76, abs=0.25)
    assert len(np.unique(out.real)) == 2**bits


def test_clipping_scales_gaussian_samples_by_bussgangs_gain(direction):
    x, level = gaussian(100_000), 10 ** (3 / 20)
    out = getattr(bank(headroom_db=3), direction)(x)
    assert np.mean(np.abs(out.real - x.real) > 1e-6) == pytest.approx(
        erfc(level / 2**0.5), rel=0.02
    )
    assert np.vdot(x, out) / np.vdot(x, x) == pytest.approx(1 - erfc(level / 2**0.5), rel=0.005)


@pytest.mark.parametrize("level_db", [-100, -30, 0, 40])
def test_agc_keeps_the_quantization_noise_at_any_level(level_db):
    x = gaussian(50_000) * 10 ** (level_db / 20)

    def snr_db(agc_vectors):
        out = bank(converter_bits=6, headroom_db=14, agc_vectors=agc_vectors).receive(x)
        return level_db - power_db((out - x)[2000:])

    assert snr_db(256) == pytest.approx(6.02 * 6 + 4.77 - 14, abs=0.2)
    assert (snr_db(0) < 10) == (level_db != 0)


def test_agc_attacks_at_once_and_passes_silence():
    x = np.concatenate([np.zeros((5, 1)), TONE[:100], 100 * TONE[:100]])
    out = bank(converter_bits=12, agc_vectors=1000).receive(x)
    assert np.allclose(out, x, rtol=0.002, atol=0)


@pytest.mark.parametrize(("gain_db", "phase_deg"), [(0.5, 0), (0, 3), (-1, 5)])
def test_image_rejection(direction, gain_db, phase_deg):
    out = getattr(bank(iq_gain_db=gain_db, iq_phase_deg=phase_deg), direction)(TONE)
    spectrum = np.abs(np.fft.fft(out[:, 0])) ** 2
    gain, cosine = 10 ** (gain_db / 20), np.cos(np.radians(phase_deg))
    rejection = (1 + 2 * gain * cosine + gain**2) / (1 - 2 * gain * cosine + gain**2)
    assert spectrum[1237] / spectrum[-1237] == pytest.approx(rejection, rel=1e-3)


def test_dc_offset(direction):
    out = getattr(bank(dc_offset_db=-30), direction)(TONE)
    assert power_db(out.mean()) == pytest.approx(-30, abs=0.01)


def test_carrier_offset_keeps_its_phase_across_frames(direction):
    method = getattr(bank(2, carrier_offset_hz=-123e3), direction)
    out = np.concatenate([method(np.ones((1000, 2))) for _ in range(50)])
    expected = np.exp(-2j * np.pi * 123e3 / RATE * np.arange(50_000))
    assert np.allclose(out, expected[:, None], atol=1e-5)


def test_a_free_oscillator_decorrelates_at_its_linewidth(direction):
    device = bank(64, linewidth_hz=100e3, oscillator="separate")
    out = getattr(device, direction)(np.ones((8000, 64)))
    for lag in (1, 50, 200):
        correlation = np.mean(out[lag:] * out[:-lag].conj()).real
        assert -np.log(correlation) == pytest.approx(np.pi * 100e3 * lag / RATE, rel=0.08)
    assert abs(np.corrcoef(np.diff(np.unwrap(np.angle(out[:, :2].T))))[0, 1]) < 0.05


def test_a_locked_oscillator_has_a_steady_variance_and_a_shared_one_turns_all_chains():
    out = bank(3, linewidth_hz=10e3, pll_bandwidth_hz=500e3).receive(np.ones((100_000, 3)))
    assert np.var(np.angle(out)) == pytest.approx(10e3 / (2 * 500e3), rel=0.08)
    assert np.array_equal(out[:, 0], out[:, 2])


def test_noise_figure_is_the_loss_of_snr():
    noise = 0.1 * gaussian(100_000)
    out = bank(noise_figure_db=5, noise_power=0.01).receive(noise)
    assert power_db(out) - power_db(noise) == pytest.approx(5, abs=0.05)


def test_noise_follows_the_seed():
    one, same, other = (bank(seed=seed, linewidth_hz=1e3).receive(TONE) for seed in (1, 1, 2))
    assert np.array_equal(one, same) and not np.array_equal(one, other)


@given(cuts=st.lists(st.integers(0, 300), max_size=6), side=st.sampled_from(["bs", "ms"]))
def test_frame_size_changes_nothing(cuts, side):
    x = gaussian(300, 2)

    def run(bounds):
        device = hw.open_chains("low-cost", side=side, chains=2, noise_power=0.1)
        method = device.transmit if side == "bs" else device.receive
        return np.concatenate([method(x[start:stop]) for start, stop in pairwise(bounds)])

    assert np.array_equal(run([0, *sorted(cuts), 300]), run([0, 300]))


@pytest.mark.parametrize("bits", [1, 2, 3, 4, 6, 8])
def test_the_default_headroom_distorts_a_gaussian_signal_least(bits):
    parts = np.random.default_rng(bits).normal(size=(200_000, 1, 2)) / np.sqrt(2)
    x = (parts @ [1, 1j]).astype(np.complex64)

    def distortion(**headroom):
        return np.mean(
            abs(bank(converter_bits=bits, agc_vectors=0, **headroom).receive(x) - x) ** 2
        )

    best = hw.profile.ChainProfile(converter_bits=bits).best_headroom_db
    assert distortion() < min(distortion(headroom_db=best + step) for step in (-1, 1))
