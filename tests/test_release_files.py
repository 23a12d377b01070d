"""What users stored with a release still opens, whole."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import release
import release_files as stored
from release import assert_holds
from scipy.io import loadmat

from hybd import flowgraphs, hw
from hybd.flowgraphs.replaying import Replay

DATA = Path(__file__).parent / "data"
FOLDER = DATA / "release-0.2"


def figures(name):
    return json.loads((FOLDER / f"{name}.json").read_text())


def test_a_recording_of_0_1_replays_on_the_parts_as_they_were_then():
    # Its 2-bit ADCs had 12 dB of headroom, and its full-digital MS had no coupling.
    recorded = Replay(DATA / "release-0.1" / "coarse-digital.sigmf")
    with recorded.start() as run:
        result = run.wait()
    assert result.bit_errors == recorded.live["bit_errors"] > 100
    assert result.sum_rate_measured == pytest.approx(recorded.live["sum_rate_measured"], rel=1e-5)


@pytest.mark.parametrize("name", [*stored.RECORDINGS, "phaser"])
def test_a_recording_replays_to_its_own_counts(name, hybd):
    old = figures(name)
    assert old.get("delivered_bits") or old["bits"]
    new = hybd.json("replay", FOLDER / f"{name}.sigmf")
    # The release's replay knew no overhead, so what it left empty is held to a live run's.
    if old["sum_rate_net"] is None and new["sum_rate_net"] is not None:
        keys = release.small(stored.TINY | stored.RECORDINGS[name])
        keys |= {"ofdm.long_prefix": False} if "ofdm.resource_blocks" in keys else {}
        assert new["overhead"] == pytest.approx(flowgraphs.load("downlink", keys).run().overhead)
        for key in "sum_rate_net", "sum_rate_measured_net", "training_vectors", "pilot_vectors":
            del old[key]
    assert_holds(old, new)


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("profile.toml", {"hardware.profile": FOLDER / "profile.toml"}),
        (
            "calibration.npz",
            {"hardware.profile": "typical", "hardware.calibration": FOLDER / "calibration.npz"},
        ),
    ],
)
def test_a_profile_and_a_calibration_table_describe_the_same_parts(name, keys):
    old = figures("stored")[name]
    result = flowgraphs.load("downlink", release.small(stored.TINY | keys)).run()
    # These receivers learn their equalizers, so the formula too depends on how the noise falls.
    assert (result.sum_rate, result.bits) == (pytest.approx(old["sum_rate"], rel=0.02), old["bits"])
    assert result.sum_rate_measured == pytest.approx(old["sum_rate_measured"], abs=0.5)


@pytest.mark.parametrize(("name", "antennas"), [("calibration", [8, 2, 2]), ("phaser", [8])])
def test_a_calibration_table_is_read_whole(name, antennas, tmp_path):
    table = hw.load_calibration(FOLDER / f"{name}.npz")
    assert [each.capabilities.antennas for each in (table.bs, *table.ms)] == antennas
    table.save(tmp_path / "again.npz")
    old, again = np.load(FOLDER / f"{name}.npz"), np.load(tmp_path / "again.npz")
    for key in old.keys() - {"version"}:
        np.testing.assert_array_equal(again[key], old[key], err_msg=key)


def test_a_flowgraph_that_lists_a_coded_scheduled_link_runs():
    result = flowgraphs.load(FOLDER / "listed.toml").run()
    assert result.sum_rate == pytest.approx(figures("stored")["listed.toml"]["sum_rate"])
    assert result.delivered_bits > 0


@pytest.mark.parametrize("name", stored.DESIGNS)
def test_a_design_has_the_same_arrays_and_beams(name, hybd):
    channel, *keys = stored.DESIGNS[name]
    hybd("design", FOLDER / channel, *keys, "--out=new.npz")
    new, old = np.load(hybd.folder / "new.npz"), np.load(FOLDER / f"{name}.npz")
    for_matlab = loadmat(FOLDER / f"{name}.mat")
    assert new["version"] == old["version"]
    for key in old:
        # A stream's phase is free, so only the moduli of the baseband stages are the same.
        same = abs if key.startswith("baseband") else np.asarray
        if old[key].dtype.kind in "biufc":
            np.testing.assert_allclose(same(new[key]), same(old[key]), atol=1e-3, err_msg=key)
            np.testing.assert_array_equal(for_matlab[key].squeeze(), old[key].squeeze())


def assert_same_table(old, new):
    def read(path):
        rows = csv.DictReader(path.read_text().splitlines())
        return [{k: float(v) if v[:1].isdigit() else v for k, v in row.items()} for row in rows]

    assert_holds(read(old), read(new))


def test_sweep_results_have_the_same_columns_and_numbers(hybd):
    words = "sweep", "downlink", *stored.flags(stored.NARROW), *stored.SWEEP
    assert_holds(figures("sweep"), hybd.json(*words, "--out=new.csv"))
    assert_same_table(FOLDER / "sweep.csv", hybd.folder / "new.csv")


def test_a_figure_file_gives_the_same_table(hybd):
    hybd("figure", FOLDER / "figure.toml", "--out=new", "--workers=1")
    assert_same_table(FOLDER / "figure.csv", hybd.folder / "new" / "figure.csv")
