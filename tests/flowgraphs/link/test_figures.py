"""What a run and a sweep put first follows from the samples."""

import math
import warnings

import numpy as np
import pytest
from jig import gaussian

from hybd import blocks, flowgraphs, mimo
from hybd.runtime import Block, Message, Stream, run_block

SMALL = {
    "link.users": 3,
    "link.bs_antennas": 24,
    "link.ms_antennas": 4,
    "link.snr_db": 10,
    "link.modulation": "gaussian",
    "run.frames": 4,
    "run.frame_length": 1000,
}
ADC = "hardware.ms.chains.converter_bits"
#: The distortion of a Gaussian signal in the best uniform quantizer (J. Max, 1960), by its bits.
DISTORTION = {1: 0.3634, 2: 0.1188, 3: 0.03744, 4: 0.01154}


def link(keys=None):
    return flowgraphs.load("downlink", SMALL | (keys or {}))


class OwnChannel(Block, name="own_channel"):
    outputs = (Message("channel"),)

    def work(self):
        self.publish("channel", {"matrix": gaussian(1, 3, 4, 24).astype(complex)})


def test_a_sweep_over_adc_bits_measures_what_the_best_quantizer_passes():
    keys = {"link.snr_db": 40, "link.streams": 1, "link.ms_chains": 1}
    keys |= {"hardware.ms.chains.agc_vectors": 200, "run.frame_length": 4000}
    for row in flowgraphs.sweep(link(keys), {ADC: list(DISTORTION)}, draws=4, workers=1):
        expected = -3 * math.log2(DISTORTION[row[ADC]])
        assert row["sum_rate_measured"] == pytest.approx(expected, rel=0.06)
        assert row["sum_rate_measured_low"] < row["sum_rate_measured"] < row["sum_rate"] / 2


def test_a_one_bit_adc_cannot_pass_more_than_its_bits():
    with pytest.warns(UserWarning, match="flatters the measured rate"):
        result = link({ADC: 1, "link.modulation": "qpsk", "link.snr_db": 30}).run()
    assert max(user["sum_rate_measured"] for user in result.users) <= 2 * 2


def test_new_bits_bring_their_own_headroom_and_a_wasteful_one_draws_a_warning():
    with warnings.catch_warnings(action="error"):
        chains = link({"hardware.profile": "typical", ADC: 2}).plan().link.parts.ms.chains
    assert (chains.converter_bits, chains.headroom_db, chains.noise_figure_db) == (2, None, 1.5)
    with pytest.warns(UserWarning, match="without that key it is 6 dB"):
        link({ADC: 2, "hardware.ms.chains.headroom_db": 12})


def test_bits_per_joule_rest_on_what_both_sides_measure():
    coarse = link({ADC: 2, "hardware.profile": "typical", "run.frames": 10})
    hybrid, digital = coarse.run(), coarse.set({"link.scheme": "bd"}).run()
    for side, run in zip(hybrid.energy.values(), (hybrid, digital), strict=True):
        assert side["sum_rate"] > 1.3 * side["sum_rate_measured"]
        assert side["sum_rate_measured"] == pytest.approx(run.sum_rate_measured, rel=0.03)
        net = run.sum_rate_measured_net / run.sum_rate_measured * run.sum_rate_supported
        assert side["mbps"] == pytest.approx(100 * net, rel=0.03)
        assert side["bits_per_joule"] == pytest.approx(1e6 * side["mbps"] / side["power_w"])
    share = hybrid.vectors / hybrid.report.blocks["channel"].vectors
    assert hybrid.sum_rate_measured_net == pytest.approx(share * hybrid.sum_rate_measured)


def test_a_full_digital_link_suffers_coupling_and_dead_antennas():
    keys = {"link.scheme": "bd", "link.pilots": False, "channel.coherence_frames": 0}
    faults = {"coupling_db": -12, "coupling_deg": 90, "dead_antennas": [5]}
    faulty = link(keys | {f"hardware.bs.array.{key}": value for key, value in faults.items()})
    channel = faulty.graph().blocks["channel_source"].draw(1, 0).matrix
    leak = 1j * 10 ** (-12 / 20) * (np.eye(24, k=1) + np.eye(24, k=-1))
    antennas = (np.eye(24) + leak) * (np.arange(24) != 5)
    design = mimo.design(channel, "bd", streams=2, snr_db=10)
    expected = mimo.sum_rate(channel @ antennas, design, 10)
    assert expected < 0.9 * mimo.sum_rate(channel, design, 10)
    for fuse in (False, True):
        result = faulty.set({"run.fuse": fuse}).run()
        assert result.sum_rate == pytest.approx(expected)
        assert result.sum_rate_measured == pytest.approx(expected, rel=0.02)


