"""A link that picks its users, from the flowgraph's side."""

import numpy as np
import pytest

from hybd import flowgraphs

CELL = {"link.users": 2, "link.bs_antennas": 16, "link.ms_antennas": 4, "scheduling.candidates": 6}
CELL |= {"run.frames": 60, "run.frame_length": 256, "run.fuse": True, "link.snr_db": 5.0}
NEAR_AND_FAR = {"channel.doppler": 0.1, "channel.large_scale": [0.02, 2.0]}


def cell(keys, name="downlink"):
    return flowgraphs.load(name, CELL | keys)


def test_the_policies_trade_rate_for_fairness():
    best, fair, turns = results = [
        cell(NEAR_AND_FAR | {"scheduling.policy": policy}).run()
        for policy in ("max-rate", "proportional-fair", "round-robin")
    ]
    assert best.sum_rate > fair.sum_rate > turns.sum_rate
    assert fair.rate_5th_percentile > turns.rate_5th_percentile > best.rate_5th_percentile
    for result in results:
        rates = np.array([user["sum_rate_measured"] for user in result.users])
        assert len(rates) == 6
        assert result.jain_index == pytest.approx(rates.mean() ** 2 / (rates**2).mean())
        assert result.sum_rate_measured == pytest.approx(result.sum_rate, rel=0.02)
        assert result.active_streams <= 4


def test_a_file_holds_the_whole_cell_and_choosing_streams_wins_rate_back(data):
    keys = {"channel.file": str(data / "channels/umi-28ghz-64x4-k4.npy"), "run.frames": 16}
    keys |= {"channel.normalize": "per-user", "hardware.phase_bits": 0, "run.frame_length": 256}
    keys |= {"run.fuse": True}
    assert flowgraphs.load("downlink", keys).run().sum_rate == pytest.approx(12.883, abs=1e-3)
    keys["scheduling.policy"] = "max-rate"
    assert flowgraphs.load("downlink", keys).run().sum_rate > 0.85 * 23.98  # of full-digital WMMSE
    two = flowgraphs.load("downlink", keys | {"link.users": 2}).run()
    assert (len(two.users), two.active_streams <= 4) == (4, True)


@pytest.mark.parametrize("scheme", ["sparse", "optimized", "wmmse"])
def test_a_cell_of_only_those_served_changes_no_other_scheme(scheme):
    keys = {"link.scheme": scheme, "link.effort": 0.1, "run.frames": 2}
    plain = flowgraphs.load("downlink", {k: v for k, v in CELL.items() if "sch" not in k} | keys)
    scheduled = cell(keys | {"scheduling.candidates": 2, "scheduling.policy": "max-rate"})
    assert scheduled.run().sum_rate == pytest.approx(plain.run().sum_rate)


def test_the_choice_rests_on_what_the_bs_knows():
    def served(error_db):
        keys = {"scheduling.policy": "max-rate", "link.estimation_error_db": error_db}
        result = cell(NEAR_AND_FAR | keys | {"channel.doppler": 0.0, "run.frames": 20}).run()
        return sum(user["active_streams"] > 0 for user in result.users)

    assert served(None) == 2 < served(20.0)


@pytest.mark.parametrize("keys", [{}, {"link.pilots": True}], ids=str)
def test_blocks_wait_for_their_users_turn_and_a_file_arrives_over_ofdm(keys, tmp_path):
    sent, got = tmp_path / "sent", tmp_path / "got"
    sent.write_bytes(np.random.default_rng(0).bytes(30_000))
    keys = keys | {"payload.file": str(sent), "payload.output": str(got), "run.frame_length": None}
    keys |= {"ofdm.resource_blocks": 6, "channel.coherence_frames": 2, "coding.target_bler": 0.4}
    result = cell(keys, "nr").run()
    assert result.retransmissions > 0
    assert min(user["transport_blocks"] for user in result.users) > 0
    assert got.read_bytes() == sent.read_bytes()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"scheduling.candidates": 1}, "scheduling.candidates = 1 is fewer than the link.users"),
        ({"scheduling.policy": "fair"}, "scheduling.policy"),
        ({"link.weights": [1.0, 2.0]}, "needs 6 numbers"),
    ],
)
def test_bad_keys_are_named(keys, message):
    with pytest.raises(ValueError, match=message):
        cell(keys)


def test_one_epoch_is_one_schedule():
    with pytest.warns(UserWarning, match="too few epochs to serve all 6 candidates"):
        cell({"channel.coherence_frames": 0})
