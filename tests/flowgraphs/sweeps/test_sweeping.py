import json
import math

import numpy as np
import pytest

from hybd import flowgraphs, mimo
from hybd.flowgraphs import Flowgraph, sweep
from hybd.flowgraphs.sweeps.journal import Journal
from hybd.mimo.schemes import hybd, registry

SMALL = Flowgraph({"link": {"users": 2, "streams": 2, "bs_antennas": 16, "ms_antennas": 4}})
OVER = {"link.snr_db": "-10:0:10", "link.scheme": ["hybd", "bd", "sparse"], "link.users": [1, 3]}


class Killed(Exception):
    pass


@pytest.fixture
def register(monkeypatch):
    monkeypatch.setattr(registry.REGISTRY, "own", {})
    return mimo.register_scheme


@pytest.fixture
def channel_file(tmp_path):
    channels = np.random.default_rng(3).normal(size=(13, 2, 2, 8, 2)) @ [1, 1j]
    np.save(tmp_path / "H.npy", channels)
    return Flowgraph({"channel": {"file": str(tmp_path / "H.npy")}}), channels


def test_means_match_the_authors_code(data):
    expected = json.loads((data / "reference" / "means.json").read_text())["rayleigh-64x4-k8-s2"]
    link = {key: expected[key] for key in ("users", "streams", "bs_antennas", "ms_antennas")}
    flowgraph = Flowgraph({"link": link, "channel": {"model": "rayleigh"}})
    rows = sweep(flowgraph, {"link.scheme": "hybd,bd", "link.snr_db": "-40:0:10"}, draws=200)
    assert len(rows) == 10
    for row in rows:
        scheme, at = row["link.scheme"], expected["snr_db"].index(row["link.snr_db"])
        theirs, ours = expected["standard_error"][scheme][at], row["sum_rate_standard_error"]
        assert abs(row["sum_rate"] - expected["mean"][scheme][at]) < 4 * math.hypot(theirs, ours)
        assert ours == pytest.approx(theirs * math.sqrt(400 / 200), rel=0.25)


def test_a_sweep_has_the_channels_and_estimates_of_a_run():
    keys = {"link.estimation_error_db": -10, "hardware.phase_bits": 2, "run.frame_length": 8}
    flowgraph = SMALL.set({**keys, "run.frames": 12, "run.seed": 7})
    for row in sweep(flowgraph, {"link.scheme": ["hybd", "sparse"]}, draws=12):
        result = flowgraph.set({"link.scheme": row["link.scheme"]}).run()
        assert row["sum_rate"] == pytest.approx(result.sum_rate, rel=1e-9)


def test_numbers_depend_on_neither_workers_nor_the_other_points():
    rows = sweep(SMALL, OVER, draws=25, workers=1)
    assert sweep(SMALL, OVER, draws=25, workers=3) == rows
    last = {key: [rows[-1][key]] for key in OVER}
    assert sweep(SMALL, last, draws=25) == rows[-1:]


def test_a_users_scheme_does_its_snr_free_work_once_a_draw(register, tmp_path):
    @register("mine")
    def mine(problem):
        with open(tmp_path / "calls", "a") as calls:
            calls.write("x")
        return hybd.design(problem)

    rows = sweep(SMALL, {"link.scheme": "hybd,mine", "link.snr_db": np.arange(3)}, draws=12)
    assert (tmp_path / "calls").read_text() == "x" * 12
    rates = [row["sum_rate"] for row in rows]
    assert rates[3:] == pytest.approx(rates[:3])


@pytest.mark.parametrize(
    ("fault", "message"),
    [(lambda _: {}["gain"], "KeyError.*gain"), (lambda _: __import__("os")._exit(9), "killed")],
)
def test_a_failing_scheme_fails_the_sweep(register, fault, message):
    register("faulty", fault)
    with pytest.raises(RuntimeError, match=message):
        sweep(SMALL, {"link.scheme": ["faulty"]})


def test_a_journal_resumes_extends_and_counts_nothing_twice(tmp_path):
    path = tmp_path / "journal"

    def kill(done, total):
        if done >= 3:
            raise Killed

    with pytest.raises(Killed):
        sweep(SMALL, OVER, draws=35, journal=path, progress=kill)
    for draws in (35, 52, 20):
        assert sweep(SMALL, OVER, draws=draws, journal=path) == sweep(SMALL, OVER, draws=draws)
    names = [json.loads(line)["batch"] for line in path.read_text().splitlines()[1:]]
    assert len(names) == len(set(names)) == 2 * (6 + 1)
    with pytest.raises(ValueError, match="another sweep"):
        sweep(SMALL.set({"run.seed": 2}), OVER, journal=path)
    with pytest.raises(ValueError, match="another sweep"):
        Journal(path, "")


