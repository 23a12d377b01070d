"""``hybd graph`` and ``hybd blocks``, and other people's blocks in them."""

import os

import pytest
from matplotlib.image import imread

PLUGIN = '''
import os
from hybd.runtime import Block, Stream, param

class Flip(Block):
    """Turns the signal [bold]over."""

    times: int = param("How often.", default=1)
    inputs = (Stream("in"),)
    outputs = (Stream("out"),)

    def work(self, x):
        return (-1) ** self.times * x
'''
WITH_FLIP = """
connections = ["source -> flip -> precoder"]
link = { users = 2, bs_antennas = 16, snr_db = 30 }
run = { frames = 2, placement = "processes", processes = 2 }
blocks.flip = { type = "flip" }
"""


def test_the_expanded_file_runs_to_the_same_errors(hybd, tmp_path):
    short = ("three-nodes", "--set", "run.frames=25")
    (tmp_path / "explicit.toml").write_text(hybd("graph", *short, "--toml").stdout)
    assert "[link]" not in (tmp_path / "explicit.toml").read_text()
    explicit, shorthand = hybd.json("run", "explicit.toml"), hybd.json("run", *short)
    assert explicit["bit_errors"] == shorthand["bit_errors"] > 0


def test_a_graph_is_listed_and_drawn_with_names_as_they_are(hybd, tmp_path):
    name = "[red]$\\x$"
    keys = ["--set", f"blocks.{name}.type=probe", "--set", f"connections=['merge -> {name}']"]
    listing = hybd("graph", "downlink", *keys, "--set", "run.fuse=true", "--plot", "g.png").stdout
    assert f"{name}.in" in listing
    assert "Fused into 'fused': precoder, rf, channel" in listing
    assert imread(tmp_path / "g.png").std() > 0.02


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """A package that offers a block, and one that is broken, as pip would leave them."""
    site = tmp_path / "site"
    (info := site / "flipper-1.0.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text("Name: flipper\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[hybd.blocks]\nflip = flipper:Flip\nbad = nowhere:X\n")
    (site / "flipper.py").write_text(PLUGIN)
    monkeypatch.setenv("PYTHONPATH", str(site), prepend=os.pathsep)


def test_an_installed_block_works_in_files_listings_and_workers(hybd, tmp_path, installed):
    (tmp_path / "flip.toml").write_text(WITH_FLIP)
    result = hybd.json("run", "flip.toml")
    assert (result["ber"], result["blocks"]["flip"]["node"]) == (1, "worker1")
    listing = hybd("blocks")
    assert "Turns the signal [bold]over." in listing.stdout
    assert "warning: the block type 'bad' failed to load" in listing.stderr


def test_a_block_in_a_plain_file_works_with_import(hybd, tmp_path):
    (tmp_path / "flip.toml").write_text(WITH_FLIP)
    (tmp_path / "mine.py").write_text(PLUGIN.replace("(Block)", '(Block, name="flip")'))
    result = hybd.json("run", "flip.toml", "--import", "mine.py")
    assert (result["ber"], result["blocks"]["flip"]["node"]) == (1, "worker1")
    described = hybd.json("blocks", "flip", "--import", "mine.py")["flip"]
    assert described["parameters"]["times"]["default"] == 1
