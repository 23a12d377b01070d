"""The downlink on impaired parts and with trained CSI, through the real graph."""

import threading
import tomllib

import numpy as np
import pytest
from folders import contents

from hybd import flowgraphs, hw, mimo
from hybd.cli.reports.graph_listing import as_toml
from hybd.flowgraphs.testbed import calibrate
from hybd.hw.server import DeviceServer
from hybd.mimo.estimation.plan import TrainingPlan
from hybd.runtime import RunError

SMALL = {
    "link.users": 3,
    "link.bs_antennas": 32,
    "link.ms_antennas": 4,
    "link.snr_db": 10,
    "channel.coherence_frames": 2,
    "run.frames": 4,
    "run.frame_length": 1000,
}
TRAINED = {"link.csi": "trained"}
ERRORS = "phase_error_deg = 20\ngain_error_db = 1\n"


def small(name="testbed", **keys):
    return flowgraphs.load(name, SMALL | {k.replace("__", "."): v for k, v in keys.items()})


def outcome(result):
    keys = ("sum_rate", "sum_rate_measured", "bit_errors", "estimation_error_db", "energy")
    return {key: getattr(result, key) for key in keys}


@pytest.fixture(scope="module")
def paper():
    return flowgraphs.load("downlink", {"run.frames": 4, "run.frame_length": 64})


@pytest.fixture
def server():
    server = DeviceServer("typical", "tcp://127.0.0.1:*")
    thread = threading.Thread(target=server.serve)
    thread.start()
    yield server
    server.stop()
    thread.join()


def test_training_reaches_94_percent_from_2304_vectors_where_least_squares_needs_8448(paper):
    def share(estimator, budget):
        keys = {"link.estimator": estimator, "link.training_vectors": budget}
        result = paper.set(TRAINED | keys).run()
        assert result.training_vectors == budget
        return result.sum_rate / perfect

    perfect = paper.run().sum_rate
    assert share("least-squares", 2304) < 0.94 <= share("least-squares", 8448)
    assert 0.94 <= share("sparse", 2304) < 1


def test_calibration_and_pilots_win_back_97_percent(paper, tmp_path):
    (tmp_path / "errors.toml").write_text(f"[bs.array]\n{ERRORS}[ms.array]\n{ERRORS}")
    link = paper.set({"link.snr_db": 10})
    faulty = link.set({"hardware.profile": str(tmp_path / "errors.toml")})
    calibrate(faulty.settings).save(tmp_path / "table.npz")
    calibrated = faulty.set({"hardware.calibration": tmp_path / "table.npz"})
    flawless = link.run().sum_rate
    assert 0.62 < faulty.run().sum_rate / flawless < 0.76
    assert calibrated.run().sum_rate / flawless >= 0.97
    assert calibrated.set(TRAINED).run().sum_rate / flawless >= 0.97


def test_a_trained_controller_hears_only_from_the_stations():
    senders = {c.source for c in small().graph().connections if c.target == "controller"}
    assert senders == {"precoder", "combiner0", "combiner1", "combiner2"}


@pytest.mark.parametrize("keys", [{}, TRAINED, {"link.pilots": False}], ids=str)
def test_the_formula_with_realized_weights_agrees_with_the_samples(tmp_path, keys):
    (tmp_path / "errors.toml").write_text(f"[bs.array]\n{ERRORS}[ms.array]\n{ERRORS}")
    link = small("downlink", link__modulation="gaussian", run__frame_length=4000)
    result = link.set({"hardware.profile": str(tmp_path / "errors.toml"), **keys}).run()
    assert result.sum_rate_measured == pytest.approx(result.sum_rate, rel=0.01)
    assert result.sum_rate < 0.97 * link.run().sum_rate