def test_a_file_gives_its_snapshots(channel_file, tmp_path):
    flowgraph, channels = channel_file
    rates = mimo.sum_rate(channels, mimo.design(channels, streams=2, snr_db=3), 3)
    over = {"link.snr_db": [3]}
    (row,) = sweep(flowgraph, over, journal=tmp_path / "journal")
    assert (row["draws"], row["sum_rate"]) == (13, pytest.approx(rates.mean()))
    assert sweep(flowgraph, over, draws=4)[0]["sum_rate"] == pytest.approx(rates[:4].mean())
    with pytest.warns(UserWarning, match="has 13 snapshots"):
        assert sweep(flowgraph, over, draws=100) == [row]
    assert sweep(flowgraph, {"link.estimation_error_db": [-20]}, draws=20)[0]["draws"] == 26
    (run,) = sweep(flowgraph.set({"run.frame_length": 16}), over, draws=20, ber=True)
    assert (run["draws"], run["sum_rate"]) == (26, pytest.approx(rates.mean()))

    np.save(tmp_path / "H.npy", 2 * channels)
    with pytest.raises(ValueError, match="another sweep"):
        sweep(flowgraph, over, journal=tmp_path / "journal")


@pytest.mark.parametrize("fuse", [None, False])
def test_ber_is_that_of_qpsk_in_white_noise(tmp_path, fuse):
    np.save(tmp_path / "H.npy", np.ones((1, 1, 4)))
    keys = {"channel.file": str(tmp_path / "H.npy"), "link.streams": 1, "run.fuse": fuse}
    flowgraph = Flowgraph({"link": {}}).set(keys)
    for row in sweep(flowgraph, {"link.snr_db": [-3, 0]}, draws=16, ber=True, errors=0):
        expected = math.erfc(math.sqrt(4 * 10 ** (row["link.snr_db"] / 10) / 2)) / 2
        assert row["bits"] == 16 * 2048 * 2
        assert abs(row["ber"] - expected) < 4 * math.sqrt(expected / row["bits"])
        assert row["ber_low"] < row["ber"] < row["ber_high"]


def test_ber_stops_on_the_count_whatever_the_workers():
    flowgraph, over = SMALL.set({"run.frame_length": 32}), {"link.snr_db": [-10, 60]}
    noisy, clean = rows = sweep(flowgraph, over, draws=60, ber=True, errors=50, workers=1)
    assert (noisy["draws"], clean["draws"], clean["bit_errors"]) == (40, 60, 0)
    assert noisy["bit_errors"] >= 50
    assert sweep(flowgraph, over, draws=60, ber=True, errors=50, workers=3) == rows


def test_a_link_without_a_formula_is_run():
    flowgraph = SMALL.set({"run.frame_length": 256})
    quiet, loud = sweep(flowgraph, {"blocks.channel.snr_db": [20, -10]}, draws=4)
    assert quiet["sum_rate_measured"] > 2 * loud["sum_rate_measured"]


@pytest.mark.parametrize(
    ("over", "options", "message"),
    [
        ({"link.snr": [0]}, {}, "did you mean link.snr_db"),
        ({"link.streams": "1:5"}, {}, "link.streams = 5|ms_chains = 5"),
        ({"link.users": []}, {}, "no values"),
        ({"link.snr_db": "0:100", "run.seed": "0:100"}, {}, "10,201 points"),
        ({"link.snr_db": [0]}, {"draws": 0}, "draws must be"),
        ({"link.snr_db": [0]}, {"draws": 10**9}, "draws must be"),
        ({"link.snr_db": [0]}, {"workers": 0}, "workers must be"),
    ],
)
def test_bad_input(over, options, message):
    with pytest.raises(ValueError, match=message):
        flowgraphs.sweep(SMALL, over, **options)


def test_training_is_not_mistaken_for_perfect_knowledge():
    flowgraph = SMALL.set({"run.frame_length": 256, "link.snr_db": -10})
    perfect, trained = sweep(flowgraph, {"link.csi": "perfect,trained"}, draws=4)
    assert trained["sum_rate_net"] < trained["sum_rate"] < perfect["sum_rate"]
    assert perfect["sum_rate_net"] is None
