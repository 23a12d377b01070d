import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
HEAVY = {"scipy", "numba", "matplotlib", "sigmf", "dask", "h5py"}


def imported_by(code):
    script = f"import sys\ntry: {code}\nfinally: print(*sys.modules, file=sys.stderr)"
    done = subprocess.run([sys.executable, "-P", "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return set(done.stderr.split())


def test_every_source_folder_is_in_the_wheel():
    found = {f"hybd.{path.parent.name}": path.parent.name for path in ROOT.glob("*/__init__.py")}
    assert found == PROJECT["tool"]["setuptools"]["package-dir"]


def test_the_version_is_the_packages(hybd):
    assert hybd("--version").stdout == f"hybd {PROJECT['project']['version']}\n"


def test_help_imports_nothing_large():
    assert not imported_by("from hybd.cli import main; main(['--help'])") & {*HEAVY, "numpy", "zmq"}


def test_heavy_libraries_are_imported_late():
    assert not imported_by("from hybd import blocks, flowgraphs, hw, mimo, runtime") & HEAVY
