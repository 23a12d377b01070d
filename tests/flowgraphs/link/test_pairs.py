"""Every feature of the link works with every other, unless physics forbids it."""

import threading
import warnings
from itertools import combinations

import numpy as np
import pytest

from hybd import flowgraphs, mimo
from hybd.flowgraphs.link.stage import ResultWarning
from hybd.flowgraphs.testbed import calibrate
from hybd.hw.server import DeviceServer

SMALL = {
    "link.users": 2,
    "link.bs_antennas": 16,
    "link.ms_antennas": 4,
    "link.snr_db": 6,
    "channel.coherence_frames": 2,
    "run.frames": 6,
    "run.frame_length": 512,
    "hardware.compare_digital": False,
}
FEATURES = {
    "ofdm": {"ofdm.resource_blocks": 4},
    "pilots": {"link.pilots": True},
    "training": {"link.csi": "trained"},
    "timing": {
        "hardware.ms.timing.delay_samples": [20.37, 3.5],
        "hardware.ms.timing.clock_ppm": [20, -40],
        "hardware.ms.timing.carrier_offset_hz": [50e3, -200e3],
    },
    "scheduling": {"scheduling.candidates": 3},
    "coding": {"coding.mcs": 3},
    "digital": {"link.scheme": "rzf"},
    "paths": {"link.scheme": "sparse"},
    "parts": {"hardware.profile": "typical"},
    "served": {"hardware.address": "set by the test"},
    "calibration": {"hardware.calibration": "table.npz"},
    "subarrays": {"hardware.connectivity": "subarray"},
    "motion": {"channel.speed_kmh": 5},
    "noisy csi": {"link.estimation_error_db": -25},
    "file": {"channel.file": "channel.npy", "channel.axes": "snapshots,users,ms,bs"},
    "payload": {"payload.file": "sent.bin", "payload.output": "received.bin"},
    "fusion": {"run.fuse": True},
    "recording": {"record.directory": "trace"},
    "comparison": {"hardware.compare_digital": True, "hardware.bs.array.phase_error_deg": 2},
}
#: With the words in which each is refused.
REFUSED = {
    ("digital", "calibration"): "has no phase shifters to calibrate",
    ("training", "paths"): "needs the true paths, which no pilot tells",
    ("training", "noisy csi"): "stands in for the error that training really makes",
    ("paths", "file"): "needs the paths of channel.model",
    # Its beams are single paths across the whole array, at one frequency.
    ("ofdm", "paths"): "one frequency",
    ("paths", "subarrays"): "subarray",
}
# Two values of one key are no pair.
PAIRS = [(a, b) for a, b in combinations(FEATURES, 2) if not FEATURES[a].keys() & FEATURES[b]]


@pytest.fixture
def link(pair, tmp_path, monkeypatch):
    """The keys of a small link with both features, and the files and the server that it needs."""
    monkeypatch.chdir(tmp_path)
    keys, rng = SMALL | FEATURES[pair[0]] | FEATURES[pair[1]], np.random.default_rng(1)
    sizes = {"users": keys.get("scheduling.candidates", 2), "bs_antennas": 16, "ms_antennas": 4}
    np.save("channel.npy", mimo.draw_channel("mmwave", rng, draws=3, **sizes).matrix)
    (tmp_path / "sent.bin").write_bytes(rng.bytes(2500))
    if "served" not in pair:
        yield keys
        return
    # Served parts are described to their server.
    described = [key for key in keys if key.startswith(("hardware.ms.", "hardware.bs."))]
    lines = [f"{key.removeprefix('hardware.')} = {keys.pop(key)}\n" for key in described]
    (tmp_path / "parts.toml").write_text("version = 1\n" + "".join(lines))
    server = DeviceServer(keys.pop("hardware.profile", "parts.toml"), "tcp://127.0.0.1:*")
    thread = threading.Thread(target=server.serve)
    thread.start()
    yield keys | {"hardware.address": server.address + "?timeout=60"}
    server.stop()
    thread.join()


def run(keys):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.simplefilter("error", ResultWarning)
        if table := keys.get("hardware.calibration"):
            plain = {key: value for key, value in keys.items() if key != "hardware.calibration"}
            calibrate(flowgraphs.load("downlink", plain).settings, rounds=4).save(table)
        return flowgraphs.load("downlink", keys).run()


@pytest.mark.parametrize("pair", PAIRS, ids=" + ".join)
def test_two_features_run_together_and_measure_what_the_formula_expects(pair, link):
    if pair in REFUSED:
        with pytest.raises(ValueError, match=REFUSED[pair]):
            run(link)
        return
    result = run(link)
    assert result.sum_rate > 5
    assert 0.75 < result.sum_rate_measured / result.sum_rate < 1.04
    assert not result.more.get("missed_bursts")
    if "coding" in pair:
        assert result.goodput > 0 and result.bler < 0.5
    if "comparison" in pair and "digital" not in pair:
        assert result.energy["full_digital"]["sum_rate_measured"] > 0.7 * result.sum_rate_measured
    if "recording" in pair:
        replayed = flowgraphs.replay("trace")
        for key in "sum_rate_measured", "sum_rate_measured_net", "bit_errors":
            assert getattr(replayed, key) == pytest.approx(getattr(result, key))
