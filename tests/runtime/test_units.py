"""A value in another unit than its key's draws a warning that names the value that was meant."""

import math
import re
import warnings

import pytest
from all_keys import SMALL, every_key

from hybd import blocks, flowgraphs
from hybd.flowgraphs import Flowgraph
from hybd.flowgraphs.key_warnings import warn_of_keys
from hybd.hw.profile import bundled_profiles
from hybd.runtime import Block, param
from hybd.runtime.authoring.parameters import declared
from hybd.runtime.authoring.units import quantity_of, unit_hint
from hybd.runtime.registry import block_types

UNIT = re.compile(r"_(ns|us|ms|s|seconds|[kmg]?hz|deg|dbm?|kmh|[mg]b|m?w|ppm|samples|per_step)$")
WIDEBAND = {"ofdm.resource_blocks": 2, "run.frame_length": None}


def doubts(flowgraph):
    with warnings.catch_warnings(record=True, action="always") as caught:
        warn_of_keys([flowgraph])
    return [str(each.message) for each in caught if "another unit" in str(each.message)]


@pytest.mark.parametrize(
    ("key", "value", "meant"),
    [
        ("channel.delay_spread_ns", 100e-9, 100),
        ("channel.delay_spread_ns", 0.3, 300),
        ("channel.carrier_ghz", 700, 0.7),
        ("channel.file_spacing_khz", 30000, 30),
        ("channel.spread_deg", 0.1, 5.7296),
        ("link.estimation_error_db", 0.01, -20),
        ("hardware.bs.array.settling_ns", 20e-9, 20),
        ("hardware.ms.array.phase_error_deg", math.radians(10), 10),
        ("hardware.bs.array.coupling_deg", 1.5708, 90),
        ("hardware.ms.chains.dc_offset_db", 0.01, -40),
        ("hardware.ms.chains.pll_bandwidth_hz", 100, 100000),
        ("hardware.ms.timing.clock_ppm", [0, 20e-6], 20),
        ("hardware.power.transmit_w", 1000, 1),
        ("hardware.power.lna_mw", 0.039, 39),
        ("hardware.power.converter_fj_per_step", 269e-15, 269),
        ("run.memory_limit_gb", 8e9, 8),
        ("run.connect_timeout_s", 30000, 30),
        ("record.frequency", 28, 28e9),
        ("record.sample_rate", 122.88, 122.88e6),
        ("blocks.channel_source.delay_spread_ns", 1e-8, 10),
    ],
)
def test_the_value_that_was_meant_is_suggested(key, value, meant):
    (doubt,) = doubts(Flowgraph(SMALL).set(WIDEBAND | {key: value}))
    assert doubt.startswith(f"{key} = ") and f"did you mean {meant:g} (" in doubt
    assert not doubts(Flowgraph(SMALL).set(WIDEBAND | {key: meant}))


def test_a_run_says_it_once():
    with pytest.warns(UserWarning) as caught:
        Flowgraph(SMALL).set(WIDEBAND | {"channel.delay_spread_ns": 100e-9}).run()
    assert [str(each.message)[:31] for each in caught] == ["channel.delay_spread_ns = 1e-07"]


def test_a_profiles_file_is_judged_too(tmp_path):
    (tmp_path / "parts.toml").write_text("[ms.array]\nsettling_ns = 2e-8\n")
    (doubt,) = doubts(Flowgraph(SMALL).set({"hardware.profile": str(tmp_path / "parts.toml")}))
    assert "ms.array.settling_ns = 2e-08" in doubt


def test_a_block_that_a_program_makes_is_judged_where_it_is_made():
    class Late(Block):
        lag: float = param("How late.", unit="ns")

    with pytest.warns(UserWarning, match=r"tone_source\.sample_rate = 2\.048 .* 2\.048e\+06"):
        blocks.ToneSource(frequency=0, sample_rate=2.048)
    with pytest.warns(UserWarning, match=r"Late\.lag = 5e-08 .* 50 \(") as caught:
        Late(lag=50e-9)
    assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        blocks.ToneSource(frequency=0.1, sample_rate=1)


@pytest.mark.parametrize(
    ("key", "value", "meant"),
    [("channel.carrier_ghz", 28e9, 28), ("link.snr_db", 1000, 30), ("run.timeout_s", 5000, 5)],
)
def test_a_refusal_suggests_it_too(key, value, meant):
    with pytest.raises(ValueError, match=rf"{key} = .* did you mean {meant} \("):
        Flowgraph(SMALL).set({key: value})


def test_every_key_and_parameter_with_a_unit_is_known_and_its_default_is_usual():
    assert [key for key in every_key() if UNIT.search(key) and not quantity_of(key)] == []
    physical = {"Hz", "kHz", "GHz", "dB", "ns", "s", "W", "°", "km/h"}
    for name, kind in block_types().items():
        for key, each in declared(kind).items() if kind.__module__.startswith("hybd.") else ():
            if UNIT.search(key) or each.unit in physical:
                assert quantity_of(f"{name}.{key}", each.unit), (name, key)
                assert not unit_hint(f"{name}.{key}", each.default, each.unit), (name, key)


def test_what_is_bundled_draws_no_doubt():
    for name in flowgraphs.bundled_names():
        assert not doubts(flowgraphs.load(name))
    for name in bundled_profiles():
        assert not doubts(flowgraphs.load("downlink", {"hardware.profile": name}))
