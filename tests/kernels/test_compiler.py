"""Caching, tried on a small package of kernels in a process of its own."""

import os
import subprocess
import sys
from types import ModuleType

import numba
import numpy as np
import pytest

from hybd.kernels.fingerprint import fingerprint

PROBE = """
from numba import int64
from hybd.kernels.compiler import kernel
from ..inlined import step

@kernel(int64)
def probe(x):
    return x + step()
"""
INLINED = "from hybd.kernels.compiler import routine\n@routine\ndef step():\n    return {}\n"
# Eight threads make the first call at once. Prints their answers and the number of compilations.
CALL = """
from concurrent.futures import ThreadPoolExecutor
from copied.kernels.probe import probe
answers = set(ThreadPoolExecutor(8).map(probe, [10] * 8))
print(*answers, sum(probe.load().stats.cache_misses.values()))
"""
NOTICE = "Compiling kernels for this machine, which takes a while. They are kept for later runs.\n"


def python(code, folder, *arguments, **variables):
    inherited = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    command = [sys.executable, "-B", "-W", "error", "-c", code, *arguments]
    done = subprocess.run(
        command, cwd=folder, env=inherited | variables, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr.removeprefix(NOTICE)) == (0, "")
    return done.stdout.strip()


@pytest.fixture
def copied(tmp_path):
    folder = tmp_path / "copied/kernels"
    folder.mkdir(parents=True)
    (folder / "probe.py").write_text(PROBE)
    (folder.parent / "inlined.py").write_text(INLINED.format(1))
    return folder


def upgrade(copied):
    (copied.parent / "inlined.py").write_text(INLINED.format(2))


def test_the_cache_is_used_until_what_is_inlined_changes_or_it_is_damaged(copied, tmp_path):
    assert python(CALL, tmp_path) == "11 1"
    assert python(CALL, tmp_path) == "11 0"
    (old,) = copied.glob("__pycache__/*")
    assert f"numba{numba.__version__}" in old.name
    upgrade(copied)
    assert python(CALL, tmp_path) == "12 1"
    (new,) = set(copied.glob("__pycache__/*")) - {old}
    new.write_bytes(old.read_bytes())
    assert python(CALL, tmp_path) == "12 1"
    assert python(CALL, tmp_path) == "12 0"


# Room for a small index, but not for machine code.
FULL_DISK = "import resource\nresource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))\n"


def test_a_failed_write_after_an_upgrade_leaves_no_old_code_in_use(copied, tmp_path):
    home = {"XDG_CACHE_HOME": str(tmp_path / "home")}
    assert python(CALL, tmp_path, **home) == "11 1"
    upgrade(copied)
    assert python(FULL_DISK + CALL, tmp_path, **home) == "12 1"
    assert len(list(tmp_path.rglob("*.kernel*"))) == 1
    assert python(CALL, tmp_path, **home) == "12 1"


def test_an_upgrade_under_a_running_program_does_not_pass_its_code_for_the_new(copied, tmp_path):
    replace = f"pathlib.Path('copied/inlined.py').write_text({INLINED.format(2)!r})\n"
    assert python("import copied.inlined, pathlib\n" + replace + CALL, tmp_path) == "11 1"
    assert python(CALL, tmp_path) == "12 1"


def test_unlike_processors_share_a_folder_but_no_code(copied, tmp_path):
    assert python(CALL, tmp_path) == "11 1"
    assert python(CALL, tmp_path, NUMBA_CPU_NAME="generic") == "11 1"
    assert len(list(copied.glob("__pycache__/*-generic-*"))) == 1
    assert python(CALL, tmp_path) == "11 0"


@pytest.mark.parametrize(
    "change",
    [
        "del numba.core.compiler.CompileResult._rebuild, numba.core.compiler.CompileResult._reduce",
        # The dispatcher asks something new of its cache.
        "old = numba.core.dispatcher.Dispatcher.compile\n"
        "numba.core.caching.NullCache.begin = lambda _: None\n"
        "numba.core.dispatcher.Dispatcher.compile = lambda d, s: d._cache.begin() or old(d, s)",
    ],
    ids=["removed", "added"],
)
def test_kernels_run_uncached_when_numbas_private_names_change(copied, tmp_path, change):
    assert python(f"import numba\n{change}\n{CALL}", tmp_path) == "11 1"
    assert not list(tmp_path.rglob("*.kernel"))


def test_a_disabled_compiler_is_named():
    command = [sys.executable, "-m", "hybd.cli", "run", "downlink", "--set", "run.frames=1"]
    variables = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(command, env=variables, capture_output=True, text=True)
    assert done.returncode != 0
    assert "NUMBA_DISABLE_JIT is set" in done.stderr
    assert "Traceback" not in done.stderr


SOURCE = """
def scaled(factor):
    return lambda x: factor * x
twice = scaled(2)
def inner(x, by=1):
    return TABLE[x] + other.LIMIT + twice(by)
def outer(x):
    return [inner(y) for y in range(x)]
TABLE = np.arange(2000)
other.LIMIT = 5
UNUSED = 7
"""


def digest_of(source):
    scope = {"np": np, "other": ModuleType("other"), "__name__": "probe"}
    exec(source, scope)
    return fingerprint(scope["outer"])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("scaled(2)", "scaled(3)"),
        ("by=1", "by=2"),
        ("= 5", "= 5.0"),
        ("factor * x", "factor + x"),
        ("(2000)", "(2000); TABLE[1000] = 0"),
    ],
)
def test_the_digest_follows_closures_defaults_modules_code_and_tables(old, new):
    assert digest_of(SOURCE.replace(old, new)) != digest_of(SOURCE)
    assert digest_of(SOURCE.replace("= 7", "= 8")) == digest_of(SOURCE)


def test_a_read_only_install_caches_in_the_home_folder_or_not_at_all(copied, tmp_path):
    # A file in the folder's place stops root too, which permissions would not.
    blocked = copied / "__pycache__"
    blocked.touch()
    assert python(CALL, tmp_path, HOME=str(blocked), XDG_CACHE_HOME=str(blocked)) == "11 1"
    assert not list(tmp_path.rglob("*.kernel"))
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


def test_the_digest_does_not_depend_on_what_was_compiled_before():
    def digest(first):
        code = f"""
{first}
from hybd.kernels import fingerprint, tiles
print(fingerprint.fingerprint(tiles.read_tile))"""
        return subprocess.check_output([sys.executable, "-P", "-c", code])

    assert digest("") == digest("import numba; numba.njit(lambda: 1)()")


def test_a_kernel_that_never_names_the_width_is_cached_for_each_width(copied, tmp_path):
    (copied / "probe.py").write_text(
        "from numba import float32\n"
        "from hybd.kernels.compiler import kernel, writes\n"
        "from hybd.kernels.lanes import load, store\n"
        "@kernel(writes(float32, 1))\n"
        "def probe(x):\n"
        "    store(x, 0, load(x, 1))\n"
    )
    code = (
        "import numpy as np; from copied.kernels.probe import probe; "
        "x = np.arange(64, dtype='f'); probe(x); print(int(x[0]))"
    )
    for lanes in "16", "32":
        assert python(code, tmp_path, HYBD_LANES=lanes) == lanes


def test_an_unknown_width_is_refused():
    command = [sys.executable, "-P", "-c", "import hybd.kernels.lanes"]
    variables = os.environ | {"HYBD_LANES": "8"}
    done = subprocess.run(command, env=variables, capture_output=True, text=True)
    assert "HYBD_LANES must be 16 or 32, or unset, but it is '8'" in done.stderr