def test_the_report_of_errors_overheads_and_energy():
    result = small(
        hardware__profile="ideal", link__estimator="least-squares", link__modulation="gaussian"
    ).run()
    repeats = TrainingPlan(32, 6, 4, 2, estimator="least-squares").steps[-1].repeats
    equivalent = result.report.results["assessor"]["equivalent_channel"]
    expected = 10 * np.log10(0.1 / repeats / np.mean(np.abs(equivalent) ** 2))
    assert result.estimation_error_db == pytest.approx(expected, abs=1.5)
    assert (result.vectors, result.training_vectors) == (4000, 288)
    assert result.pilot_vectors == 2 * (64 + 2000 // 64)
    assert result.report.blocks["channel"].vectors == 4000 + 2 * 288 + result.pilot_vectors
    share = 4000 / result.report.blocks["channel"].vectors
    assert result.sum_rate_net == pytest.approx(share * result.sum_rate)
    hybrid, digital = result.energy["hybrid"], result.energy["full_digital"]
    assert hybrid["bits_per_joule"] == pytest.approx(
        share * result.sum_rate_supported * 100e6 / hybrid["power_w"]
    )
    assert digital["sum_rate"] == pytest.approx(small("downlink", link__scheme="bd").run().sum_rate)


def test_energy_compares_the_same_first_epochs_of_a_long_run():
    link = small("downlink", link__pilots=True, channel__coherence_frames=1, run__frame_length=8)
    first, long = (link.set({"run.frames": frames}).run() for frames in (32, 40))
    assert long.energy == first.energy and long.sum_rate != first.sum_rate
    assert first.energy["hybrid"]["sum_rate"] == pytest.approx(first.sum_rate)


def test_weights_age_with_doppler_and_delay():
    link = small("downlink", channel__doppler=0.05, run__frames=16, run__frame_length=2048)
    # Epochs of a twentieth of the length give the same channel at the times in between.
    finer = link.set({"channel.doppler": 0.05 / 20}).graph().blocks["channel_source"]
    channels = np.array([finer.draw(1, n).matrix for n in range(160)]).reshape(8, 20, 3, 4, 32)
    rates = []
    for delay in (0, 3):
        known = channels[np.maximum(np.arange(8) - delay, 0), 0]
        design = mimo.design(known, streams=2, snr_db=10, phase_bits=4)
        rates.append(np.mean([mimo.sum_rate(channels[:, n], design, 10) for n in range(1, 20, 2)]))
        late = link.set({"link.feedback_delay": delay})
        assert late.run().sum_rate == pytest.approx(rates[-1], rel=1e-3)
        trained = late.set(TRAINED | {"link.training_vectors": 1000})
        assert trained.run().sum_rate == pytest.approx(rates[-1], rel=0.05)
    assert rates[1] < 0.85 * rates[0]


def test_a_delay_without_doppler_draws_a_warning():
    with pytest.warns(UserWarning, match=r"set channel\.speed_kmh"):
        small(link__feedback_delay=1)


def test_served_devices_and_processes_give_identical_results(server, tmp_path):
    served = {"hardware.address": server.address + "?timeout=60", "hardware.profile": "ideal"}
    calibrate(small().set(served).settings).save(tmp_path / "table.npz")
    link = small(hardware__calibration=tmp_path / "table.npz", link__snr_db=3)
    local = outcome(link.run())
    assert local["bit_errors"]
    assert outcome(link.set(served).run()) == local
    spread = link.set({"run.placement": "processes", "run.processes": 4}).run()
    assert outcome(spread) == local and spread.report.blocks["precoder"].node != "main"


@pytest.mark.parametrize("scheme", ["hybd", "bd"])
def test_chains_in_use_leave_the_earlier_recording(server, tmp_path, scheme):
    link = small("downlink", link__scheme=scheme, record__directory=tmp_path, record__force=True)
    link.run()
    before = contents(tmp_path)
    address = server.address + "?timeout=60"
    with hw.open_chains(address, chains=2), pytest.raises(hw.DeviceError, match="is in use"):
        link.set({"hardware.address": address}).run()
    assert before and contents(tmp_path) == before


def test_a_path_does_for_any_key_that_names_a_file(tmp_path):
    (tmp_path / "parts.toml").write_text(f"[bs.array]\n{ERRORS}")
    paths = {"hardware.profile": tmp_path / "parts.toml", "record.directory": tmp_path / "trace"}
    with_paths = small().set(paths).run()
    assert flowgraphs.replay(tmp_path / "trace").bit_errors == with_paths.bit_errors
    texts = {key: str(path) for key, path in paths.items()} | {"record.force": True}
    assert outcome(small().set(texts).run()) == outcome(with_paths)


def test_the_expanded_graph_as_a_file_runs_to_the_same_result():
    link = small(link__ms_antennas=[2, 2], link__codebook="dft-2d")
    assert outcome(flowgraphs.Flowgraph(tomllib.loads(as_toml(link))).run()) == outcome(link.run())


@pytest.mark.parametrize("scheme", ["hybd", "optimized", "sparse"])
def test_a_table_brings_any_scheme_near_its_error_free_rate(tmp_path, scheme):
    (tmp_path / "errors.toml").write_text(f"[bs.array]\n{ERRORS}[ms.array]\n{ERRORS}")
    link = small("downlink", link__scheme=scheme, link__effort=0.3)
    faulty = link.set({"hardware.profile": str(tmp_path / "errors.toml")})
    calibrate(faulty.settings).save(tmp_path / "table.npz")
    calibrated = faulty.set({"hardware.calibration": tmp_path / "table.npz"}).run().sum_rate
    assert faulty.run().sum_rate < calibrated == pytest.approx(link.run().sum_rate, rel=0.05)


def test_a_device_that_is_lost_ends_the_run(server):
    with pytest.raises(RunError, match=f"(array|chains) at {server.address} is lost"):
        running = small(hardware__address=server.address + "?timeout=60", run__frames=0).start()
        server.stop()
        running.wait()


def test_real_parts_give_measured_figures_only(monkeypatch):
    class Bench:
        def __init__(self, uri):
            self.open_chains = hw.drivers.find_driver("typical").open_chains

        def open_array(self, request):
            array = hw.drivers.find_driver("typical").open_array(request)
            array.linear_response = lambda: None
            return array

    monkeypatch.setattr(hw.drivers.REGISTRY, "own", {"bench": Bench})
    result = small(hardware__address="bench://1").run()
    assert result.sum_rate is result.sum_rate_net is result.energy is None
    assert result.sum_rate_measured == pytest.approx(small().run().sum_rate_measured)


def test_a_file_crosses_the_testbed_byte_for_byte(tmp_path):
    sent, received = tmp_path / "sent", tmp_path / "received"
    sent.write_bytes(np.random.default_rng(0).bytes(7001))
    small(link__snr_db=30, payload__file=sent, payload__output=received).run()
    assert received.read_bytes() == sent.read_bytes()


def test_only_what_is_linear_fuses(tmp_path):
    (tmp_path / "errors.toml").write_text(f"[bs.array]\n{ERRORS}coupling_db = -15\n")
    link = small("downlink", hardware__profile=str(tmp_path / "errors.toml"), link__pilots=False)
    plain, fused = link.run(), link.set({"run.fuse": True}).run()
    assert {"precoder", "rf", "combiner2"} < set(fused.fusion.fused["fused"])
    assert fused.sum_rate == plain.sum_rate
    assert fused.sum_rate_measured == pytest.approx(plain.sum_rate_measured, rel=0.02)

    combiners = [f"combiner{user}" for user in range(3)]
    trained = link.set({"run.fuse": True, "link.pilots": None} | TRAINED).run()
    assert trained.fusion.fused == {"fused": ["rf", "channel", *combiners]}
    assert trained.sum_rate_measured == pytest.approx(trained.sum_rate, rel=0.03)
    typical = link.set({"hardware.profile": "typical", "run.fuse": True}).run().fusion
    assert typical.fused == {"fused": ["channel", *combiners]}
    assert "rf stays: its converters quantize" in typical.limits


def test_live_changes_retrain():
    with small(run__frames=0, channel__coherence_frames=0, link__snr_db=-10).start() as running:
        epoch = running.change({"link.snr_db": 20, "hardware.phase_bits": 3})
        sink = running.graph.blocks["sink"]
        while sink.snapshot()["epoch"] < epoch or not sink.snapshot()["totals"]["vectors"].any():
            assert not running.done(0.01)
        running.stop()
        symbols = running.wait().report.results["sink"]["symbols"]
    assert np.abs(np.abs(symbols) - 1).mean() < 0.1


@pytest.mark.parametrize(
    "keys",
    [
        {"link.users": 1},
        {"link.ms_antennas": 1, "link.streams": 1},
        {"link.ms_chains": 3, "link.bs_antennas": 30},
        {"link.bs_chains": 8},
        {"hardware.phase_bits": 1},
        {"hardware.phase_bits": 0, "hardware.ms_phase_bits": 2},
        {"hardware.connectivity": "subarray", "link.bs_antennas": 48},
        {"link.bs_antennas": [4, 8], "link.ms_antennas": [2, 2], "link.codebook": "dft-2d"},
        {"link.scheme": "optimized", "link.effort": 0.2},
        {"link.modulation": "adaptive", "link.weights": [1, 1, 0]},
        {"channel.model": "single-path", "link.streams": 1},
    ],
    ids=str,
)
def test_training_comes_near_perfect_csi_on_hard_links(keys):
    link = small(hardware__profile="ideal", link__training_vectors=2000).set(keys)
    trained, perfect = link.run(), link.set({"link.csi": "perfect"}).run()
    assert 0.92 < trained.sum_rate / perfect.sum_rate < 1.05
    assert trained.sum_rate_measured == pytest.approx(trained.sum_rate, rel=0.03)


@pytest.mark.parametrize("scheme", ["hybd", "bd"])
def test_pilots_keep_a_perfect_csi_link_locked(tmp_path, scheme):
    (tmp_path / "free.toml").write_text("[ms.chains]\ncarrier_offset_hz = 1e4\nlinewidth_hz = 20")
    link = small("downlink", link__scheme=scheme, channel__coherence_frames=0, run__frames=20)
    drifting = link.set({"hardware.profile": str(tmp_path / "free.toml")})
    assert drifting.run().sinr_db == pytest.approx(link.run().sinr_db, abs=0.6)
    assert drifting.set({"link.pilots": False}).run().ber > 0.3


def test_training_takes_out_a_carrier_offset(tmp_path):
    (tmp_path / "offset.toml").write_text("[ms.chains]\ncarrier_offset_hz = 5e4")
    link = small(hardware__profile="ideal", link__training_vectors=2000)
    turning = link.set({"hardware.profile": str(tmp_path / "offset.toml")})
    assert turning.run().sum_rate_measured == pytest.approx(link.run().sum_rate_measured, rel=0.02)


def test_adaptive_modulation_allows_for_the_noise_that_the_stations_measure(tmp_path):
    (tmp_path / "noisy.toml").write_text("[ms.chains]\nnoise_figure_db = 6")
    link = small(hardware__profile=str(tmp_path / "noisy.toml"), link__modulation="adaptive")
    assert link.run().ber < 2e-3
    with pytest.warns(UserWarning, match="missed link.target_ber"):
        assert link.set({"link.csi": "perfect"}).run().ber > 2e-3


def test_a_channel_that_is_all_zero_stays_finite(tmp_path):
    np.save(tmp_path / "zero.npy", np.zeros((3, 4, 32), complex))
    with pytest.warns(UserWarning, match="too weak"):
        result = small(channel__file=tmp_path / "zero.npy").run()
    assert result.sum_rate == 0 and result.ber == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"link.training_vectors": 20}, r"link.training_vectors = 20, but .* needs \d+ to"),
        ({"link.bs_antennas": 4096}, "link.estimator = 'sparse' cannot train 4096 × 4"),
        ({"link.scheme": "sparse"}, "needs the true paths"),
        ({"link.pilots": False}, "needs link.pilots"),
        ({"link.estimation_error_db": -10}, 'is for link.csi = "perfect"'),
        ({"hardware.profile": "tipical"}, "one of ideal, low-cost, typical"),
        ({"hardware.address": "localhost:5750"}, "hardware.address = 'localhost:5750'.*tcp://"),
    ],
    ids=str,
)
def test_keys_that_do_not_fit_are_refused_before_the_start(keys, message):
    with pytest.raises(ValueError, match=message):
        small().set(keys).start()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"link.bs_antennas": 64}, "antennas = 32, but the BS has 64"),
        ({"hardware.ms_phase_bits": 2}, "phase_bits = 4, but MS 0 has 2"),
        (
            {"link.users": 4, "link.bs_chains": 6, "link.streams": 1, "link.ms_chains": 2},
            "not MS 3",
        ),
        ({"hardware.profile": "low-cost"}, "for another array: it has serial"),
        ({"hardware.profile": "ideal"}, "for another array: it has serial"),
    ],
    ids=str,
)
def test_a_table_for_another_array_is_refused_before_the_start(tmp_path, keys, message):
    calibrate(small().settings, rounds=2).save(tmp_path / "table.npz")
    with pytest.raises(ValueError, match=message):
        small(hardware__calibration=tmp_path / "table.npz").set(keys).start()
