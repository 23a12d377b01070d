"""Caching, tried on a copy of the kernels in a process of its own."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from hybd import kernels
from hybd.kernels import parser_lock

PROBE = """
from numba import int64
from .compiler import kernel
from .inlined import step

@kernel(int64)
def probe(x):
    return x + step()
"""
INLINED = "from .compiler import routine\n@routine\ndef step():\n    return {}\n"
# Eight threads make the first call at once. Prints their answers and the number of compilations.
CALL = """
from concurrent.futures import ThreadPoolExecutor
from copied.kernels.probe import probe
answers = set(ThreadPoolExecutor(8).map(probe, [10] * 8))
print(*answers, sum(probe.load().stats.cache_misses.values()))
"""


def python(code, folder, *arguments, **variables):
    inherited = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    command = [sys.executable, "-B", "-W", "error", "-c", code, *arguments]
    done = subprocess.run(
        command, cwd=folder, env=inherited | variables, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.strip()


@pytest.fixture
def copied(tmp_path):
    folder = tmp_path / "copied/kernels"
    folder.mkdir(parents=True)
    shutil.copy(parser_lock.__file__, folder)
    shutil.copy(Path(kernels.__file__).with_name("compiler.py"), folder)
    (folder / "probe.py").write_text(PROBE)
    (folder / "inlined.py").write_text(INLINED.format(1))
    return folder


def test_the_cache_is_used_until_any_file_changes_or_it_is_damaged(copied, tmp_path):
    assert python(CALL, tmp_path) == "11 1"
    assert python(CALL, tmp_path) == "11 0"
    (copied / "inlined.py").write_text(INLINED.format(2))
    assert python(CALL, tmp_path) == "12 1"
    (index,) = copied.glob("__pycache__/*.nbi")
    index.write_bytes(index.read_bytes()[:40])
    assert python(CALL, tmp_path) == "12 1"
    assert python(CALL, tmp_path) == "12 0"


def test_a_read_only_install_caches_in_the_home_folder_or_not_at_all(copied, tmp_path):
    # A file in the folder's place stops root too, which permissions would not.
    blocked = copied / "__pycache__"
    blocked.touch()
    assert python(CALL, tmp_path, HOME=str(blocked), XDG_CACHE_HOME=str(blocked)) == "11 1"
    assert not list(tmp_path.rglob("*.nbi"))
    assert python(CALL, tmp_path, XDG_CACHE_HOME=str(tmp_path / "home")) == "11 1"
    assert python(CALL, tmp_path, XDG_CACHE_HOME=str(tmp_path / "home")) == "11 0"


LINK = """
import numpy as np
from hybd.mimo import kernels
bits = [1, 2, 4, 6, 8, 2]
labels, x = np.empty((999, 6), np.uint8), np.empty((999, 6), np.complex64)
kernels.draw_symbols(1, 0, bits, labels, x)
kernels.Affine(np.eye(6), np.tri(6) / 5).apply(x, x, 2, 0)
tally = kernels.Tally(2, 3, bits)
tally.add(x, labels)
print(*tally.bit_errors, f"{abs(tally.error_error).sum():.2f}")
"""


def test_the_plainest_processor_gets_the_same_result(tmp_path):
    plain = python(LINK, tmp_path, NUMBA_CPU_NAME="generic", NUMBA_CACHE_DIR=str(tmp_path))
    assert plain == python(LINK, tmp_path)
