import subprocess

import pytest

from hybd import flowgraphs

SMALL = {
    "link.users": 2,
    "link.bs_antennas": 16,
    "link.ms_antennas": 4,
    "link.modulation": "16qam",
    "run.frames": 6,
    "run.frame_length": 256,
    "channel.coherence_frames": 2,
}


@pytest.fixture
def link(tmp_path):
    """A small link that records in ``tmp_path / "trace"``, with any keys changed."""

    def make(keys=None, name="downlink"):
        record = {"record.directory": str(tmp_path / "trace")}
        return flowgraphs.load(name, SMALL | record | (keys or {}))

    return make


@pytest.fixture
def small():
    """The same link's keys as command-line words."""
    return [word for key, value in SMALL.items() for word in ("--set", f"{key}={value}")]


@pytest.fixture
def small_disk(tmp_path):
    """A file system of 2 MiB, which a test can really fill."""
    folder = tmp_path / "disk"
    folder.mkdir()
    if subprocess.run(f"mount -t tmpfs -o size=2m tmpfs '{folder}'", shell=True).returncode:
        pytest.skip("needs the right to mount a tmpfs")
    yield folder
    subprocess.run(["umount", "--lazy", folder], check=True)
