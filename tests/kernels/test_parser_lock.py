"""No two threads are ever in Python's parser at once."""

import ast
import multiprocessing
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from hybd import flowgraphs, hw
from hybd.flowgraphs.testbed import calibrate
from hybd.kernels.parser_lock import PARSER_LOCK
from hybd.mimo.files import read_channel

SMALL = {"link.users": 2, "link.bs_antennas": 8, "link.ms_antennas": 2, "run.frames": 2}
CHANNEL = np.arange(32).reshape(1, 2, 2, 8) + 1j


@pytest.fixture
def company(monkeypatch):
    """For each parse, how many others were under way. Each lingers, to invite them."""
    parse, inside, counts = ast.parse, [], []

    def lingering(*arguments, **options):
        counts.append(len(inside))
        inside.append(None)
        try:
            time.sleep(0.01)
            return parse(*arguments, **options)
        finally:
            inside.pop()

    monkeypatch.setattr(ast, "parse", lingering)
    return counts


def test_the_players_of_a_replay_take_turns(company, tmp_path):
    live = flowgraphs.load("downlink", SMALL | {"record.directory": str(tmp_path)}).run()
    assert flowgraphs.replay(tmp_path).bit_errors == live.bit_errors
    assert set(company) == {0}


@pytest.mark.parametrize(("name", "save"), [("H.npy", np.save), ("H.npz", np.savez)])
def test_channel_files_and_calibration_tables_take_turns(company, tmp_path, name, save):
    save(tmp_path / name, CHANNEL)
    calibrate(flowgraphs.load("testbed", SMALL).settings, rounds=2).save(tmp_path / "table.npz")
    with ThreadPoolExecutor(4) as threads:
        tables = threads.map(hw.load_calibration, [tmp_path / "table.npz"] * 2)
        channels = threads.map(read_channel, [tmp_path / name] * 2)
    assert [len(table.ms) for table in tables] == [2, 2]
    np.testing.assert_equal(list(channels), [CHANNEL] * 2)
    assert set(company) == {0}


FRESH = """
import ast, threading
from hybd import flowgraphs
from hybd.kernels.parser_lock import PARSER_LOCK

def watched(*arguments, parse=ast.parse, **options):
    if threading.current_thread() is not threading.main_thread() and not PARSER_LOCK.locked():
        print("out of turn")
    return parse(*arguments, **options)

ast.parse = watched
print(flowgraphs.load("testbed", {keys}).run().bits > 0)
"""


def test_no_late_import_parses_on_a_thread_of_a_fresh_process():
    code = FRESH.format(keys=SMALL | {"link.scheme": "optimized"})
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "True\n"


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_process_forked_while_a_thread_reads_can_read_too(tmp_path):
    np.save(tmp_path / "H.npy", CHANNEL)
    child = multiprocessing.get_context("fork").Process(
        target=read_channel, args=[tmp_path / "H.npy"], daemon=True
    )
    PARSER_LOCK.acquire()
    threading.Timer(0.1, PARSER_LOCK.release).start()
    child.start()
    child.join(60)
    child.kill()
    assert child.exitcode == 0
