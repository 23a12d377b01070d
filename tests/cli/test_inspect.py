import json
import resource

import numpy as np
import pytest

from hybd.blocks.sigmf import Writer, open_collection
from hybd.cli.plots.recording_plot import draw_recording


@pytest.fixture
def recording(tmp_path):
    fields = {"core:description": "[bold]as typed[/bold] \x1b[2J"}
    with Writer(tmp_path / "x", 3, sample_rate=2e6, fields=fields) as writer:
        writer.write(np.ones((500, 3), np.complex64))
    return tmp_path / "x.sigmf-data"


def test_summary(hybd, recording):
    summary = hybd.json("inspect", recording)
    expected = {"datatype": "cf32_le", "channels": 3, "samples": 500, "sample_rate": 2e6}
    assert summary | expected == summary
    assert summary["complete"] and summary["checksums_verified"] and not summary["notes"]
    text = hybd("inspect", "x").stdout
    assert "[bold]as typed[/bold]" in text and "\x1b" not in text and "2 MS/s" in text


def test_damage_is_one_line_and_can_be_salvaged(hybd, recording):
    recording.write_bytes(recording.read_bytes()[:-30])
    refusal = hybd("inspect", "x", "--json", status=2)
    assert "truncated" in refusal.stderr and refusal.stderr.count("\n") == 1 and not refusal.stdout
    assert hybd.json("inspect", "x", "--salvage")["samples"] == 498


def test_a_file_larger_than_memory(hybd, tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))

    fields = {"core:datatype": "rf32_le", "core:version": "1.0.0", "core:num_channels": 4}
    (tmp_path / "big.sigmf-meta").write_text(json.dumps({"global": fields}))
    with (tmp_path / "big.sigmf-data").open("wb") as sparse:
        sparse.truncate(64 << 30)
    output = hybd("inspect", "big", "--json", "--plot", "big.png", "--channel", 1, preexec_fn=limit)
    (tmp_path / "big.sigmf-data").unlink()
    summary = json.loads(output.stdout)
    assert summary["samples"] == 4 << 30
    assert "'captures' is a required property" in summary["notes"][0]
    assert (tmp_path / "big.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("samples", [np.ones((1, 1)), np.full((40, 70), np.nan, np.complex64)])
def test_odd_recordings_can_be_drawn(tmp_path, samples):
    with Writer(tmp_path / "$x^", samples.shape[1], samples.dtype) as writer:
        writer.write(samples)
    draw_recording(open_collection(tmp_path), None, None).savefig(tmp_path / "x.png")
    assert (tmp_path / "x.png").stat().st_size > 10_000
