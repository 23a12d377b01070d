"""The examples of the manual's page on radios run."""

import re
from pathlib import Path

import pytest
from kits import needs_libiio

from hybd import flowgraphs, hw
from hybd.hw.contract import ArrayControlContract, RadioContract
from hybd.hw.kit import EmulatedPluto

PAGE = (Path(__file__).parents[3] / "docs" / "radios.md").read_text("utf-8")
*EXAMPLES, DRIVER = re.findall(r"^```python\n(.*?)^```$", PAGE, re.MULTILINE | re.DOTALL)


@needs_libiio
def test_the_python_examples(capsys):
    for example in EXAMPLES:
        exec(example, {})
    tone, beacon = capsys.readouterr().out.splitlines()
    assert tone == "(4096, 1) False 512"
    assert re.match(r"\(8, 2\) \(-(29\.9|30\.[01])", beacon)


@needs_libiio
def test_the_flowgraph(tmp_path):
    text = re.search(r'title="listen.toml"\n(.*?)```', PAGE, re.DOTALL)[1]
    with EmulatedPluto() as kit, pytest.warns(match="dropped samples"):
        (tmp_path / "listen.toml").write_text(text.replace("pluto://HOST", kit.uri))
        flowgraphs.load(tmp_path / "listen.toml").run()
    assert (tmp_path / "heard.sigmf-data").stat().st_size == 10 * 16384 * 8


class ExampleDriver:
    exclusive = False

    @pytest.fixture
    def testbed(self, monkeypatch):
        monkeypatch.setattr(hw.drivers.REGISTRY, "own", {})
        exec(DRIVER, {})
        return "mine://"


class TestExampleArray(ExampleDriver, ArrayControlContract):
    antennas, chains, phase_bits, connectivity = 8, 2, 6, "subarray"


class TestExampleRadio(ExampleDriver, RadioContract):
    receive_channels = 2
