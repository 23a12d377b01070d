"""Time passes on the air: for the channel, for the receivers, and in recordings."""

import json
import warnings

import numpy as np
import pytest

from hybd import blocks, flowgraphs
from hybd.flowgraphs.result import stage_lines, users_table

SMALL = {"link.bs_antennas": 32, "link.ms_antennas": 4, "link.users": 2, "link.snr_db": 10}
SMALL |= {"run.frames": 4, "hardware.compare_digital": False}
OFDM = {"ofdm.resource_blocks": 6, "channel.model": "cdl-c"}
TRAINED, PILOTS = {"link.csi": "trained"}, {"link.pilots": True}


def run(*keys):
    with warnings.catch_warnings(action="ignore"):
        return flowgraphs.load("downlink", SMALL | {k: v for e in keys for k, v in e.items()}).run()


def test_trained_csi_ages_through_its_training_and_is_no_better_than_exact_csi():
    keys = OFDM | {"link.users": 4, "link.feedback_delay": 1, "run.frames": 24}
    trained = run(keys, TRAINED, {"channel.speed_kmh": 30})
    # Without training an epoch is one slot, so it takes this speed to turn the paths as far.
    slots = 1 + trained.training_vectors / (72 * 14)
    exact = run(keys, PILOTS, {"channel.speed_kmh": 30 * slots})
    assert 0.7 < trained.sum_rate_measured / exact.sum_rate_measured < 1.1


@pytest.mark.parametrize("waveform", [{}, {"ofdm.resource_blocks": 6}])
def test_an_ms_with_spare_antennas_nulls_interference_from_its_pilots(waveform):
    result = run(waveform, PILOTS, {"link.scheme": "mrt", "link.snr_db": 25, "run.frames": 8})
    assert result.sum_rate_measured > 0.85 * result.sum_rate


def test_pilots_that_are_spread_over_the_slot_follow_a_fast_channel():
    keys = OFDM | PILOTS | {"link.users": 1, "link.streams": 1, "channel.speed_kmh": 120}
    spread = run(keys, {"ofdm.pilot_symbols": 4})
    opening = run(keys, {"ofdm.pilot_symbols": [0, 1, 2, 3]})
    assert spread.sum_rate_measured > 0.85 * spread.sum_rate
    assert spread.evm < 0.7 * opening.evm


@pytest.mark.parametrize(
    "keys", [{"channel.doppler": 0.05}, OFDM | {"channel.speed_kmh": 5, "link.snr_db": 0}]
)
def test_a_fused_run_follows_a_slow_channel_as_the_samples_do(keys):
    keys = keys | {"channel.coherence_frames": 4, "run.frames": 8}
    plain, fused = run(keys), run(keys, {"run.fuse": True})
    assert fused.fusion.fused and not fused.fusion.limits
    assert fused.sum_rate == pytest.approx(plain.sum_rate, rel=1e-6)
    assert fused.sum_rate_measured == pytest.approx(plain.sum_rate_measured, rel=0.015)
    assert plain.sum_rate_measured == pytest.approx(plain.sum_rate, rel=0.04)


def test_a_run_with_ici_says_why_it_keeps_its_time_samples():
    result = run(OFDM, {"channel.speed_kmh": 300, "run.fuse": True, "run.frames": 1})
    assert "ifft" not in result.fusion.fused["fused"]
    assert "ICI" in result.fusion.limits[0]


@pytest.mark.parametrize(
    "keys",
    [
        {},
        TRAINED,
        OFDM,
        OFDM | TRAINED,
        TRAINED | {"sync.preamble": 128},
        OFDM | {"sync.preamble": 128},
    ],
    ids=["plain", "trained", "ofdm", "trained ofdm", "trained bursts", "ofdm bursts"],
)
def test_every_recorded_stream_has_the_airs_time_and_a_replay_has_the_overhead(keys, tmp_path):
    edges = {"record.edges": ["transmitted", "combined", "bits"], "record.directory": tmp_path}
    live = run(keys, edges, {"channel.coherence_frames": 2})
    # The samples at the antennas have no gaps, so their count is the time.
    meta = json.loads((tmp_path / "transmitted.sigmf-meta").read_text())
    rate, frames = meta["global"]["core:sample_rate"], np.load(tmp_path / "transmitted.frames.npy")
    for note in meta["annotations"]:
        assert note["hybd:air_time"] == pytest.approx(note["core:sample_start"] / rate, abs=1e-12)
    slots = frames["start"][frames["step"] == 0] / rate
    assert np.load(tmp_path / "transmitted.times.npy") == pytest.approx(frames["start"] / rate)
    for stream in "combined", "bits":
        assert np.load(tmp_path / f"{stream}.times.npy") == pytest.approx(slots, abs=1e-12)

    band = 72 * 120e3 if "ofdm.resource_blocks" in keys else 100e6
    seconds = meta["global"]["hybd:samples"] / rate
    assert live.more.get("overhead", 0) == pytest.approx(
        1 - live.vectors / band / seconds, abs=1e-4
    )
    replayed = flowgraphs.replay(tmp_path, start="combined")
    assert replayed.more.get("overheads") == live.more.get("overheads")
    assert replayed.sum_rate_measured_net == pytest.approx(live.sum_rate_measured_net)


