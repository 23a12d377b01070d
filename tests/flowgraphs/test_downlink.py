"""The whole link, against formulas and closed forms."""

import json

import numpy as np
import pytest
from jig import gaussian
from scipy.stats import binom, norm
from waiting import until

from hybd import blocks, flowgraphs
from hybd.blocks.measure.rate_sink import figures

SMALL = {
    "link.users": 4,
    "link.bs_antennas": 64,
    "link.ms_antennas": 8,
    "channel.coherence_frames": 0,
    "run.frames": 12,
}
fused_or_not = pytest.mark.parametrize("fuse", [False, True])


def link(**keys):
    return flowgraphs.load("downlink", SMALL | {k.replace("__", "."): v for k, v in keys.items()})


def on_channel(tmp_path, channel, **keys):
    np.save(tmp_path / "H.npy", channel)
    sizes = dict(zip(("users", "ms_antennas", "bs_antennas"), channel.shape[-3:], strict=True))
    keys |= {f"link__{key}": size for key, size in sizes.items()}
    return link(channel__file=tmp_path / "H.npy", **keys)


def stream_snrs(result, snr_db):
    """The SNR of each stream that is on, from the weights alone: BD leaves no interference."""
    design = result.report.results["controller"]
    gains = abs(design["stream_channel"].diagonal()) ** 2
    noise = (abs(design["rf_combiners"] @ design["baseband_combiners"]) ** 2).sum(axis=1).ravel()
    return (10 ** (snr_db / 10) * gains / len(gains) / np.maximum(noise, 1e-30))[gains > 1e-20]


def closed_form(modulation, snr):
    if modulation == "qpsk":
        return norm.sf(np.sqrt(snr))
    step = np.sqrt(snr / 5)
    return (3 * norm.sf(step) + 2 * norm.sf(3 * step) - norm.sf(5 * step)) / 4


@fused_or_not
@pytest.mark.parametrize("snr_db", [-10, -3, 4])
@pytest.mark.parametrize("modulation", ["qpsk", "16qam"])
def test_rate_and_ber_agree_with_the_closed_forms(modulation, snr_db, fuse):
    result = link(link__modulation=modulation, link__snr_db=snr_db, run__fuse=fuse).run()
    snrs = stream_snrs(result, snr_db)
    assert result.sum_rate == pytest.approx(np.log2(1 + snrs).sum(), rel=1e-4)
    assert result.sum_rate_measured == pytest.approx(result.sum_rate, rel=0.02)
    assert result.sinr_db == pytest.approx(10 * np.log10(snrs).mean(), abs=0.1)
    assert result.bits == result.vectors * len(snrs) * {"qpsk": 2, "16qam": 4}[modulation]
    low, high = binom.interval(0.999, result.bits, closed_form(modulation, snrs).mean())
    assert low <= result.bit_errors <= high
    assert sum(user["bit_errors"] for user in result.users) == result.bit_errors


@pytest.mark.parametrize("scheme", ["hybd", "bd"])
def test_the_link_reports_the_reference_rate(data, scheme):
    name = "rayleigh-64x4-k8-s2"
    reference = json.loads((data / "reference" / "rates.json").read_text())[name]
    keys = {"channel.file": data / "reference" / f"{name}.npy", "hardware.phase_bits": 0}
    result = flowgraphs.load("downlink", keys | {"link.scheme": scheme, "run.frames": 2}).run()
    expected = reference["sum_rate"][scheme][reference["snr_db"].index(0.0)]
    assert result.sum_rate == pytest.approx(expected, abs=1e-6)


H = gaussian(5, 4, 8, 64)
HARD = {
    "one user": (H[:1], {}),
    "single antennas": (H[:, :1], {"link__streams": 1, "link__ms_chains": 1}),
    "spare chains": (H, {"link__ms_chains": 4}),
    "rank one": (H[:, :, :1] * H[:, :1, :], {}),
    "twin users": (H[[0, 0, 2, 3]], {}),
    "a silent user": (H * np.array([1, 0, 1, 1])[:, None, None], {}),
    "one bit": (H, {"hardware__phase_bits": 1}),
    "one bit, every beam": (H[:, :4], {"hardware__phase_bits": 1, "link__ms_chains": 4}),
    "streams off": (H, {"link__snr_db": -20, "run__frames": 60}),
    "high SNR": (H, {"link__snr_db": 80}),
    "gaussian symbols": (H, {"link__modulation": "gaussian"}),
    "estimation error": (H, {"link__estimation_error_db": -10, "link__snr_db": 20}),
    "subarrays": (H, {"hardware__connectivity": "subarray"}),
}


@fused_or_not
@pytest.mark.parametrize("case", HARD)
def test_hard_cases_measure_what_the_formula_says(tmp_path, case, fuse):
    channel, keys = HARD[case]
    result = on_channel(tmp_path, channel, run__fuse=fuse, **keys).run()
    assert result.sum_rate > 0.1
    assert result.sum_rate_measured == pytest.approx(result.sum_rate, rel=0.02)
    json.dumps(result.to_dict(), allow_nan=False)


@pytest.mark.parametrize("scheme", ["bd", "sparse", "limited-feedback", "optimized", "wmmse"])
def test_every_scheme_drives_the_link(scheme):
    result = link(link__scheme=scheme, link__streams=1, link__ms_chains=1).run()
    assert result.sum_rate > 5
    assert result.sum_rate_measured == pytest.approx(result.sum_rate, rel=0.02)


def test_streams_that_are_off_carry_no_bits(tmp_path):
    result = on_channel(tmp_path, H, link__weights=[1, 0, 1, 1]).run()
    assert (result.users[1]["bits"], result.users[1]["ber"]) == (0, None)
    assert result.bits == 3 * 2 * 2 * result.vectors


