"""The OFDM link as a whole: against the narrowband link, the formula and closed forms."""

import json

import numpy as np
import pytest

from hybd import mimo
from hybd.flowgraphs import load, replay, sweep
from hybd.flowgraphs.link.stage import ResultWarning
from hybd.mimo.channels import registry
from hybd.phy import ResourceGrid

SIZES = {"link.users": 2, "link.bs_antennas": 16, "link.ms_antennas": 4}
SMALL = SIZES | {"ofdm.resource_blocks": 12, "run.frames": 3}
ONE_PATH = {"channel.model": "single-path", "link.users": 1, "link.streams": 1, "link.snr_db": 60}


@pytest.fixture(autouse=True)
def _own_registry(monkeypatch):
    monkeypatch.setattr(registry.REGISTRY, "own", {})


def run(*keys):
    return load("wideband", SMALL | {k: v for each in keys for k, v in each.items()}).run()


@pytest.mark.parametrize("model", ["mmwave", "rayleigh"])
def test_a_flat_channel_gives_the_narrowband_rate_and_ber(model):
    keys = {"channel.model": model, "run.frames": 6, "link.modulation": "16qam", "link.snr_db": 3}
    wide = run(keys, {"channel.delay_spread_ns": 0, "channel.squint": False})
    narrow = load("downlink", SIZES | keys).run()
    assert wide.sum_rate == pytest.approx(narrow.sum_rate, rel=1e-5)
    assert wide.sum_rate_measured == pytest.approx(narrow.sum_rate_measured, rel=0.02)
    assert wide.sinr_db == pytest.approx(narrow.sinr_db, abs=0.1)
    assert wide.ber == pytest.approx(narrow.ber, rel=0.05)
    assert wide.vectors == 6 * 14 * 144


def test_the_samples_equal_the_product_on_each_subcarrier():
    # With a precoder for every subcarrier, BD leaves only what the time domain adds.
    result = run({"ofdm.subband": 1, "link.snr_db": 100, "link.scheme": "bd", "run.frames": 1})
    assert result.evm < 10 ** (-50 / 20)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"link.snr_db": 30, "link.modulation": "64qam", "ofdm.subband": 60},
        {"link.snr_db": 15, "link.modulation": "gaussian", "run.fuse": True},
        {"link.scheme": "bd", "run.fuse": True, "ofdm.oversampling": 2},
        {"link.scheme": "optimized", "link.effort": 0.2, "link.ms_chains": 3},
        {"link.streams": 7, "link.ms_antennas": 8, "link.users": 1, "link.scheme": "bd"},
        {"link.estimation_error_db": -10, "link.power_allocation": "equal"},
        {"channel.speed_kmh": 30, "link.feedback_delay": 1, "hardware.connectivity": "subarray"},
        {"hardware.bs.array.phase_error_deg": 20, "link.pilots": False, "run.fuse": True},
    ],
    ids=str,
)
def test_the_measured_rate_is_the_formulas(keys):
    result = run(keys)
    assert result.sum_rate_measured == pytest.approx(result.sum_rate, rel=0.02)
    if keys.get("run.fuse"):
        assert "channel" in result.fusion.fused["fused"]


def test_the_formula_is_that_of_the_dense_response():
    flowgraph = load("wideband", SMALL | {"run.frames": 1, "ofdm.subband": 24, "link.snr_db": 20})
    grid, channel = (
        ResourceGrid(12, subband=24),
        flowgraph.graph().blocks["channel_source"].draw(1, 0),
    )
    options = {"streams": 2, "snr_db": 20, "phase_bits": 4}
    rf, b, w, m = mimo.design_wideband(
        channel.response(grid.subband_offsets_hz), **options
    ).matrices
    design = mimo.WidebandDesign(rf, b[grid.subband_of], w, m[grid.subband_of])
    expected = mimo.sum_rate(channel.response(grid.offsets_hz), design, 20).mean()
    assert flowgraph.run().sum_rate == pytest.approx(expected, rel=1e-3)
    (row,) = sweep(flowgraph, {"link.snr_db": [20]}, draws=1, workers=1)
    assert row["sum_rate"] == pytest.approx(expected, rel=1e-3)


