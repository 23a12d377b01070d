"""The modules of earlier releases are importable under their old names."""

import pickle
import subprocess
import sys
from functools import reduce
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import hybd
from hybd.system import moved

LAYERS = ("runtime", "hw", "cli", "phy", "mimo", "blocks", "flowgraphs")
LISTS = (Path(__file__).parents[1] / "data").glob("release-*/modules.txt")
RELEASED = sorted({name for path in LISTS for name in path.read_text().split()})


def run(code):
    done = subprocess.run([sys.executable, "-P", "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("layer", LAYERS)
def test_every_released_module_imports_in_every_way(layer):
    names = [name for name in RELEASED if name.split(".")[1] == layer]
    assert len(names) > 10
    for name in names:
        package, _, last = name.rpartition(".")
        exec(f"from {package} import {last} as first\nimport {name} as second", found := {})
        assert found["first"] is found["second"] is reduce(getattr, name.split(".")[1:], hybd)
        # An editable install of another checkout must not stand in for a missing row.
        file = getattr(found["first"], "__file__", None)
        assert not file or Path(file).resolve().is_relative_to(Path(__file__).resolve().parents[2])


@pytest.mark.parametrize("layer", LAYERS)
def test_an_old_module_offers_all_that_its_first_new_home_defines(layer):
    for old, new in import_module(f"hybd.{layer}.old_names").MOVED.items():
        assert f"hybd.{old}" in RELEASED
        module, home, *_ = (import_module(f"hybd.{name}") for name in (old, *new.split()))
        for key, value in vars(home).items():
            if getattr(value, "__module__", None) == home.__name__:
                assert getattr(module, key) is value, (old, key)


def test_a_plain_move_leaves_one_module_and_old_pickles_load():
    from hybd.runtime import frames
    from hybd.runtime.stream import frames as new

    assert frames is new
    assert new.__spec__.name == "hybd.runtime.stream.frames"
    assert pickle.loads(b"chybd.runtime.frames\nTag\n.") is new.Tag


def test_what_never_existed_is_still_an_error():
    with pytest.raises(ModuleNotFoundError):
        import_module("hybd.mimo.wideband.nothing")
    for name in ("runtime", "phy.ofdm", "mimo.wideband", "mimo.files.variables"):
        with pytest.raises(ImportError, match="cannot import name 'nothing'"):
            exec(f"from hybd.{name} import nothing")


def test_old_names_are_imported_only_when_they_are_asked_for():
    run(
        """
import sys
from hybd import cli, hw, mimo, phy, runtime
assert "hybd.runtime.block" not in sys.modules and "hybd.cli.plots" not in sys.modules
assert runtime.block.Block is runtime.Block
from hybd.mimo.wideband.band import Band
from hybd.mimo.estimation import *
assert Band is mimo.wideband.Band
"""
    )


@pytest.fixture
def layer(tmp_path, monkeypatch):
    """A layer whose old modules, and an old package, were all folded into the layer itself."""
    (folder := tmp_path / "shed").mkdir()
    (folder / "gone" / "__pycache__").mkdir(parents=True)
    (folder / "kept").mkdir()
    (folder / "kept" / "__init__.py").write_text("__getattr__ = (7).__getattribute__\n")
    (folder / "kept" / "saw.py").write_text("")
    (folder / "__init__.py").write_text(
        "from hybd.system import moved\n"
        "__all__ = ['saw']\n"
        "saw = 'a saw'\n"
        "old = ['shed.box', 'shed.gone', 'shed.gone.box', 'shed.gone.deep.box', 'shed.kept']\n"
        "moved.register(dict.fromkeys(old, 'shed'))\n"
    )
    monkeypatch.setattr(moved, "_homes", dict(moved._homes))
    monkeypatch.setattr(moved, "_packages", set(moved._packages))
    monkeypatch.setattr(hybd, "__path__", [*hybd.__path__, str(tmp_path)])
    yield import_module("hybd.shed")
    del hybd.shed
    for name in [name for name in sys.modules if name.startswith("hybd.shed")]:
        del sys.modules[name]


@pytest.mark.parametrize("old", ["box", "gone", "gone.box", "gone.deep.box"])
def test_an_old_module_or_package_may_map_to_its_whole_layer(layer, old):
    exec(f"from hybd.shed.{old} import *", found := {})
    assert found["saw"] == import_module(f"hybd.shed.{old}").saw == "a saw"
    assert "deep" not in vars(layer)


def test_a_package_that_remains_keeps_its_own_submodules_and_lookups(layer):
    layer.plane = "a plane"
    from hybd.shed.kept import plane, real, saw

    assert (real, plane, saw.__name__) == (7, "a plane", "hybd.shed.kept.saw")


def test_helpers_of_the_burst_receiver_keep_their_names_and_arguments():
    from hybd.phy.sync.detection import summit, vertex
    from hybd.phy.sync.tracking import carrier

    parabola = -((np.arange(6) - 2.25) ** 2)
    assert (summit(parabola), vertex(parabola[1:4])) == (2.25, 0.25)
    np.testing.assert_allclose(carrier(0.25, 3), [[1], [1j], [-1]], atol=1e-7)
    with pytest.raises(ValueError, match="at least three values"):
        summit(parabola[:2])
