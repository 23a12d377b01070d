"""Each stage of the link against the matrix product that it stands for."""

from functools import partial

import numpy as np
import pytest
from jig import gaussian, same_for_any_frame_length

from hybd import blocks
from hybd.runtime import run_block

close = partial(np.testing.assert_allclose, atol=2e-5)
CODES = np.random.default_rng(0).integers(8, size=(12, 3))
PHASES = np.exp(2j * np.pi * CODES / 8) / np.sqrt(12)


def test_precoder():
    x, matrix = gaussian(1, 100, 2), gaussian(2, 3, 2)
    make = partial(blocks.BasebandPrecoder, streams=2, chains=3)
    outcome = same_for_any_frame_length(make, x, messages={"weights": [{"matrix": matrix}]})
    close(outcome["out"], x @ matrix.T)


def test_rf_stage_applies_the_codes_of_each_epoch():
    x = gaussian(1, 100, 3)
    make = partial(blocks.RFStage, antennas=12, chains=3, phase_bits=3)
    weights = {"weights": [{"codes": CODES}, {"codes": (CODES + 4) % 8}]}
    close(same_for_any_frame_length(make, x, messages=weights)["out"], x @ PHASES.T)
    turned = run_block(make(), x, messages=weights, frame_length=50, frames_per_epoch=1)
    close(turned["out"][50:], -x[50:] @ PHASES.T)


def test_rf_stage_refuses_a_code_that_its_shifters_lack():
    stage = blocks.RFStage(antennas=12, chains=3, phase_bits=2)
    with pytest.raises(ValueError, match="out of range"):
        run_block(stage, gaussian(1, 4, 3), messages={"weights": [{"codes": CODES}]})


def test_combiner():
    y, matrix = gaussian(1, 100, 12), gaussian(2, 3, 2)
    make = partial(blocks.Combiner, antennas=12, chains=3, streams=2, phase_bits=3)
    weights = {"weights": [{"codes": CODES, "matrix": matrix}]}
    outcome = same_for_any_frame_length(make, y, messages=weights)
    close(outcome["out"], y @ (PHASES @ matrix).conj())


def test_merge():
    parts = gaussian(1, 3, 100, 2)
    outcome = same_for_any_frame_length(partial(blocks.Merge, streams=3, width=2), *parts)
    close(outcome["out"], np.hstack(parts))


def test_channel_emulator_adds_white_noise_of_the_stated_power():
    x, channel = gaussian(1, 400, 8), gaussian(2, 2, 4, 8)
    make = partial(blocks.ChannelEmulator, users=2, bs_antennas=8, ms_antennas=4, snr_db=20)
    outcome = same_for_any_frame_length(make, x, messages={"channel": [{"matrix": channel}]})
    noise = np.hstack([outcome[f"ms{k}"] - x @ channel[k].T for k in range(2)])
    np.testing.assert_allclose(noise.T @ noise.conj() / 400, 0.01 * np.eye(8), atol=4 * 0.01 / 20)


def test_channel_emulator_gives_the_same_on_any_number_of_threads():
    x, messages = gaussian(1, 1001, 256), {"channel": [{"matrix": gaussian(2, 2, 64, 256)}]}
    make = partial(blocks.ChannelEmulator, users=2, bs_antennas=256, ms_antennas=64)
    one, three = (run_block(make(threads=n), x, messages=messages)["ms1"] for n in (1, 3))
    np.testing.assert_array_equal(one, three)


@pytest.mark.parametrize("modulation", ["bpsk", "64qam", "gaussian"])
def test_symbols_have_unit_power_whatever_the_frame_length(modulation):
    make = partial(blocks.SymbolSource, users=2, streams=2, modulation=modulation)
    whole = run_block(make(frames=1, frame_length=3000))["out"]
    np.testing.assert_array_equal(run_block(make(frames=100, frame_length=30))["out"], whole)
    assert np.mean(abs(whole) ** 2) == pytest.approx(1, abs=0.04)
