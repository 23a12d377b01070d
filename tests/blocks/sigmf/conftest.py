import subprocess

import pytest


@pytest.fixture
def small_disk(tmp_path):
    """A file system of 2 MiB, which a test can really fill."""
    folder = tmp_path / "disk"
    folder.mkdir()
    if subprocess.run(f"mount -t tmpfs -o size=2m tmpfs '{folder}'", shell=True).returncode:
        pytest.skip("needs the right to mount a tmpfs")
    yield folder
    subprocess.run(["umount", "--lazy", folder], check=True)
