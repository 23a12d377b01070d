"""A station that is linear only in its array fuses that, and does the rest as ever."""

import numpy as np
import pytest
from waiting import until

from hybd import blocks, flowgraphs

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SMALL = {
    "link.users": 2,
    "link.bs_antennas": 16,
    "link.ms_antennas": 4,
    "link.snr_db": 120,
    "channel.coherence_frames": 3,
    "hardware.compare_digital": False,
    "run.frames": 9,
    "run.frame_length": 300,
}
PILOTS, TRAINED = {"link.pilots": True}, {"link.csi": "trained"}
CHAINS = {f"hardware.{side}.chains.iq_gain_db": 0.5 for side in ("bs", "ms")}
SETTLING = {f"hardware.{side}.array.settling_ns": 1500.0 for side in ("bs", "ms")}
CASES = [
    SETTLING | {"link.pilots": False},
    SETTLING | TRAINED,
    SETTLING | {"link.pilots": False, "run.frame_length": 100},
    PILOTS,
    TRAINED,
    CHAINS | PILOTS,
    CHAINS | {"link.pilots": False},
    CHAINS | TRAINED | {"hardware.connectivity": "subarray"},
    CHAINS | {"sync.preamble": 64},
]


def received(keys, fuse):
    graph = flowgraphs.load("downlink", SMALL | keys).graph()
    graph.connect("merge", graph.add("tap", blocks.ArraySink()))
    fusion = blocks.fuse(graph) if fuse else None
    return graph.run().results["tap"], fusion


@pytest.mark.parametrize("keys", CASES, ids=str)
def test_without_noise_the_samples_are_those_of_the_unfused_link(keys):
    (plain, _), (fused, fusion) = received(keys, False), received(keys, True)
    (members,) = (names for names in fusion.fused.values() if "channel" in names)
    assert "rf" in members and len(members) >= 4
    assert sum(limit.startswith("only the array of") for limit in fusion.limits) >= 2
    np.testing.assert_allclose(fused, plain, atol=2e-3)


@pytest.mark.parametrize(
    "keys", [PILOTS, CHAINS | PILOTS, TRAINED, {"hardware.profile": "typical"}], ids=str
)
def test_in_noise_the_rate_is_that_of_the_unfused_link(keys):
    link = flowgraphs.load("downlink", SMALL | keys | {"link.snr_db": 10, "run.frames": 150})
    plain, fused = (link.set({"run.fuse": fuse}).run() for fuse in (False, True))
    assert fused.sum_rate_measured == pytest.approx(plain.sum_rate_measured, rel=0.02)


def test_a_moving_channel_gives_the_bit_errors_of_the_unfused_link():
    keys = {"link.snr_db": 0, "channel.doppler": 0.02, "run.frames": 90}
    link = flowgraphs.load("downlink", SMALL | CHAINS | PILOTS | keys)
    plain, fused = (link.set({"run.fuse": fuse}).run() for fuse in (False, True))
    assert "combiner0" in fused.fusion.fused["fused"]
    assert fused.figures()["bit_errors"] == pytest.approx(plain.figures()["bit_errors"], rel=0.05)


def test_a_live_change_reaches_the_devices_of_a_partly_fused_station():
    keys = {"hardware.profile": "typical", "run.fuse": True, "run.frames": 0}
    with flowgraphs.load("downlink", SMALL | keys).start() as run:
        epoch = run.change({"link.snr_db": 20, "hardware.phase_bits": 3})
        until(lambda: run.runtime.peek("sink").get("sink", {}).get("epoch", -1) > epoch)
        (tail,) = (m for m in run.graph.blocks["fused"].members if m.name == "combiner0")
        assert tail._array.capabilities.phase_bits == 3


def test_a_slow_drift_is_followed_within_an_epoch():
    # Each step takes 80,000 vectors, and so begins with a frame.
    keys = {f"hardware.{side}.array.drift_deg_per_s": 24.99999 for side in ("bs", "ms")}
    keys |= {"link.pilots": False, "channel.coherence_frames": 0}
    keys |= {"run.frames": 60, "run.frame_length": 4000}
    (plain, _), (fused, fusion) = received(keys, False), received(keys, True)
    assert {"rf", "combiner0"} <= set(fusion.fused["fused"])
    np.testing.assert_allclose(fused, plain, atol=3e-5)


def test_a_fast_drift_and_amplifiers_stay_outside():
    keys = {"hardware.ms.array.drift_deg_per_s": 100.0, "hardware.bs.array.backoff_db": 9.0}
    fusion = blocks.fuse(flowgraphs.load("downlink", SMALL | keys).graph())
    assert "rf stays: its amplifiers compress" in fusion.limits
    assert any(limit.startswith("combiner0 stays") for limit in fusion.limits)


def test_a_subclass_is_not_taken_for_partly_linear():
    class Own(blocks.Combiner):
        pass

    graph = flowgraphs.load("downlink", SMALL | PILOTS).graph()
    graph.blocks["combiner0"].__class__ = Own
    fusion = blocks.fuse(graph)
    assert "combiner0" not in fusion.fused["fused"] and "combiner1" in fusion.fused["fused"]


GRID = {
    "link.users": 2,
    "link.bs_antennas": 16,
    "link.ms_antennas": 4,
    "link.snr_db": 120,
    "ofdm.resource_blocks": 8,
    "channel.coherence_frames": 2,
    "hardware.compare_digital": False,
    "run.frames": 4,
}
LATE = {"channel.delay_spread_ns": 900}


def on_grid(keys, fuse):
    """What the first MS's chains give."""
    graph = flowgraphs.load("wideband", GRID | keys).graph()
    graph.connect("analog0.out", graph.add("tap", blocks.ArraySink()))
    fusion = blocks.fuse(graph) if fuse else None
    return graph.run().results["tap"], fusion


@pytest.mark.parametrize(
    "keys",
    [
        {},
        TRAINED | {"channel.speed_kmh": 30},
        SETTLING | PILOTS | {"hardware.connectivity": "subarray"},
        LATE | {"channel.speed_kmh": 500, "ofdm.window": 2},
        CHAINS | PILOTS | {"hardware.bs.array.backoff_db": 3},
        {"sync.preamble": 256},
        {"link.bs_antennas": 64, "channel.polarization": "dual", "channel.speed_kmh": 30},
    ],
    ids=str,
)
def test_on_a_grid_the_medium_fuses_with_the_arrays_behind_it_and_the_samples_stay(keys):
    (plain, _), (fused, fusion) = on_grid(keys, False), on_grid(keys, True)
    assert fusion.fused == {"fused": ["channel", "analog0", "analog1"]}
    assert np.linalg.norm(fused - plain) < 1e-3 * np.linalg.norm(plain)


def test_on_a_grid_the_noise_is_that_of_the_unfused_link():
    keys = {"link.snr_db": -40, "link.scheme": "optimized", "hardware.ms.array.gain_error_db": 3}
    plain, fused = (on_grid(keys | {"channel.coherence_frames": 0}, f)[0] for f in (False, True))
    wanted = np.cov(plain.T)
    np.testing.assert_allclose(np.cov(fused.T), wanted, atol=0.06 * abs(wanted).max())


def test_on_a_grid_a_subclass_of_the_array_is_not_fused():
    class Doubled(blocks.AnalogCombiner, name="test_doubled_analog"):
        def work(self, x):
            return 2 * super().work(x)

    graph = flowgraphs.load("wideband", GRID | LATE).graph()
    graph.blocks["analog1"].__class__ = Doubled
    assert not blocks.fuse(graph).fused
