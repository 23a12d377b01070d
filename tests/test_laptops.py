"""The fallbacks for macOS and Windows, on Linux with the calls that those lack taken away."""

import os
import subprocess
import sys

import pytest

from hybd import system

# Python imports this at start-up, so it reaches worker processes too. The libraries that it
# imports first are built for Linux, and may use what the others lack.
WITHOUT = """
import os, select, shutil, signal, socket, subprocess, sys, multiprocessing, random, threading
import concurrent.futures.thread, logging, psutil

for name in ("fcntl", "resource", "termios"):
    sys.modules[name] = None
for module, names in {
    os: "fork register_at_fork sched_getaffinity sched_getscheduler pwrite O_NOFOLLOW getppid",
    signal: "SIGHUP",
    socket: "AF_UNIX MSG_NOSIGNAL",
    select: "poll",
    psutil.Process: "num_fds",
}.items():
    for name in names.split():
        delattr(module, name)
"""
SIZES = [f"--set=link.{key}" for key in ("users=2", "bs_antennas=16", "ms_antennas=4", "snr_db=-5")]
SMALL = ["downlink", *SIZES, "--set=run.frame_length=256"]


@pytest.fixture
def laptop(tmp_path):
    (folder := tmp_path / "laptop").mkdir()
    (folder / "sitecustomize.py").write_text(WITHOUT)
    return {"env": os.environ | {"PYTHONPATH": str(folder)}}


def test_every_module_imports(laptop):
    script = """
import importlib, pkgutil, sys
assert sys.modules["fcntl"] is None
for layer in "system kernels formats mimo phy runtime hw blocks flowgraphs cli".split():
    package = importlib.import_module(f"hybd.{layer}")
    for module in pkgutil.walk_packages(package.__path__, f"hybd.{layer}."):
        if not module.name.endswith("__main__"):
            importlib.import_module(module.name)
"""
    subprocess.run([sys.executable, "-P", "-c", script], check=True, **laptop)


def test_processes_record_and_replay_count_the_same_errors(hybd, laptop):
    run = ["run", *SMALL, "--set=run.frames=5"]
    line = f'"bit_errors": {hybd.json(*run)["bit_errors"]},'
    apart = ["--set=run.placement=processes", "--record", "trace", "--json"]
    assert line in hybd(*run, *apart, **laptop).stdout
    assert line in hybd("replay", "trace", "--json", **laptop).stdout


@pytest.mark.parametrize("how", [[], ["--set=hardware.profile=typical"]], ids=["formula", "run"])
def test_a_sweep_gives_the_same_table(hybd, laptop, tmp_path, how):
    sweep = ["sweep", *SMALL, *how, "--over", "link.scheme=hybd,bd", "--draws", "4"]
    hybd(*sweep, "--out", "forked.csv")
    hybd(*sweep, "--out", "threaded.csv", **laptop)
    assert (tmp_path / "threaded.csv").read_text() == (tmp_path / "forked.csv").read_text()


def test_an_ipc_address_is_refused_with_what_works(hybd, laptop):
    refusal = hybd("run", *SMALL, "--control", "ipc://here", status=2, **laptop).stderr
    assert "use tcp://127.0.0.1:PORT" in refusal


def test_a_file_in_use_is_seen_without_locks(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "fcntl", None)
    script = "file = open('journal', 'ab'); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with (tmp_path / "journal").open("ab") as journal:
        with subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path, **pipes) as other:
            other.stdout.readline()
            assert not system.lock_for_process(journal)
            other.communicate(b"\n")
        assert system.lock_for_process(journal)
        assert system.is_being_written(tmp_path / "journal")
    assert not system.is_being_written(tmp_path / "journal")


@pytest.mark.parametrize("platform", ["linux", "darwin"])
def test_a_name_has_one_holder_at_a_time(tmp_path, monkeypatch, platform):
    monkeypatch.setattr(sys, "platform", platform)
    monkeypatch.setattr(system.tempfile, "tempdir", str(tmp_path))
    with system.claim(name := f"test {os.getpid()}"):
        assert system.claim(name) is None
    system.claim(name).close()
