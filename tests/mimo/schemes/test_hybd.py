from dataclasses import replace

import numpy as np
import pytest

from hybd import mimo
from hybd.mimo import arrays, phases

LINK = {"streams": 2, "snr_db": 0.0}


def draw(model="rayleigh", **settings):
    sizes = {"users": 4, "bs_antennas": 64, "ms_antennas": 8, "draws": 20}
    return mimo.draw_channel(model, np.random.default_rng(0), **sizes | settings).matrix


def mean_rate(channel, **settings):
    return mimo.sum_rate(channel, mimo.design(channel, **LINK | settings), 0.0).mean()


def test_the_baseband_stage_is_designed_for_the_quantized_phases():
    channel = draw(users=8, bs_antennas=256, ms_antennas=16)
    ideal = mimo.design(channel, **LINK)
    rounded = replace(
        ideal,
        rf_precoder=phases.phase_only(ideal.rf_precoder, 2),
        rf_combiners=phases.phase_only(ideal.rf_combiners, 2),
    )
    assert mean_rate(channel, phase_bits=2) > 1.1 * mimo.sum_rate(channel, rounded, 0.0).mean()


@pytest.mark.parametrize("scheme", ["hybd", "optimized"])
def test_each_end_has_its_own_resolution(scheme):
    design = mimo.design(draw()[0], scheme, **LINK, phase_bits=3, ms_phase_bits=1, effort=0.1)
    assert len(np.unique(phases.phase_codes(design.rf_precoder, 8))) == 8
    assert np.unique(phases.phase_codes(design.rf_combiners, 8)).tolist() == [0, 128]


def test_coinciding_beams_are_not_chosen_twice():
    beams = mimo.design(draw(ms_antennas=3), **LINK, phase_bits=1).rf_combiners
    assert (np.linalg.matrix_rank(beams) == 2).all()


def test_each_added_bs_chain_helps_until_the_precoder_is_as_good_as_digital():
    channel = draw()
    rates = [mean_rate(channel, bs_chains=chains) for chains in (8, 9, 12, 16, 32)]
    assert rates == sorted(rates)
    beams = mimo.design(channel, **LINK).rf_combiners
    assert rates[-1] == pytest.approx(mean_rate(beams.conj().mT @ channel, scheme="bd"), rel=0.005)


def test_spare_ms_chains_help_without_more_bs_chains():
    assert mean_rate(draw(), ms_chains=4, bs_chains=8) > 1.03 * mean_rate(draw())


def test_subarrays_do_better_than_with_equal_gain_phases():
    channel = draw("mmwave")
    beams = mimo.design(channel, **LINK).rf_combiners
    heard = beams.conj().mT @ channel
    plain = phases.phase_only(heard.reshape(-1, 8, 64).conj().mT, 0, "subarray")
    design = mimo.schemes.baseband_design(heard @ plain[:, None], plain, beams, **LINK)
    baseline = mimo.sum_rate(channel, design, 0.0).mean()
    assert mean_rate(channel, connectivity="subarray") > 1.4 * baseline


def test_water_filling_sees_the_true_gain_of_subarrays():
    channel = draw()[0]
    design = mimo.design(channel, **LINK, connectivity="subarray")
    # Subarrays do not overlap, so these are orthonormal inputs to a full-digital channel.
    equivalent = design.rf_combiners.conj().mT @ channel @ design.rf_precoder * np.sqrt(8)
    assert mimo.sum_rate(channel, design, 0.0) == pytest.approx(mean_rate(equivalent, scheme="bd"))


def test_the_planar_codebook_matches_a_planar_wave():
    arrival = arrays.plane_waves((2, 4), np.array([np.pi / 2, np.pi]))
    channel = np.outer(arrival, np.ones(4))[None]
    settings = {"streams": 1, "ms_array": (2, 4)}
    assert mean_rate(channel, **settings, codebook="dft-2d") == pytest.approx(np.log2(1 + 4))
    assert mean_rate(channel, **settings) < np.log2(1 + 2)


def test_weights_set_the_water_levels():
    channel, weights = draw()[0], np.array([1.0, 3.0, 0.0, 1.0])
    design = mimo.design(channel, streams=2, snr_db=60.0, weights=weights)
    powers = np.linalg.norm(design.baseband_precoder, axis=0) ** 2
    np.testing.assert_allclose(powers / powers[0], weights.repeat(2), atol=1e-4)


def test_a_measured_equivalent_channel_gives_the_same_design():
    channel = draw()[0]
    whole = mimo.design(channel, **LINK, phase_bits=2)
    rf = whole.rf_precoder, whole.rf_combiners
    measured = rf[1].conj().mT @ channel @ rf[0]
    rebuilt = mimo.schemes.baseband_design(measured, *rf, **LINK)
    np.testing.assert_allclose(*(mimo.user_rates(channel, d, 0.0) for d in (whole, rebuilt)))
    with pytest.raises(ValueError, match="needs F"):
        mimo.schemes.baseband_design(measured[:2], *rf, **LINK)