def test_adaptive_modulation_meets_its_target_and_grows_with_snr():
    keys = {
        "link__modulation": "adaptive",
        "link__target_ber": 1e-3,
        "channel__coherence_frames": 1,
    }
    low, high = (link(link__snr_db=snr, **keys).run() for snr in (0, 12))
    assert 0 < low.ber < 1e-3 and 0 < high.ber < 1e-3
    assert high.bits > 1.5 * low.bits


@pytest.mark.parametrize("modulation", ["64qam", "adaptive"])
def test_a_file_comes_out_byte_for_byte(tmp_path, modulation):
    payload = np.random.default_rng(0).bytes(100_003) + bytes(5000)
    (tmp_path / "sent").write_bytes(payload)
    flowgraph = link(
        link__modulation=modulation,
        link__snr_db=40 if modulation == "64qam" else 15,
        link__target_ber=1e-10,
        channel__coherence_frames=1,
        run__frames=1,
        run__frame_length=1001,
        payload__file=tmp_path / "sent",
        payload__output=tmp_path / "received",
    )
    flowgraph.run()
    assert (tmp_path / "received").read_bytes() == payload
    with pytest.raises(ValueError, match="received exists"):
        flowgraph.run()


def test_one_seed_one_result_under_any_placement_and_with_a_monitor():
    flowgraph = link(link__snr_db=-5, channel__coherence_frames=2)
    watched = {"blocks.probe.type": "probe", "connections": ["rf -> probe"]}
    variants = [{}, {"run.placement": "processes", "run.processes": 3}, watched, {"run.seed": 2}]
    *same, other = ([u["bit_errors"] for u in flowgraph.set(v).run().users] for v in variants)
    assert same[0] == same[1] == same[2] != other


def test_snapshots_come_in_turn_and_repeat(tmp_path):
    rates = [on_channel(tmp_path, each, run__frames=1).run().sum_rate for each in (H, 2 * H)]
    series = on_channel(tmp_path, np.stack([H, 2 * H]), run__frames=5, channel__coherence_frames=2)
    assert series.run().sum_rate == pytest.approx((3 * rates[0] + 2 * rates[1]) / 5)


def test_a_3gpp_channel_needs_its_path_loss_taken_out(data):
    keys = {"channel.file": data / "channels" / "umi-28ghz-64x4-k4.npy", "hardware.phase_bits": 0}
    flowgraph = flowgraphs.load("downlink", keys | {"run.frames": 16})
    with pytest.warns(UserWarning, match=r"channel\.normalize"):
        assert flowgraph.run().sum_rate < 1e-3
    result = flowgraph.set({"channel.normalize": "per-user"}).run()
    assert result.sum_rate == pytest.approx(12.883, abs=1e-3)
    assert result.sum_rate_measured == pytest.approx(12.883, rel=0.02)


@pytest.mark.parametrize(
    ("change", "options"),
    [
        ({"link.snr_db": 10}, {"run.placement": "processes"}),
        ({"hardware.phase_bits": 1, "link.snr_db": 5}, {"run.fuse": True}),
        ({"link.scheme": "sparse", "hardware.phase_bits": 2}, {}),
        ({"link.weights": [1, 0, 0, 3]}, {}),
    ],
)
def test_after_a_live_change_the_link_is_the_one_that_was_asked_for(change, options):
    flowgraph = link(run__frames=0).set(options)
    with flowgraph.start() as run:
        epoch = run.change(change)

        def totals(after=0):
            seen = run.runtime.peek("sink")["sink"]
            return (
                seen["epoch"] == epoch and seen["totals"]["vectors"][0] > after and seen["totals"]
            )

        early = until(totals)
        late = until(lambda: totals(early["vectors"][0] + 50_000))
        assert run.live_parameters().items() >= change.items()
    window = figures({key: late[key] - early[key] for key in late})
    fresh = link().set(change).run()
    assert window["sum_rate"] == pytest.approx(fresh.sum_rate, rel=1e-3)
    assert window["evm"] == pytest.approx(fresh.evm, rel=0.03)


@pytest.mark.parametrize("band", [{}, {"ofdm.resource_blocks": 24}], ids=["narrowband", "ofdm"])
def test_a_reading_of_a_running_sink_holds_whole_frames(band):
    """QPSK has unit power, so the power that was summed equals the symbols that were counted."""
    keys = {"link.modulation": "qpsk", "run.frames": 0, "run.fuse": True}
    with link().set(keys | band).start() as run:
        until(lambda: run.runtime.peek("sink").get("sink", {}).get("epoch", -1) >= 0)
        for _ in range(100):
            totals = run.runtime.peek("sink")["sink"]["totals"]
            np.testing.assert_allclose(totals["sent_power"], totals["symbols"], rtol=1e-4)


def test_a_change_that_needs_other_hardware_is_refused():
    with link(run__frames=0).start() as run:
        for change, message in [
            ({"link.scheme": "bd"}, "a chain for each antenna"),
            ({"link.users": 2}, r"link\.users cannot change"),
            ({"link.weights": [1]}, "needs 4 numbers"),
        ]:
            with pytest.raises(ValueError, match=message):
                run.change(change)


def test_an_edge_of_the_downlink_can_be_tapped_from_python():
    graph = link(run__frames=4).graph()
    graph.connect("rf", antennas := blocks.ArraySink())
    graph.run()
    assert np.mean(np.sum(abs(antennas.data) ** 2, axis=1)) == pytest.approx(1, rel=0.02)
