"""Fixtures for all tests."""

import json
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings
from warm import WarmPython

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")

# A shell's background job ignores Ctrl-C, and every command that a test starts would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

ROOT = Path(__file__).parents[1]

# These spend their time in starting programs: hybd itself, a browser, a compiler or a real peer.
_OF_PROGRAMS = (
    "cli/",
    "test_docs.py",
    "test_laptops.py",
    "test_notebooks.py",
    "blocks/io/test_gnuradio_real.py",
    "flowgraphs/link/test_first_run.py",
    "hw/radio/",
    "kernels/test_compiler.py",
    "kernels/test_parser_lock.py",
    "runtime/test_faults.py",
    "runtime/test_hosts.py",
)


def pytest_itemcollected(item):
    if item.nodeid.removeprefix("tests/").startswith(_OF_PROGRAMS):
        item.add_marker(pytest.mark.programs)


_COMPILE_ALL = """
import importlib, sys
from hybd.kernels.compiler import load_all
for name in sys.argv[1:]:
    importlib.import_module(name)
load_all()
"""


def pytest_sessionstart(session):
    """On a new machine, compile each kernel once and now, so that no test's stderr tells of it."""
    if hasattr(session.config, "workerinput") or session.config.args != ["tests"]:
        return
    files = (
        path for layer in ("kernels", "mimo", "phy", "hw") for path in (ROOT / layer).rglob("*.py")
    )
    names = sorted(
        ".".join(["hybd", *path.relative_to(ROOT).with_suffix("").parts])
        for path in files
        if re.search(r"^@\w*kernel\(", path.read_text("utf-8"), re.MULTILINE)
    )
    halves = [
        subprocess.Popen([sys.executable, "-P", "-c", _COMPILE_ALL, *names[n::2]]) for n in (0, 1)
    ]
    for process in halves:
        process.wait()


@pytest.fixture(scope="session")
def data():
    """The folder of committed test data."""
    return ROOT / "tests" / "data"


@pytest.fixture(scope="session")
def shared():
    """The folder of samples that may not be committed."""
    folder = ROOT.parent / "shared"
    if not folder.is_dir():
        pytest.skip("needs the samples in ../shared")
    return folder


class Command:
    """The ``hybd`` command in a process of its own, working in a scratch folder.

    A call with no options for ``Popen`` starts from a ``warm`` Python, unless that is None.
    """

    def __init__(self, folder, warm):
        self.folder, self.warm = folder, warm
        self.started = []

    def start(self, *arguments, **options):
        command = [sys.executable, "-m", "hybd.cli", *map(str, arguments)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        self.started.append(subprocess.Popen(command, cwd=self.folder, **pipes | options))
        return self.started[-1]

    def __call__(self, *arguments, status=0, **options):
        if self.warm and self.warm.fits and not options:
            done = self.warm.run(["-m", "hybd.cli", *map(str, arguments)], self.folder)
        else:
            process = self.start(*arguments, **options)
            output = process.communicate()
            done = subprocess.CompletedProcess(process.args, process.returncode, *output)
        assert done.returncode == status, done.stderr
        return done

    def python(self, code):
        """Run a program, which must succeed."""
        if self.warm and self.warm.fits:
            done = self.warm.run(["-c", code], self.folder)
            assert done.returncode == 0, done.stderr
        else:
            subprocess.run([sys.executable, "-c", code], cwd=self.folder, check=True)

    def json(self, *arguments):
        return json.loads(self(*arguments, "--json").stdout)


@pytest.fixture(scope="session")
def warm():
    python = WarmPython()
    yield python
    python.close()


@pytest.fixture
def hybd(tmp_path, warm):
    command = Command(tmp_path, warm)
    yield command
    for process in command.started:
        process.kill()
        process.wait()