def test_a_carrier_offset_leaves_its_ici_and_the_tracker_takes_out_the_rest():
    keys = {"hardware.ms.chains.carrier_offset_hz": 6e3, "ofdm.pilot_symbols": 6}
    result = run(ONE_PATH, keys, {"ofdm.resource_blocks": 48, "link.pilot_spacing": 8})
    kept = np.sinc(6 / 120) ** 2
    assert result.sinr_db == pytest.approx(10 * np.log10(kept / (1 - kept)), abs=0.5)


def test_a_noise_figure_counts_in_the_occupied_band():
    keys = {"link.snr_db": 0, "link.pilots": False, "ofdm.oversampling": 2}
    plain, noisy = (
        run(ONE_PATH, keys),
        run(ONE_PATH, keys, {"hardware.ms.chains.noise_figure_db": 3}),
    )
    assert plain.sinr_db - noisy.sinr_db == pytest.approx(3, abs=0.15)


def test_late_paths_cause_isi_and_keep_the_time_samples_in_runs_and_sweeps():
    @mimo.register_channel("echo")
    def echo(rng):
        late = ResourceGrid().prefix_seconds + 0.1 / 120e3
        return mimo.TapChannel(np.array([1, 0.3]).reshape(1, 2, 1, 1), [[0, late]])

    keys = {"link.bs_antennas": 1, "link.ms_antennas": 1, "channel.model": "echo", "run.fuse": True}
    flowgraph = load("wideband", SMALL | ONE_PATH | keys)
    with pytest.warns(ResultWarning, match="ofdm.prefix"):
        result = flowgraph.run()
    assert result.isi_db == pytest.approx(10 * np.log10(0.09 * 0.19 / 1.09), abs=0.1)
    assert result.sinr_db == pytest.approx(-result.isi_db, abs=1)
    assert "ifft" not in result.fusion.fused["fused"]
    assert not flowgraph.has_formula


def test_amplifiers_regrow_the_spectrum():
    clean = run({"ofdm.oversampling": 4, "run.frames": 1})
    clipped = run({"ofdm.oversampling": 4, "run.frames": 1, "hardware.bs.array.backoff_db": 2})
    assert clipped.aclr_db < clean.aclr_db - 5
    assert clipped.papr_db < 6 < 8 < clean.papr_db


@pytest.mark.parametrize("keys", [{}, {"hardware.ms.chains.carrier_offset_hz": 9e3}], ids=str)
def test_training_comes_near_perfect_csi(keys):
    sizes = {"link.bs_antennas": 64, "link.ms_antennas": 8, "ofdm.resource_blocks": 24}
    perfect, trained = run(sizes), run(sizes, keys, {"link.csi": "trained"})
    assert 0.9 * perfect.sum_rate < trained.sum_rate < 1.02 * perfect.sum_rate
    assert trained.estimation_error_db < -15
    assert trained.sweep_error_db < -10
    # Three symbols on each of 4 groups of beams, two sweeps of 16 settings, and 4 of pilots.
    assert trained.training_vectors == (12 + 32 + 4) * 288
    # A slot lasts an eighth of a millisecond, which is 15 symbols without their prefixes.
    air = (48 * (1 + 9 / 128) + 15) * 288
    assert trained.overhead == pytest.approx(1 - trained.vectors / 3 / air)
    assert trained.sum_rate_net == pytest.approx(trained.sum_rate * (1 - trained.overhead))


@pytest.mark.parametrize("keys", [{}, {"link.csi": "trained"}], ids=str)
def test_a_payload_arrives_whole_by_adaptive_modulation(tmp_path, keys):
    sent = np.random.default_rng(0).bytes(9001)
    (tmp_path / "in").write_bytes(sent)
    files = {"payload.file": str(tmp_path / "in"), "payload.output": str(tmp_path / "out")}
    adaptive = {"link.modulation": "adaptive", "link.target_ber": 1e-12, "link.snr_db": 15}
    result = run(files, adaptive, keys)
    assert (tmp_path / "out").read_bytes() == sent
    assert result.active_streams < 4


