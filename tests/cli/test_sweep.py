import csv
import json
import os
import signal
import subprocess
import sys
import time

import psutil
import pytest
from matplotlib.image import imread

from hybd import flowgraphs

SMALL = {"link.users": 2, "link.bs_antennas": 16, "link.ms_antennas": 4}
SWEEP = ["sweep", "downlink", *(f"--set={key}={value}" for key, value in SMALL.items())]
GATED = [*SWEEP, "--import=gated.py", "--over=link.scheme=gated", "--draws=80", "--json"]

# Hy-BD, but each process stalls in its third batch until there is a file named "open".
GATED_SCHEME = """
import os, pathlib, time
from hybd import mimo
from hybd.mimo.schemes import hybd

@mimo.register_scheme("gated", batched=True)
def gated(problem):
    folder = pathlib.Path({folder!r})
    with open(folder / f"calls-{{os.getpid()}}", "a") as calls:
        calls.write("x")
        stalls = calls.tell() > 2
    if stalls:
        (folder / f"stalled-{{os.getpid()}}").touch()
        while not (folder / "open").exists():
            time.sleep(0.01)
    return hybd.design(problem)
"""


def until(condition):
    deadline = time.monotonic() + 90
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return value


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


class Gate:
    def __init__(self, folder):
        self.folder = folder
        (folder / "gated.py").write_text(GATED_SCHEME.format(folder=str(folder)))

    def stalled(self, workers):
        """Their process ids, once all have stalled and their batches are in the journal."""
        until(lambda: len(list(self.folder.glob("stalled-*"))) == workers)
        (journal,) = self.folder.glob("*.journal")
        until(lambda: journal.read_text().count("\n") == 1 + 2 * workers)
        return [int(path.name.partition("-")[2]) for path in self.folder.glob("stalled-*")]

    def open(self):
        (self.folder / "open").touch()

    def calls(self):
        return sum(path.stat().st_size for path in self.folder.glob("calls-*"))

    def check(self, output):
        (row,) = json.loads(output)
        flowgraph = flowgraphs.load("downlink", SMALL)
        (expected,) = flowgraphs.sweep(flowgraph, {"link.scheme": ["hybd"]}, draws=80, workers=1)
        assert (row.pop("link.scheme"), expected.pop("link.scheme")) == ("gated", "hybd")
        assert row == pytest.approx(expected, rel=1e-12)
        assert not list(self.folder.glob("*.journal"))


@pytest.fixture
def gate(tmp_path):
    gate = Gate(tmp_path)
    yield gate
    gate.open()


@pytest.fixture
def dask(tmp_path):
    """Starts `dask scheduler` or `dask worker` on loopback, away from the sweep's folder."""
    pytest.importorskip("distributed")
    (folder := tmp_path / "cluster").mkdir()
    started = []

    def start(role, *options):
        command = [sys.executable, "-m", "dask", role, "--scheduler-file=scheduler.json", *options]
        command += ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        started.append(subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL))
        return started[-1]

    def address():
        path = folder / "scheduler.json"
        until(lambda: path.exists() and path.read_text().rstrip().endswith("\n}"))
        return json.loads(path.read_text())["address"]

    start.address = address
    yield start
    for process in started:
        process.kill()
        process.wait()


def test_json_csv_and_plot(hybd, tmp_path):
    command = [*SWEEP, "--over=link.snr_db=-10:0:5", "--over=link.scheme=hybd,bd", "--draws=5"]
    rows = hybd.json(*command, "--out=out/rates.csv", "--plot=out/rates.png")
    assert [(row["link.snr_db"], row["link.scheme"]) for row in rows] == [
        (snr, scheme) for snr in (-10, -5, 0) for scheme in ("hybd", "bd")
    ]
    assert all(row["sum_rate"] > row["sum_rate_standard_error"] > 0 for row in rows)
    with open(tmp_path / "out/rates.csv", newline="") as file:
        assert list(csv.DictReader(file)) == [{k: str(v) for k, v in r.items()} for r in rows]
    assert imread(tmp_path / "out/rates.png").std() > 0
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
    assert "--force" in hybd(*command, "--out=out/rates.csv", status=2).stderr