def test_a_full_digital_link_has_an_amplifier_at_each_antenna():
    profile = {"bs": {"array": {"backoff_db": 3.0, "rapp_smoothness": 2.0}}}
    x = gaussian(2, 500, 8) / math.sqrt(8)
    out = run_block(blocks.RFStage(antennas=8, chains=8, digital=True, profile=profile), x)["out"]
    expected = x / (1 + (8 * abs(x) ** 2 / 10**0.3) ** 2) ** 0.25
    np.testing.assert_allclose(out, expected, atol=1e-5)


def test_adaptive_modulation_goes_by_what_the_bs_knows():
    sizes = {"users": 3, "streams": 2, "bs_antennas": 24, "ms_antennas": 4, "snr_db": 15}
    old, new = (gaussian(seed, 3, 4, 24).astype(complex) for seed in (1, 2))
    controller = blocks.Controller(**sizes, modulation="adaptive", feedback_delay=1)
    truth = [{"matrix": old}, {"matrix": new}]
    told = run_block(controller, messages={"channel": truth}, frames_per_epoch=1).messages["link"]
    assert told[1]["sinr"].max() < told[0]["sinr"].min()
    assert told[0]["bits"].min() >= 4 and np.array_equal(told[1]["bits"], told[0]["bits"])


def test_adaptive_modulation_warns_only_when_it_misses_its_target():
    adaptive = link({"link.modulation": "adaptive"})
    with warnings.catch_warnings(action="error"):
        result = adaptive.run()
    assert result.bits_per_vector == result.bits / result.vectors > 12
    with pytest.warns(UserWarning, match=r"missed link\.target_ber = 0\.001"):
        adaptive.set({"link.estimation_error_db": -5}).run()
    with pytest.warns(UserWarning, match=r"at link\.estimation_error_db = -5, adaptive"):
        flowgraphs.sweep(adaptive, {"link.estimation_error_db": [-60, -5]}, draws=4, ber=True)


@pytest.mark.parametrize(
    "keys",
    [{}, {"link.scheme": "bd"}, {"link.scheme": "wmmse"}, {"link.csi": "trained"}],
    ids=str,
)
def test_equal_power_keeps_every_stream_on(keys):
    weak = link({"link.snr_db": -15, "run.frames": 2} | keys)
    equal = weak.set({"link.power_allocation": "equal"}).run()
    assert weak.run().active_streams < equal.active_streams == 6
    design = equal.report.results["controller"]
    powers = np.sum(abs(design["rf_precoder"] @ design["baseband_precoder"]) ** 2, axis=0)
    np.testing.assert_allclose(powers, 1)


def test_the_formula_counts_the_streams_that_a_run_has_on():
    weak = link({"link.snr_db": -12})
    (row,) = flowgraphs.sweep(weak, {"run.seed": [1]}, draws=4)
    assert row["active_streams"] == weak.run().active_streams < 6


def test_a_key_that_changes_nothing_draws_a_warning():
    over = {"link.effort": [0.5, 2], "link.snr_db": [0, 5]}
    with pytest.warns(UserWarning) as caught:
        flowgraphs.sweep(link({"run.frame_length": 64}), over, draws=4, ber=True, workers=1)
    assert [str(each.message).split(":")[0] for each in caught] == ["link.effort changes nothing"]


def test_a_heading_tells_of_the_blocks_that_run():
    def heading(keys):
        return ", ".join(link(keys).heading.values())

    assert (
        heading({}) == "24×4 mmwave, 3 users × 2 streams, hybd, 4-bit phases, gaussian, SNR 10 dB"
    )
    assert "24×4 from own_channel," in heading({"blocks.channel_source.type": "own_channel"})
    beside = {"blocks.mine.type": "own_channel", "connections": ["mine -> channel.channel"]}
    assert "24×4 from own_channel," in heading(beside)
    assert "24×4 rayleigh," in heading({"blocks.channel_source.model": "rayleigh"})
    assert "SNR -3 dB" in heading({"blocks.channel.snr_db": -3})
    assert "4-bit and 2-bit phases" in heading({"hardware.ms_phase_bits": 2})


def test_a_heading_tells_of_live_changes():
    with link({"run.frames": 0}).start() as run:
        run.change({"link.snr_db": 0})
        assert run.heading().endswith("hybd, 4-bit phases, gaussian, SNR 10 dB then SNR 0 dB")