@pytest.mark.parametrize(
    "keys", [{}, {"link.csi": "trained", "hardware.profile": "typical"}], ids=str
)
def test_a_recording_has_the_true_rate_and_replays_exactly(tmp_path, keys):
    record = {"record.directory": str(tmp_path), "record.edges": ["transmitted", "received"]}
    live = run(record, keys, {"run.frames": 2, "channel.carrier_ghz": 39})
    meta = json.loads((tmp_path / "received-ms0.sigmf-meta").read_text())
    assert meta["global"]["core:sample_rate"] == pytest.approx(256 * 120e3)
    assert meta["captures"][0]["core:frequency"] == 39e9
    for start in ("received", "transmitted"):
        again = replay(tmp_path, start=start)
        assert (again.bit_errors, again.sum_rate_measured) == (
            live.bit_errors,
            live.sum_rate_measured,
        )


def test_files_of_paths_and_of_subcarriers_give_the_same_link(tmp_path):
    rng = np.random.default_rng(0)
    a = rng.normal(size=(2, 2, 4, 1, 16, 5, 2)).view(complex) / 10**0.5
    tau = rng.uniform(1e-6, 1.2e-6, (2, 2, 1, 5))
    np.savez(tmp_path / "cir.npz", a=a, tau=tau)
    offsets = ResourceGrid(48).offsets_hz
    np.save(tmp_path / "band.npy", mimo.TapChannel.from_cir(a, tau).response(offsets))
    keys = {"ofdm.resource_blocks": 48, "run.frames": 2, "hardware.phase_bits": 0}
    paths = run(keys, {"channel.file": str(tmp_path / "cir.npz")})
    axes = {"channel.axes": "snapshots,subcarriers,users,ms,bs"}
    band = run(keys, axes, {"channel.file": str(tmp_path / "band.npy")})
    assert band.sum_rate == pytest.approx(paths.sum_rate, rel=1e-3)
    assert band.sum_rate_measured == pytest.approx(paths.sum_rate, rel=0.02)
    assert band.isi_db is None


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"ofdm.fft_size": 128}, "ofdm.fft_size = 128 is too small for the 144 subcarriers"),
        ({"ofdm.spacing_khz": 100}, "ofdm.spacing_khz = 100 is not one of NR's"),
        ({"ofdm.resource_blocks": 276}, "ofdm.resource_blocks is 1 to 275"),
        ({"ofdm.subband": 1, "link.pilots": True}, "ofdm.subband = 1"),
        ({"ofdm.pilot_symbols": 1}, "link.pilots = true"),
        ({"channel.delay_spread_ns": 1e5}, "channel.delay_spread_ns = 100000 .* is 3852"),
        ({"ofdm.spacing_khz": 960, "channel.carrier_ghz": 0.1}, "wider than channel.carrier_ghz"),
        ({"channel.speed_kmh": 3, "channel.doppler": 0.1}, "only one"),
        ({"channel.model": "mmwave", "channel.element": 38.901}, "channel.element .* no effect"),
        ({"link.scheme": "sparse", "channel.model": "mmwave"}, "one frequency only"),
        ({"link.csi": "trained", "link.training_vectors": 100}, "link.training_vectors = 100"),
        ({"link.bs_antennas": 8192, "link.users": 64}, "run.memory_limit_gb"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_bad_keys_are_named(keys, message):
    with pytest.raises(ValueError, match=message):
        load("wideband", SMALL | keys)


def test_calibration_wins_back_what_errors_in_the_shifters_cost(tmp_path, hybd):
    (tmp_path / "parts.toml").write_text("version = 1\n[bs.array]\nphase_error_deg = 30\n")
    keys = {"hardware.profile": str(tmp_path / "parts.toml"), "link.snr_db": 25, "run.fuse": True}
    sets = [f"--set={key}={value}" for key, value in (SMALL | keys).items() if key != "run.fuse"]
    hybd("testbed", "calibrate", "wideband", *sets, "--out", str(tmp_path / "table.npz"))
    ideal, nominal = run({"link.snr_db": 25}), run(keys)
    calibrated = run(keys, {"hardware.calibration": str(tmp_path / "table.npz")})
    assert nominal.sum_rate < 0.8 * ideal.sum_rate
    assert calibrated.sum_rate_measured > 0.93 * ideal.sum_rate


def test_placement_changes_no_result():
    assert run({"run.placement": "processes"}).bit_errors == run().bit_errors


def test_the_measured_rate_counts_what_estimation_costs():
    keys = {"link.pilots": True, "link.snr_db": 0, "run.fuse": True, "run.frames": 8}
    usual, few = run(keys), run(keys, {"ofdm.pilot_symbols": 1, "ofdm.subband": 4})
    assert 0.9 < usual.sum_rate_measured / usual.sum_rate < 0.99
    assert few.sum_rate_measured / few.sum_rate < 0.85
    weak = keys | {"link.snr_db": -10, "ofdm.resource_blocks": 4}
    assert (
        run(weak).sum_rate_measured > 0.95 * run(weak, {"link.pilot_spacing": 0}).sum_rate_measured
    )


def test_a_file_of_zeros_has_the_peaks_of_any_other(tmp_path):
    (tmp_path / "zeros").write_bytes(bytes(5000))
    assert run({"payload.file": str(tmp_path / "zeros")}).papr_db == pytest.approx(8.4, abs=0.4)


def test_a_faint_early_path_or_a_narrow_response_brings_no_isi(tmp_path):
    a = np.random.default_rng(0).normal(size=(1, 2, 4, 1, 16, 4, 2)).view(complex)
    a[..., 0, :] *= 1e-4
    tau = np.broadcast_to([0, 1e-6, 1.1e-6, 1.3e-6], (1, 2, 1, 4))
    np.savez(tmp_path / "cir.npz", a=a, tau=tau)
    channel = mimo.TapChannel.from_cir(a, tau)
    np.save(tmp_path / "band.npy", channel.response(ResourceGrid(4).offsets_hz))
    keys = {"ofdm.resource_blocks": 4, "link.snr_db": 20, "ofdm.subband": 1}
    axes = {"channel.axes": "snapshots,subcarriers,users,ms,bs"}
    for name, more in (("cir.npz", {}), ("band.npy", axes)):
        result = run(keys, more, {"channel.file": str(tmp_path / name)})
        assert result.isi_db is None
        assert result.sum_rate_measured == pytest.approx(result.sum_rate, rel=0.02)


@pytest.mark.parametrize(
    "keys",
    [
        {"channel.clusters": 3},
        {"channel.model": "flat", "channel.delay_spread_ns": 5},
        {"channel.coherence_frames": 0, "channel.speed_kmh": 3},
    ],
    ids=str,
)
def test_a_key_that_the_channel_ignores_draws_a_warning(keys):
    mimo.register_channel("flat", lambda rng: np.ones((2, 4, 16)))
    with pytest.warns(UserWarning, match=f"{list(keys)[-1]} has no effect"):
        run(keys)


@pytest.mark.filterwarnings("ignore")
def test_a_user_who_misses_every_burst_measures_no_rate():
    keys = {"link.users": 3, "link.bs_antennas": 32, "link.ms_antennas": 4, "run.frames": 1}
    keys |= {"link.modulation": "256qam", "link.power_allocation": "equal", "run.seed": 415}
    keys |= {"ofdm.resource_blocks": 2, "sync.preamble": 128}
    users = load("downlink", keys).run().users
    missed = [user for user in users if user["missed_bursts"]]
    assert missed
    assert all(user["sum_rate_measured"] < 0.01 and user["sinr_db"] < -30 for user in missed)
