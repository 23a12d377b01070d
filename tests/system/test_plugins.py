"""The rules that block types, schemes, channel models and drivers share."""

import importlib
import sys

import pytest

from hybd import hw
from hybd.runtime import GraphError, registry
from hybd.system.plugins import Registry


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Leaves a package with these entry points, as pip would."""
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "toolbox.py").write_text("saw = 'installed'\n")

    def install(group, *lines):
        (info := tmp_path / "toolbox-1.dist-info").mkdir()
        (info / "METADATA").write_text("Name: toolbox\nVersion: 1\n")
        (info / "entry_points.txt").write_text("\n".join([f"[{group}]", *lines]))
        importlib.invalidate_caches()

    yield install
    sys.modules.pop("toolbox", None)


def tools(**options):
    return Registry("tool", "hybd.tools", lambda tool, _: tool, built_in={"saw": "ours"}, **options)


def test_a_registered_name_wins_over_an_installed_one_and_that_over_a_built_in_one(install):
    install("hybd.tools", "saw = toolbox:saw")
    assert tools(own={"saw": "registered"}).find("saw") == "registered"
    assert tools().names() == ["saw"]
    assert "toolbox" not in sys.modules
    assert tools().find("saw") == "installed"


def test_a_package_that_is_installed_later_is_found(install):
    known = tools()
    assert known.get("jigsaw") is None
    install("hybd.tools", "jigsaw = toolbox:saw", "drill = toolbox:missing")
    assert known.find("jigsaw") == "installed"
    with pytest.raises(ImportError, match="the tool 'drill' failed to load from toolbox:missing"):
        known.find("drill")


def test_case_matters_unless_the_kind_says_otherwise():
    assert tools(any_case=True).find("SAW") == "ours"
    with pytest.raises(ValueError, match=r"no tool 'SAW' \(did you mean 'saw'\?\); the tools are"):
        tools().find("SAW")
    with pytest.raises(ValueError, match=r"plutto:// is installed \(did you mean 'pluto'\?\)"):
        hw.open_radio("plutto://")


def test_a_block_type_that_cannot_be_used_is_a_graph_error(install):
    install("hybd.blocks", "text = toolbox:saw", "gone = toolbox:missing")
    for name, reason in {"text": "is not a Block", "gone": "failed to load"}.items():
        with pytest.raises(GraphError, match=reason):
            registry.block_type(name)
    with pytest.warns(UserWarning, match="the block type '(text|gone)'"):
        assert not {"text", "gone"} & registry.block_types().keys()
