"""Links whose mobile stations share no clock with the BS."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hybd import blocks, flowgraphs
from hybd.phy.modulation import demodulate
from hybd.runtime import GraphError, run_block

SMALL = {
    "link.users": 2,
    "link.bs_antennas": 16,
    "link.ms_antennas": 4,
    "link.snr_db": 6,
    "run.frames": 4,
    "hardware.compare_digital": False,
}
OFFSETS = {
    "hardware.ms.timing.delay_samples": [100.37, 0.5],
    "hardware.ms.timing.clock_ppm": [20, -20],
    "hardware.ms.timing.carrier_offset_hz": [560e3, -200e3],
}
CLEAN = {"link.snr_db": 30, "link.streams": 1, "link.bs_antennas": 32}

both = pytest.mark.parametrize("name", ["downlink", "wideband"])


def load(name, *changes):
    keys = dict(SMALL)
    for each in changes:
        keys |= each
    return flowgraphs.load(name, keys)


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("downlink", {"run.frame_length": 16_384, "link.snr_db": 5}),
        # Both receivers learn their equalizers, whose errors count against the measured rate.
        ("wideband", {"link.snr_db": 9, "link.pilots": True}),
    ],
)
def test_at_10_db_own_timing_keeps_the_rate_of_perfect_timing(name, keys):
    perfect, own = load(name, keys).run(), load(name, keys, OFFSETS).run()
    assert perfect.sinr_db == pytest.approx(10, abs=1)
    assert 0.98 < own.sum_rate_measured / perfect.sum_rate_measured < 1.01
    assert own.ber < 1.5 * perfect.ber
    assert (own.bursts, own.missed_bursts) == (8, 0)
    assert [user["clock_ppm"] for user in own.users] == pytest.approx([20, -20], abs=2)
    assert [user["carrier_offset_hz"] for user in own.users] == pytest.approx([560e3, -200e3], 1e-3)


def test_the_net_rate_pays_for_every_symbol_of_a_burst():
    result = load("downlink", {"sync.preamble": 256}).run()
    symbols = 32 + 256 + (128 + 2048 + 33) + 128 + 12
    assert result.sum_rate_measured_net / result.sum_rate_measured == pytest.approx(2048 / symbols)


@both
def test_goodput_pays_for_the_bursts(name):
    keys = CLEAN | {"coding.mcs": 4, "link.pilots": True, "channel.coherence_frames": 0}
    plain, bursts = load(name, keys).run(), load(name, keys, OFFSETS).run()
    assert bursts.bler == 0
    costs = [each.sum_rate_measured_net / each.sum_rate_measured for each in (plain, bursts)]
    assert bursts.goodput / plain.goodput == pytest.approx(costs[1] / costs[0], rel=1e-3)


class Fade(blocks.Gain, name="deep_fade"):
    """Silences the signal in some epochs."""

    def work(self, x):
        return x * (self.frame.epoch not in (0, 2, 5))


@both
def test_missed_bursts_are_counted_and_the_next_are_found(name):
    faded = {
        "blocks.fade.type": "deep_fade",
        "connections": ["channel.ms1 -> fade -> timing1"],
        "run.frames": 6,
    }
    with pytest.warns(UserWarning, match="missed 3 of 12 bursts"):
        result = load(name, CLEAN, OFFSETS, faded).run()
    assert [user["missed_bursts"] for user in result.users] == [0, 3]
    assert [user["ber"] for user in result.users] == pytest.approx([0, 0.25], abs=0.01)


@both
def test_a_recording_that_starts_anywhere_in_the_lead_in_decodes_alone(name):
    taps = {
        "blocks.heard.type": "array_sink",
        "blocks.sent.type": "array_sink",
        "connections": ["analog0.out -> heard", "source.reference -> sent"],
        "run.frames": 2,
    }
    flowgraph = load(name, CLEAN, OFFSETS, taps)
    results, planned = flowgraph.run().report.results, flowgraph.graph().blocks
    layout = planned["sync0"].layout
    begins = 201 if name == "downlink" else 101
    lead_in = layout.start if name == "downlink" else layout.lead_in
    for first in (begins, begins + 17, begins + lead_in - 1):
        signal = results["heard"][first:]
        for stage in ["sync0", *(["baseband0"] if name == "downlink" else ["fft0", "equalizer0"])]:
            fresh = type(planned[stage])(**planned[stage].parameters)
            signal = run_block(fresh, signal, frame_length=1000)["out"]
        assert np.mean(demodulate(signal, 2) != results["sent"][:, :1]) == 0


@both
def test_a_file_arrives_whole(name, tmp_path):
    content = np.random.default_rng(0).bytes(5321)
    (tmp_path / "in").write_bytes(content)
    files = {"payload.file": tmp_path / "in", "payload.output": tmp_path / "out"}
    load(name, CLEAN, OFFSETS, files).run()
    assert (tmp_path / "out").read_bytes() == content


def test_a_sweep_tells_of_missed_bursts(hybd):
    keys = ["--set=link.users=2", "--set=link.bs_antennas=16", "--set=sync.preamble=64"]
    told = hybd("sweep", "downlink", *keys, "--over=link.snr_db=-30", "--draws=4").stderr
    assert "bursts in a run, whose data count as lost" in told


def test_a_replay_finds_the_same_bursts(tmp_path):
    recorded = load("downlink", OFFSETS, {"record.directory": tmp_path / "run"}).run()
    replayed = flowgraphs.replay(tmp_path / "run")
    assert (replayed.bit_errors, replayed.bursts) == (recorded.bit_errors, 8)
    assert_allclose(replayed.sum_rate_measured, recorded.sum_rate_measured)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"hardware.ms.timing.delay_samples": 5000}, "half a burst"),
        ({"hardware.ms.timing.delay_samples": [1, -1]}, "should be a number from 0"),
        ({"hardware.ms.timing.clock_ppm": [0, 300]}, "clock_ppm = 300 is too large"),
        ({"hardware.bs.timing.clock_ppm": 1}, "would do nothing"),
        ({"link.pilots": False}, "need link.pilots"),
        ({"coding.delay": 1}, "needs 2 or more"),
    ],
)
def test_what_cannot_work_is_refused(keys, message):
    with pytest.raises((GraphError, ValueError), match=message):
        load("downlink", OFFSETS, keys).graph()
