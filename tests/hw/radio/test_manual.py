"""The examples of the manual's page on radios run."""

import re
from pathlib import Path

import pytest
from kits import needs_libiio

from hybd import flowgraphs
from hybd.hw.kit import EmulatedPluto

pytestmark = needs_libiio

PAGE = (Path(__file__).parents[3] / "docs" / "radios.md").read_text("utf-8")


def test_the_python_examples(capsys):
    for example in re.findall(r"^```python\n(.*?)^```$", PAGE, re.MULTILINE | re.DOTALL):
        exec(example, {})
    tone, beacon = capsys.readouterr().out.splitlines()
    assert tone == "(4096, 1) False 512"
    assert re.match(r"\(8, 2\) \(-(29\.9|30\.[01])", beacon)


def test_the_flowgraph(tmp_path):
    text = re.search(r'title="listen.toml"\n(.*?)```', PAGE, re.DOTALL)[1]
    with EmulatedPluto() as kit, pytest.warns(match="dropped samples"):
        (tmp_path / "listen.toml").write_text(text.replace("pluto://HOST", kit.uri))
        flowgraphs.load(tmp_path / "listen.toml").run()
    assert (tmp_path / "heard.sigmf-data").stat().st_size == 10 * 16384 * 8
