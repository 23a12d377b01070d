"""A write that fails, as on a full disk, leaves the old file as it was and no half of a new one."""

import errno
import resource
from contextlib import contextmanager

import numpy as np
import pytest
from matplotlib.figure import Figure

from hybd import hw, mimo
from hybd.cli import plots
from hybd.cli.app import hybd
from hybd.flowgraphs.sweeps import write_csv
from hybd.hw.calibrating.table import ArrayCalibration

SMALL = [f"--set=link.{key}" for key in ("users=2", "bs_antennas=8", "ms_antennas=2")]
SWEEP = ["sweep", "downlink", *SMALL, "--over=link.snr_db=0,5", "--draws=2", "--workers=1"]
SWEEP += ["--journal=../journal", "--force"]


@contextmanager
def files_of_at_most(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def command(*words):
    return lambda path: hybd.main([each.format(path) for each in words], standalone_mode=False)


def beams():
    one = np.ones((1, 1, 1))
    return plots.beams(mimo.Design(np.ones((4, 1)), one[0], one, one), bs_antennas=4)


def save_calibration(path):
    entry = ArrayCalibration(hw.ArrayCapabilities(2, 1, 1), np.ones((2, 1, 2)))
    hw.Calibration(entry, ()).save(path)


WRITERS = {
    "rows.csv": lambda path: write_csv(path, [{"snr_db": snr} for snr in range(50)]),
    "sweep.json": command(*SWEEP, "--out={}"),
    "graph.png": command("graph", "downlink", *SMALL, "--plot={}"),
    "figure.toml": command("figure", "rayleigh", "--copy={}", "--force"),
    "weights.npz": command("design", "../H.npy", "--out={}", "--force"),
    "weights.mat": command("design", "../H.npy", "--out={}", "--force"),
    "calibration.npz": save_calibration,
    **{f"beams.{kind}": lambda path: beams().savefig(path) for kind in ("pdf", "svg", "jpg")},
}


@pytest.mark.parametrize("name", WRITERS)
def test_the_old_file_survives_a_full_disk(name, tmp_path, monkeypatch, capsys):
    np.save(tmp_path / "H.npy", np.random.default_rng(0).normal(size=(2, 2, 16)) * 1j + 1)
    (folder := tmp_path / "out").mkdir()
    monkeypatch.chdir(folder)
    WRITERS[name](path := folder / name)
    whole = path.read_bytes()
    with pytest.raises(OSError) as failure, files_of_at_most(len(whole) // 2):
        WRITERS[name](path)
    assert (failure.value.errno, failure.value.filename) == (errno.EFBIG, str(path))
    assert path.read_bytes() == whole
    assert list(folder.iterdir()) == [path]


def test_a_full_disk_leaves_no_half_key(tmp_path):
    with pytest.raises(OSError, match="too large"), files_of_at_most(100):
        command("keys", "a", "--out={}")(tmp_path)
    assert not list(tmp_path.iterdir())
    command("keys", "a", "--out={}")(tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.key", "a.key_secret"]
    assert (tmp_path / "a.key_secret").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(("name", "kind"), [("bare", None), ("a.SVG", None), ("a.png", "pdf")])
def test_a_figure_takes_the_name_and_format_that_matplotlib_gives_it(name, kind, tmp_path):
    def saved(figure, folder):
        folder.mkdir()
        figure.savefig(str(folder / name), format=kind, dpi=20)
        return [(path.name, path.read_bytes()[:5]) for path in folder.iterdir()]

    assert saved(beams(), tmp_path / "ours") == saved(Figure(), tmp_path / "theirs")
