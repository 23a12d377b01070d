"""A replay of a fused run draws the noise that the run drew."""

import pytest

from hybd import flowgraphs

SMALL = {
    "link.users": 2,
    "link.bs_antennas": 16,
    "link.ms_antennas": 4,
    "link.snr_db": -5,
    "hardware.compare_digital": False,
    "run.frames": 4,
    "run.fuse": True,
}
GRID = {"ofdm.resource_blocks": 8}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("name", "edge", "keys"),
    [
        ("downlink", "rf.out", {}),
        ("downlink", "precoder.out", {"link.pilots": True, "channel.doppler": 0.01}),
        ("downlink", "rf.out", {"link.csi": "trained", "channel.coherence_frames": 2}),
        ("wideband", "precoder.out", GRID),
        ("wideband", "rf.out", GRID),
        ("wideband", "precoder.out", GRID | {"channel.delay_spread_ns": 900}),
        ("wideband", "rf.out", GRID | {"link.csi": "trained", "channel.coherence_frames": 2}),
    ],
    ids=str,
)
def test_from_before_the_medium_it_counts_the_same_errors(name, edge, keys, tmp_path):
    record = {"record.directory": tmp_path / "trace", "record.edges": [edge]}
    live = flowgraphs.load(name, SMALL | keys | record).run()
    assert any("channel" in names for names in live.fusion.fused.values())
    again = flowgraphs.replay(tmp_path / "trace")
    assert (again.bit_errors, again.bits) == (live.bit_errors, live.bits)
    assert live.bit_errors > 100
