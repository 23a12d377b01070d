"""Designs for a band: against the narrowband ones, and on Sionna's UMi channels."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest

from hybd import mimo
from hybd.mimo.schemes import baseband_design, registry
from hybd.mimo.schemes.band import MultipathBand, design_band

LINK = {"streams": 2, "snr_db": 0.0}
SIZES = {"users": 3, "bs_antennas": 24, "ms_antennas": 4}
OFFSETS = (np.arange(66) - 32.5) * 12 * 120e3
CDL = mimo.draw_channel("cdl-c", np.random.default_rng(0), draws=3, **SIZES)
BAND = CDL.response(OFFSETS[::22])


@pytest.fixture(autouse=True)
def _own_registry(monkeypatch):
    monkeypatch.setattr(registry.REGISTRY, "own", {})


@cache
def umi_rate(scheme, phase_bits=0):
    stored = np.load(Path(__file__).parents[1] / "data/channels/umi-28ghz-cir.npz")
    channel = mimo.TapChannel.from_cir(stored["a"], stored["tau"]).normalized("per-user")
    response = channel.response(OFFSETS)
    design = mimo.design_wideband(response, scheme, phase_bits=phase_bits, **LINK)
    return mimo.sum_rate(response, design, 0.0).mean()


def test_rates_on_umi():
    assert umi_rate("bd") == pytest.approx(13.98, abs=0.01)
    assert umi_rate("wmmse") == pytest.approx(23.97, abs=0.02)
    assert umi_rate("hybd") >= 13.5
    assert umi_rate("optimized") >= 0.95 * umi_rate("wmmse")
    assert umi_rate("optimized", 3) >= 0.92 * umi_rate("wmmse")


@pytest.mark.parametrize("model", ["rayleigh", "mmwave", "cdl-d"])
@pytest.mark.parametrize(
    "options",
    [{}, {"phase_bits": 2}, {"ms_chains": 3, "bs_chains": 7}, {"connectivity": "subarray"}],
    ids=str,
)
def test_on_a_flat_channel_hybd_is_the_papers(model, options):
    matrix = mimo.draw_channel(model, np.random.default_rng(1), draws=2, **SIZES).matrix
    band = np.repeat(matrix[:, None], 5, axis=1)
    wide = mimo.design_wideband(band, **LINK, **options)
    narrow = mimo.design(matrix, **LINK, **options)
    assert np.allclose(wide.rf_combiners, narrow.rf_combiners)
    assert np.allclose(mimo.sum_rate(band, wide, 0).T, mimo.sum_rate(matrix, narrow, 0))
    if "bs_chains" not in options:
        assert np.allclose(wide.rf_precoder, narrow.rf_precoder)


@pytest.mark.parametrize("scheme", ["hybd", "optimized", "bd", "wmmse"])
def test_every_frequency_has_full_power_and_its_own_rate(scheme):
    design = mimo.design_wideband(BAND, scheme, phase_bits=3, effort=0.2, **LINK)
    sent = design.rf_precoder[:, None] @ design.baseband_precoder
    assert np.allclose(np.linalg.norm(sent, axis=(2, 3)) ** 2, 6)
    # There are as many draws as frequencies, so a confusion of the two would pass unseen.
    apart = [mimo.sum_rate(BAND[:, at], design.at(at), 0.0) for at in range(3)]
    assert np.allclose(mimo.sum_rate(BAND, design, 0.0), np.transpose(apart))
    assert np.allclose(mimo.sum_rate(BAND[1], design[1], 0.0), np.transpose(apart)[1])


def test_a_design_from_paths_is_that_from_the_response():
    response = CDL[0].response(OFFSETS)
    (quick,) = design_band(MultipathBand(CDL[0], OFFSETS), "hybd", [0.0], streams=2)
    dense = mimo.design_wideband(response, **LINK)
    rates = [mimo.sum_rate(response, each, 0.0) for each in (quick, dense)]
    assert np.allclose(*rates, rtol=1e-3)


def test_a_registered_wideband_scheme_serves_both_kinds_of_link():
    @mimo.register_scheme("centre", wideband=True)
    def centre(problem):
        aim = {"streams": problem.streams, "snr_db": problem.snr_db}
        rf, _, combiners, _ = mimo.design(
            problem.channel[len(problem.channel) // 2], **aim
        ).matrices
        return baseband_design(combiners.conj().mT @ problem.channel @ rf, rf, combiners, **aim)

    expected = mimo.sum_rate(BAND[:, 1], mimo.design(BAND[:, 1], **LINK), 0.0)
    wide = mimo.design_wideband(BAND, "centre", **LINK)
    assert np.allclose(mimo.sum_rate(BAND, wide, 0.0)[:, 1], expected)
    assert np.allclose(
        mimo.sum_rate(BAND[:, 1], mimo.design(BAND[:, 1], "centre", **LINK), 0), expected
    )


def test_bad_requests_are_named():
    with pytest.raises(ValueError, match="one frequency only"):
        mimo.design_wideband(BAND, "sparse", **LINK)
    with pytest.raises(ValueError, match="frequencies, users"):
        mimo.design_wideband(BAND[0, 0], **LINK)
    with pytest.raises(ValueError, match="for 3 frequencies"):
        mimo.sum_rate(BAND[:, :2], mimo.design_wideband(BAND, **LINK), 0.0)