def test_a_table_of_errors_and_a_key_that_needs_it(hybd):
    command = [*SWEEP, "--over=link.modulation=qpsk,gaussian", "--draws=1"]
    assert "add --ber" in hybd(*command).stderr
    done = hybd(*command, "--errors=10", "--plot=ber.png")
    assert "BER" in done.stdout
    assert not done.stderr


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--over=link.snr_db"], "is not KEY=VALUES"),
        (["--over=link.users=1,2"], "given twice"),
        (["--over=link.snr_db=0", "--out=rates.xlsx"], ".csv or .json"),
    ],
)
def test_bad_input_is_one_line(hybd, words, message):
    (line,) = hybd(*SWEEP, *words, status=2).stderr.splitlines()
    assert message in line


@pytest.mark.parametrize("ctrl_c", [False, True], ids=["kill -9", "Ctrl-C"])
def test_a_stopped_sweep_leaves_no_worker_and_resumes(hybd, gate, ctrl_c):
    process = hybd.start(*GATED, "--workers=2", start_new_session=True)
    workers = gate.stalled(2)
    if ctrl_c:
        assert "still running" in hybd(*GATED, status=2).stderr
        os.killpg(process.pid, signal.SIGINT)
    else:
        process.kill()
    _, errors = process.communicate()
    assert process.returncode == (130 if ctrl_c else -9)
    assert "Traceback" not in errors
    until(lambda: all(map(is_gone, workers)))

    gate.open()
    resumed = hybd(*GATED, "--workers=3")
    gate.check(resumed.stdout)
    assert gate.calls() == 8 + 2  # each batch once, and the two that were cut short


def test_a_cluster_survives_the_death_of_a_worker(hybd, gate, dask):
    dask("scheduler", "--port=0")
    workers = [dask("worker", "--nthreads=1", "--no-nanny") for _ in range(2)]
    process = hybd.start(*GATED, "--cluster", dask.address())
    busy = until(lambda: [w for w in workers if (gate.folder / f"stalled-{w.pid}").exists()])[0]
    busy.kill()
    busy.wait()
    gate.open()
    output, errors = process.communicate()
    assert process.returncode == 0, errors
    gate.check(output)
    assert gate.calls() > 8  # what it was doing was done again


def test_the_death_of_the_scheduler_fails_the_sweep_and_keeps_its_journal(hybd, gate, dask):
    scheduler = dask("scheduler", "--port=0")
    dask("worker", "--nthreads=1", "--no-nanny")
    impatient = os.environ | {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "2s"}
    process = hybd.start(*GATED, "--cluster", dask.address(), env=impatient)
    gate.stalled(1)
    scheduler.kill()
    _, errors = process.communicate()
    assert process.returncode == 1
    assert "scheduler" in errors.splitlines()[-1]
    assert "Traceback" not in errors, errors
    gate.open()
    gate.check(hybd(*GATED).stdout)


def test_a_users_channel_model_reaches_a_clusters_workers(hybd, tmp_path, dask):
    (tmp_path / "mine.py").write_text(
        "import numpy as np\nfrom hybd import mimo\n"
        "mimo.register_channel('ones', lambda rng: mimo.TapChannel(np.ones((1, 1, 2, 8)), [[0]]))"
    )
    dask("scheduler", "--port=0")
    dask("worker", "--nthreads=1", "--no-nanny")
    keys = "users=1", "streams=1", "bs_antennas=8", "ms_antennas=2"
    arguments = [f"--set=link.{key}" for key in keys] + ["--set=channel.model=ones", "--draws=2"]
    arguments += ["--import=mine.py", "--over=link.snr_db=0", "--json", "--cluster", dask.address()]
    (row,) = json.loads(hybd("sweep", "wideband", *arguments).stdout)
    assert row["sum_rate"] == pytest.approx(4.087, abs=1e-3)  # log₂(1 + 2 × 8)
