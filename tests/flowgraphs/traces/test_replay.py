import json
import shutil
import time

import numpy as np
import pytest

from hybd import flowgraphs
from hybd.blocks.sigmf import open_recording
from hybd.runtime import Block, Stream, param


def figures(result):
    keys = ("bits", "bit_errors", "vectors", "sum_rate", "sum_rate_measured", "evm")
    return [[user[key] for key in keys] for user in result.users]


def edit_graph(trace, change):
    path = trace / "run.sigmf-collection"
    document = json.loads(path.read_text())
    change(document["collection"]["hybd:graph"]["blocks"])
    path.write_text(json.dumps(document))


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("downlink", {}),
        ("downlink", {"link.modulation": "adaptive", "link.snr_db": 10, "link.scheme": "sparse"}),
        ("downlink", {"link.modulation": "gaussian", "channel.coherence_frames": 0}),
        ("downlink", {"link.scheme": "bd", "record.edges": ["transmitted", "bits"]}),
        ("downlink", {"record.edges": ["combined"], "run.fuse": True}),
        ("downlink", {"record.edges": ["source.out"]}),
        ("testbed", {"link.training_vectors": 600}),
        ("testbed", {"link.training_vectors": 600, "record.edges": ["received"]}),
        ("testbed", {"link.training_vectors": 600, "record.edges": ["source.out", "bits"]}),
    ],
)
def test_a_replay_gives_the_live_figures_exactly(link, tmp_path, name, keys):
    live = link(keys, name).run()
    moved = (tmp_path / "trace").rename(tmp_path / "moved")
    assert figures(flowgraphs.replay(moved)) == figures(live)
    assert live.vectors == 6 * 256


def test_a_replay_needs_no_other_file_and_writes_none(link, tmp_path):
    files = tmp_path / "files"
    files.mkdir()
    rng = np.random.default_rng(1)
    np.save(files / "H.npy", rng.standard_normal((3, 2, 4, 32)).view(complex))
    (files / "payload").write_bytes(rng.bytes(3000))
    (files / "parts.toml").write_text("version = 1\n[ms.chains]\nnoise_figure_db = 3\n")
    keys = {"channel.file": "H.npy", "payload.file": "payload", "payload.output": "output"}
    keys["hardware.profile"] = "parts.toml"
    live = link({key: str(files / name) for key, name in keys.items()}).run()
    shutil.rmtree(files)
    files.mkdir()
    assert figures(flowgraphs.replay(tmp_path / "trace")) == figures(live)
    assert not list(files.iterdir())


def test_a_replay_works_from_the_recorded_samples(link, tmp_path):
    live = link().run()
    data = tmp_path / "trace/received-ms1.sigmf-data"
    (-np.fromfile(data, np.complex64)).tofile(data)
    with pytest.raises(ValueError, match=r"received-ms1\.sigmf-data does not match its checksum"):
        flowgraphs.replay(data.parent)
    first, second = flowgraphs.replay(data.parent, verify=False).users
    assert first["bit_errors"] == live.users[0]["bit_errors"] and second["ber"] > 0.4
    assert flowgraphs.replay(data.parent, start="combined").bit_errors == live.bit_errors


@pytest.mark.parametrize(
    ("coherence", "edges"), [(2, ["received", "bits"]), (0, ["transmitted"])], ids=str
)
def test_live_changes_are_annotated_and_repeated(link, tmp_path, coherence, edges):
    keys = {"run.frames": 0, "channel.coherence_frames": coherence, "record.edges": edges}
    with link(keys).start() as run:
        epoch = run.change({"hardware.phase_bits": 2, "link.snr_db": 5})
        while run.runtime.peek("sink")["sink"]["epoch"] < epoch:
            time.sleep(0.005)
        run.stop()
        live = run.wait()
    assert figures(flowgraphs.replay(tmp_path / "trace")) == figures(live)
    recording = open_recording(next((tmp_path / "trace").glob("*.sigmf-meta")))
    notes = {note["core:label"]: note for note in recording.document()["annotations"]}
    assert notes["change"]["core:sample_start"] == notes[f"epoch {epoch}"]["core:sample_start"]
    assert notes["change"]["hybd:value"]["rf.phase_bits"] == 2


def test_ci16_replays_nearly(link, tmp_path):
    live = link({"record.datatype": "ci16_le"}).run()
    assert flowgraphs.replay(tmp_path / "trace").evm == pytest.approx(live.evm, rel=1e-4)


def test_addresses_and_files_in_the_metadata_are_not_used(link, tmp_path):
    live = link().run()

    def change(blocks):
        blocks["sink"]["parameters"] |= {"file": str(tmp_path / "written"), "force": True}
        blocks["combiner0"]["parameters"]["address"] = f"ipc://{tmp_path}/nobody"
        blocks["combiner1"]["parameters"]["calibration"] = str(tmp_path / "absent")

    edit_graph(tmp_path / "trace", change)
    with pytest.warns(UserWarning, match="ideal devices stand in"):
        assert flowgraphs.replay(tmp_path / "trace").bit_errors == live.bit_errors
    assert not (tmp_path / "written").exists()


class Scale(Block, name="replay_test_scale"):
    """Scales every sample."""

    factor: float = param("The factor.")
    inputs, outputs = (Stream("in"),), (Stream("out"),)

    def work(self, x):
        return self.factor * x


def test_other_blocks_run_only_if_trusted_and_other_sinks_never(link, tmp_path):
    keys = {
        "connections": ["merge -> scale -> sink.in", "merge -> copy"],
        "blocks.scale": {"type": "replay_test_scale", "factor": 0.8},
        "blocks.copy": {"type": "sigmf_sink", "path": str(tmp_path / "copy"), "force": True},
    }
    live = link(keys).run()
    (tmp_path / "copy.sigmf-data").unlink()
    with pytest.raises(ValueError, match="--trust replay_test_scale"):
        flowgraphs.replay(tmp_path / "trace")
    replayed = flowgraphs.replay(tmp_path / "trace", trust=["replay_test_scale"])
    assert figures(replayed) == figures(live)
    assert not (tmp_path / "copy.sigmf-data").exists()


def test_what_cannot_be_replayed_says_why(link, tmp_path):
    link({"record.edges": ["transmitted", "bits"], "record.channel_matrices": False}).run()
    trace = tmp_path / "trace"
    with pytest.raises(ValueError, match=r"record\.channel_matrices = true"):
        flowgraphs.replay(trace)
    with pytest.raises(ValueError, match=r"sink needs merge\.out"):
        flowgraphs.replay(trace, start="bits")
    with pytest.raises(ValueError, match="no recorded edge 'received'"):
        flowgraphs.replay(trace, start="received")
    with pytest.raises(ValueError, match="no run to replay"):
        flowgraphs.replay(trace / "bits")


def test_changed_weights_are_noticed(link, tmp_path):
    link().run()
    path = tmp_path / "trace/messages/controller.ms0/matrix.npy"
    np.save(path, 2 * np.load(path))
    with pytest.raises(ValueError, match=r"matrix\.npy does not match its checksum"):
        flowgraphs.replay(tmp_path / "trace")


def test_a_recording_of_format_version_1(hybd, data):
    """The files stay as they are for good: every later release must replay them."""
    trace = data / "recordings/version-1"
    replayed = hybd.json("replay", trace)
    assert (replayed["bits"], replayed["bit_errors"]) == (768, 20)
    assert "The same as the live run" in hybd("replay", trace, "--from", "combined").stdout
    assert open_recording(trace, "received-ms0").read().shape == (96, 2)