def test_epochs_that_end_between_two_tracking_pilots_stay_in_step_with_the_channel():
    keys = PILOTS | {"channel.doppler": 0.01, "run.frame_length": 100, "run.frames": 60}
    with warnings.catch_warnings(action="error"):  # as of a channel that jumps
        result = flowgraphs.load("downlink", SMALL | keys).run()
    assert result.overhead == pytest.approx(1 - 6000 / result.report.blocks["channel"].vectors)


def test_a_speed_that_a_file_gives_the_block_means_what_the_key_does():
    keys = OFDM | {"channel.coherence_frames": 4, "run.frames": 8, "run.fuse": True}
    listed, keyed = (
        run(keys, {f"{at}.speed_kmh": 5}) for at in ("blocks.channel_source", "channel")
    )
    assert listed.sum_rate == pytest.approx(keyed.sum_rate, rel=0.005)


@pytest.mark.parametrize("motion", [{"channel.doppler": 0.2}, {"channel.speed_kmh": 0}], ids=str)
def test_the_full_digital_link_suffers_the_same_motion(motion):
    keys = PILOTS | motion | {"link.snr_db": 25, "run.frame_length": 256}
    beside = run(keys, {"hardware.compare_digital": True}).energy["full_digital"]
    alone = run(keys, {"link.scheme": "bd"})
    assert beside["sum_rate"] == pytest.approx(alone.sum_rate, rel=0.02)
    assert beside["sum_rate_measured"] == pytest.approx(alone.sum_rate_measured, rel=0.05)


def test_a_coded_full_digital_link_is_charged_the_same_overhead():
    coded = {"coding.mcs": 4, "coding.transmissions": 1, "run.frame_length": 256, "link.snr_db": 25}
    result = run(TRAINED, coded, {"hardware.compare_digital": "whole-run"})
    assert result.overhead > 0.5
    assert result.energy["full_digital"]["mbps"] == pytest.approx(result.goodput_mbps, rel=0.01)


def test_a_receiver_never_takes_the_noise_on_a_still_channel_for_motion():
    keys = {"link": {"users": 2, "streams": 1, "bs_antennas": 16, "ms_antennas": 4, "snr_db": 10}}
    keys |= {"ofdm": {"resource_blocks": 4}, "channel": {"coherence_frames": 0}}
    # With this seed, the pilots of one slot look as if they moved.
    more = PILOTS | {"run.frames": 40, "hardware.compare_digital": False}
    result = flowgraphs.Flowgraph(keys).set(more).run()
    assert result.bit_errors == 0
    assert result.sum_rate_measured > 0.97 * result.sum_rate


def test_a_sweep_tells_of_missed_bursts_of_training():
    keys = SMALL | TRAINED | {"sync.preamble": 64, "run.frame_length": 256}
    with warnings.catch_warnings(record=True, action="always") as caught:
        link = flowgraphs.load("downlink", keys)
        (row,) = flowgraphs.sweep(link, {"link.snr_db": [-20]}, draws=4, workers=1)
    assert row["missed_training_bursts"] > 0
    assert any("bursts of training" in str(each.message) for each in caught)


@pytest.mark.parametrize(
    "keys",
    [{}, OFDM | PILOTS, TRAINED | {"sync.preamble": 128, "scheduling.candidates": 3}],
    ids=["plain", "ofdm", "trained cell"],
)
def test_a_run_that_is_stopped_before_its_first_frame_can_be_reported(keys, monkeypatch):
    monkeypatch.setattr(blocks.SymbolSource, "work", lambda source: source.end())
    result = run(keys, {"hardware.compare_digital": True})
    assert (result.vectors, result.sum_rate_measured) == (0, None)
    assert users_table(result) and isinstance(stage_lines(result), list)


@pytest.mark.parametrize("fuse", [False, True])
def test_continuous_phases_serve_a_moving_band_as_very_fine_shifters_do(fuse):
    keys = OFDM | {"channel.speed_kmh": 30, "run.fuse": fuse}
    continuous, fine = (run(keys, {"hardware.phase_bits": bits}) for bits in (0, 14))
    assert continuous.sum_rate == pytest.approx(fine.sum_rate, rel=1e-3)
    assert continuous.sum_rate_measured == pytest.approx(fine.sum_rate_measured, rel=1e-2)
