import csv

import pytest
from matplotlib.image import imread

from hybd.flowgraphs.sweeps.definitions import BUNDLED, NAMES, read_definition

OWN = """
x = "link.users"
values = [1, 2]
title = "a $ and a $"
[set]
link.bs_antennas = 8
link.ms_antennas = 2
[[curves]]
label = "=mine"
"""


def read(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_all_figures_are_drawn(hybd, tmp_path):
    hybd("figure", "all", "--draws=1", "--set=link.effort=0")
    assert sorted(NAMES) == sorted(path.stem for path in BUNDLED.glob("*.toml"))
    assert len(list((tmp_path / "figures").iterdir())) == 2 * len(NAMES)
    for name in NAMES:
        assert imread(tmp_path / "figures" / f"{name}.png").std() > 0
        assert all(float(row["sum_rate"]) > 0 for row in read(tmp_path / "figures" / f"{name}.csv"))
    rates = {}
    for row in read(tmp_path / "figures" / "single-path.csv"):
        rates.setdefault(row["curve"], []).append(float(row["sum_rate"]))
    assert all(a < b for a, b in zip(rates["Hy-BD"], rates["Closed form"], strict=True))


def test_a_copied_definition_can_be_edited_and_run(hybd, tmp_path):
    assert all(name in listing for listing in [hybd("figure").stdout] for name in NAMES)
    hybd("figure", "rayleigh", "--copy=mine.toml")
    path = tmp_path / "mine.toml"
    text = path.read_text().replace("-40:0:5", "3,7").replace('"Hy-BD"', r"'=$\bad$'")
    path.write_text(text, encoding="utf-16", newline="\r\n")
    hybd("figure", "mine.toml", "--draws=2", "--out=.")
    rows = read(tmp_path / "mine.csv")
    assert [(row["curve"], row["link.snr_db"]) for row in rows[:2]] == [
        (r"'=$\bad$", "3"),
        (r"'=$\bad$", "7"),
    ]
    assert "--force" in hybd("figure", "rayleigh", "--copy=mine.toml", status=2).stderr


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("version = 2" + OWN, "version = 2.*upgrade"),
        ("titel = ''" + OWN, "did you mean title"),
        ("relative_to = 'other'" + OWN, "not a curve"),
        (OWN + "link.schema = 'bd'", "did you mean link.scheme"),
        (OWN + "closed_form = true", "single-path"),
        (OWN + "[[curves]]\nlabel = '=mine'", "same label"),
        (OWN + "[[cases]]\nlink.snr_db = 1", "cases.label is required"),
    ],
    ids=range(7),
)
def test_a_bad_definition_names_the_cause(tmp_path, text, message):
    (tmp_path / "own.toml").write_text(text)
    with pytest.raises(ValueError, match=f"own.toml.*{message}"):
        read_definition(str(tmp_path / "own.toml")).points({})