def test_the_bundled_chains_give_way_only_where_they_cannot_work():
    chains = [link({"link.streams": streams}).plan().link.ms_chains for streams in (1, 2, 4)]
    assert chains == [2, 2, 4]
    assert link({"link.streams": 1, "link.scheme": "limited-feedback"}).plan().link.ms_chains == 1


def test_names_are_taken_in_any_case():
    keys = {"link.modulation": "16QAM", "link.scheme": "HYBD", "channel.model": "Rayleigh"}
    keys |= {"hardware.profile": "Typical", "link.csi": "Trained"}
    lower = {key: value.lower() for key, value in keys.items()}
    assert link(keys).to_dict() == link(lower).to_dict()


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        (ADC, 30, f"{ADC} = 30: should be less than or equal to 20"),
        (ADC[:-1], 3, f"did you mean {ADC}"),
        ("hardware.profile.ms.chains.converter_bits", 3, f"did you mean {ADC}"),
        ("ms.chains.converter_bits", 3, f"did you mean {ADC}"),
        ("hardware.ms.array.backoff_db", 3, "hardware.ms.array.backoff_db would do nothing"),
        ("hardware.bs.array.phase_bits", 3, "set hardware.phase_bits"),
    ],
)
def test_a_bad_profile_key_is_named(key, value, message):
    with pytest.raises(ValueError, match=message):
        link({key: value})


class Spoil(Block, name="spoil"):
    inputs, outputs = (Stream("in"),), (Stream("out"),)

    def work(self, x):
        return np.full_like(x, np.nan) if self.frame.epoch == 3 else x


def test_an_epoch_of_nan_counts_as_lost():
    spoilt = link({"blocks.spoil.type": "spoil", "connections": ["rf -> spoil -> channel"]})
    with pytest.warns(UserWarning, match="NaN or infinite in 1 epoch,") as caught:
        result = spoilt.run()
    assert len(caught) == 1
    whole = link({"run.frames": 3}).run().sum_rate_measured
    assert result.sum_rate_measured == pytest.approx(3 / 4 * whole)


@pytest.mark.parametrize(
    ("keys", "compared"),
    [
        ({"blocks.probe.type": "probe", "connections": ["rf -> probe"]}, True),
        ({"blocks.channel_source.type": "own_channel"}, True),
        ({"blocks.channel.snr_db": -5}, False),
        (
            {
                "blocks.cut.type": "head",
                "blocks.cut.vectors": 900,
                "connections": ["rf -> cut -> channel"],
            },
            False,
        ),
    ],
    ids=str,
)
def test_no_full_digital_link_is_measured_past_a_files_own_blocks(keys, compared):
    energy = link(keys | {"link.pilots": True, "run.frames": 1}).run().energy
    assert energy["hybrid"]["bits_per_joule"]
    assert bool(energy["full_digital"]["bits_per_joule"]) == compared


@pytest.mark.parametrize("pilots", [False, True])
def test_the_formula_follows_a_channel_that_the_file_connects(pilots):
    wires = ["mine -> channel.channel", "mine -> controller.channel"]
    keys = {"blocks.mine.type": "own_channel", "connections": wires, "link.pilots": pilots}
    result = link(keys).run()
    assert result.sum_rate == pytest.approx(result.sum_rate_measured, rel=0.02)


def test_a_users_scheme_named_bd_is_no_reference(monkeypatch):
    registry = mimo.schemes.registry
    monkeypatch.setattr(registry.REGISTRY, "own", {})
    mimo.register_scheme("bd", mimo.schemes.hybd.design)
    assert list(link({"link.pilots": True, "run.frames": 1}).run().energy) == ["hybrid"]


def test_with_every_stream_off_a_vector_delivers_nothing():
    result = link({"link.modulation": "adaptive", "link.snr_db": -40}).run()
    assert (result.bits_per_vector, result.active_streams, result.ber) == (0, 0, None)


def test_one_bit_dacs_cannot_pass_more_than_their_bits():
    keys = {"link.users": 1, "link.streams": 1, "link.ms_chains": 1, "link.snr_db": 30}
    keys |= {"hardware.bs.chains.converter_bits": 1, "link.modulation": "qpsk"}
    with pytest.warns(UserWarning, match="1-bit DAC"):
        assert link(keys).run().sum_rate_measured == pytest.approx(2)


def test_a_regular_payload_does_not_pass_for_a_high_rate(tmp_path):
    (tmp_path / "zeros").write_bytes(bytes(4000))
    keys = {"link.users": 4, "link.bs_antennas": 32, "link.ms_antennas": 4, "link.scheme": "mrt"}
    with pytest.warns(UserWarning, match="too high to believe"):
        flowgraphs.load("downlink", keys | {"payload.file": tmp_path / "zeros"}).run()
