"""A run's folder: what it holds, what protects it, and what is left after a fault."""

import json
import signal
import socket
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import psutil
import pytest
import sigmf
from folders import contents

from hybd import flowgraphs
from hybd.blocks.sigmf import Writer, open_collection, open_recording
from hybd.flowgraphs.assembly import assemble
from hybd.mimo.phases import phase_weights
from hybd.phy.modulation import demodulate
from hybd.runtime import GraphError, RunError, function_block
from hybd.system import free_addresses

EVERYTHING = ["received", "combined", "bits", "transmitted", "precoder.out"]


def two_nodes():
    keys = {"nodes.bs.blocks": ["c*l*", "source", "precoder", "rf"]}
    keys |= {"nodes.ms.blocks": ["combiner*", "merge", "sink"]}
    keys["nodes.bs.address"], keys["nodes.ms.address"] = free_addresses(2)
    return keys


@pytest.mark.filterwarnings("error")
def test_other_tools_can_follow_the_signal_through_the_link(link, tmp_path):
    """Only the sigmf package and NumPy are used to read."""
    result = link({"record.edges": EVERYTHING, "link.snr_db": 10}).run()
    trace = tmp_path / "trace"
    collection = sigmf.fromfile(trace / "run.sigmf-collection")
    read = {name: collection.get_SigMFFile(name) for name in collection.get_stream_names()}
    for recording in read.values():
        recording.validate()
    chains, sent, heard = (
        read[name].read_samples().reshape(3, 512, -1)
        for name in ("precoder-out", "transmitted", "received-ms1")
    )

    codes = np.load(trace / "messages/controller.rf/codes.npy")
    np.testing.assert_allclose(sent, chains @ phase_weights(codes, 4).mT / 4, atol=1e-5)
    channels = np.load(trace / "messages/channel_source.channel/matrix.npy")
    assert np.var(heard - sent @ channels[:, 1].mT) == pytest.approx(0.1, rel=0.06)
    labels = np.fromfile(trace / "bits.sigmf-data", np.uint8).reshape(3, 512, 4)
    bits = np.load(trace / "messages/controller.link/bits.npy")
    symbols = read["combined"].read_samples().reshape(3, 512, 4)
    wrong = [demodulate(symbols[n], bits[n]) ^ labels[n] for n in range(3)]
    assert np.bitwise_count(wrong).sum() == result.bit_errors > 0

    fields = read["transmitted"].get_global_info()
    assert (fields["hybd:seed"], fields["hybd:flowgraph"]["link"]["snr_db"]) == (1, 10)
    assert "16-element ULA" in fields["core:hw"] and fields["spatial:num_elements"] == 16
    second = read["transmitted"].get_captures()[0]["spatial:element_geometry"][1]["point"]
    assert second == pytest.approx([0, 299_792_458 / 28e9 / 2, 0])
    assert [a["core:sample_start"] for a in read["bits"].get_annotations()] == [0, 512, 1024]


def test_recording_changes_no_result(link):
    plain = link({"record.directory": None}).run()
    assert link({"record.edges": EVERYTHING}).run().bit_errors == plain.bit_errors > 0


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("downlink", {"record.edges": EVERYTHING}),
        ("downlink", {"record.datatype": "ci16_le", "link.scheme": "bd"}),
        ("testbed", {"link.training_vectors": 600}),
    ],
)
def test_the_size_is_known_beforehand(link, tmp_path, name, keys):
    flowgraph = link(keys | {"run.frame_length": 2048}, name)
    expected = assemble(flowgraph).recording.size
    assert not (tmp_path / "trace").exists()
    flowgraph.run()
    assert expected == pytest.approx(sum(map(len, contents(tmp_path).values())), rel=0.05)


def test_an_archive_of_a_recording_for_each_channel(link, tmp_path):
    live = link({"record.per_channel": True, "record.archive": True}).run()
    archive = tmp_path / "trace" / "run.sigmf"
    assert list(archive.parent.iterdir()) == [archive]
    assert flowgraphs.replay(archive.parent).bit_errors == live.bit_errors
    subprocess.run(["tar", "-xf", archive, "-C", tmp_path], check=True)
    files = list(tmp_path.glob("*.sigmf-meta"))
    assert len(files) == 16
    sigmf.validate.main([str(path) for path in (archive, *files)])  # It exits if one is not valid.


def test_clipping_is_reported(link, tmp_path):
    with pytest.warns(UserWarning, match=r"were clipped; raise record\.full_scale"):
        link({"record.datatype": "ci16_le", "record.full_scale": 1.0}).run()
    assert open_recording(tmp_path / "trace", "combined").fields["hybd:clipped"] > 0


def test_users_share_a_scale_so_that_other_tools_see_their_relative_power(link, tmp_path):
    channel = np.random.default_rng(0).normal(size=(2, 4, 16, 2)) @ [1, 1j]
    np.save(tmp_path / "H.npy", channel * np.array([1, 30])[:, None, None])
    keys, ratios = {"channel.file": str(tmp_path / "H.npy"), "record.force": True}, []
    for datatype in "cf32_le", "ci16_le":
        link(keys | {"record.datatype": datatype}).run()
        weak, strong = (sigmf.fromfile(tmp_path / f"trace/received-ms{k}") for k in range(2))
        ratios.append(np.linalg.norm(strong.read_samples()) / np.linalg.norm(weak.read_samples()))
    assert ratios[1] == pytest.approx(ratios[0], rel=1e-3)
    assert ratios[0] > 10


def test_a_recorded_edge_has_its_streams_own_rate_and_carrier(tmp_path):
    with Writer(tmp_path / "in", 1, sample_rate=48e3, frequency=433e6) as writer:
        writer.write(np.ones((8, 1)))
    function_block(name="test_halve", ratio=0.5)(lambda x: x[::2])
    blocks = {"play": {"type": "sigmf_source", "path": str(tmp_path / "in")}}
    blocks |= {"halve": {"type": "test_halve"}, "end": {"type": "null_sink"}}
    record = {"directory": str(tmp_path / "trace"), "edges": ["halve.out"]}
    tables = {"blocks": blocks, "connections": ["play -> halve -> end"], "record": record}
    flowgraphs.Flowgraph(tables).run()
    recording = open_recording(tmp_path / "trace")
    assert (recording.sample_rate, recording.frequency) == (24e3, 433e6)


def test_force_replaces_the_recording_and_nothing_else(link, tmp_path):
    trace = tmp_path / "trace"
    link({"record.edges": EVERYTHING}).run()
    mine = ["notes.txt", "mine.sigmf-data", "messages/controller.rf/mine.npy"]
    for name in mine:
        (trace / name).write_text("mine")
    before = contents(trace)
    with pytest.raises(FileExistsError, match="--force"):
        link().run()
    assert contents(trace) == before

    link({"record.edges": ["combined"], "record.force": True}).run()
    link({"record.edges": ["combined"], "record.directory": str(tmp_path / "fresh")}).run()

    def names(folder):
        return {str(path.relative_to(folder)) for path in folder.rglob("*")}

    assert names(trace) == names(tmp_path / "fresh") | set(mine)


def test_an_edited_collection_cannot_have_force_delete_other_files(link, tmp_path):
    link().run()
    (tmp_path / "log").mkdir()
    outside = [tmp_path / "kept.sigmf-data", tmp_path / "log/index.jsonl"]
    for path in outside:
        path.write_text("")
    path = tmp_path / "trace/run.sigmf-collection"
    document = json.loads(path.read_text())
    document["collection"]["hybd:edges"]["x"] = {"stream": "../kept", "recordings": ["../kept"]}
    document["collection"]["hybd:messages"] |= {"x": "../log", "y": "messages/../../log"}
    path.write_text(json.dumps(document))
    link({"record.force": True}).run()
    assert all(path.exists() for path in outside)


def test_a_refused_run_leaves_the_earlier_recording(link, tmp_path):
    link().run()
    before = contents(tmp_path)
    with pytest.raises(OSError, match=r"needs about .* but .* free"):
        link({"run.frames": 10**13, "record.force": True}).run()
    with pytest.raises(FileNotFoundError):
        link({"payload.file": str(tmp_path / "absent"), "record.force": True}).run()
    trace = str(tmp_path / "trace")
    tables = {
        "connections": ["play -> end"],
        "blocks": {
            "play": {"type": "sigmf_source", "path": trace, "stream": "combined"},
            "end": {"type": "null_sink"},
        },
        "record": {"directory": trace, "edges": ["play.out"], "force": True},
    }
    with pytest.raises(ValueError, match=r"would delete .* which play uses"):
        flowgraphs.Flowgraph(tables).run()
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("fault", "message"),
    [("absent", "did not come"), ("different", "different flowgraphs"), ("port", "in use")],
)
def test_nodes_that_fail_to_meet_leave_the_earlier_recording(link, tmp_path, fault, message):
    link().run()
    before = contents(tmp_path)
    keys = two_nodes() | {"record.force": True}
    with ExitStack() as stack:
        if fault == "absent":
            keys["run.connect_timeout_s"] = 0.2
        elif fault == "different":
            stack.enter_context(ThreadPoolExecutor()).submit(link(keys | {"run.seed": 9}).run, "bs")
        else:
            port = int(keys["nodes.ms.address"].rpartition(":")[2])
            stack.enter_context(socket.create_server(("127.0.0.1", port)))
        with pytest.raises((RunError, GraphError), match=message):
            link(keys).run("ms")
    assert contents(tmp_path) == before


def test_hybd_graph_shows_the_recorders_and_leaves_the_folder_alone(hybd, small, link, tmp_path):
    link().run()
    before = contents(tmp_path)
    shown = hybd("graph", "downlink", *small, "--set", "record.directory=trace").stdout
    assert "record-received-ms1" in shown and contents(tmp_path) == before


def test_two_runs_cannot_share_a_folder(link):
    with link({"run.frames": 0}).start(), pytest.raises(FileExistsError, match="another run"):
        link({"record.force": True}).run()


@pytest.mark.parametrize(
    ("edges", "hint"),
    [(["recieved"], "did you mean received"), (["rf.output"], "did you mean rf.out")],
)
def test_a_mistyped_edge(link, edges, hint):
    with pytest.raises(ValueError, match=hint):
        link({"record.edges": edges}).run()


def test_processes_and_nodes_record_the_same_bytes(link, tmp_path):
    def data(name):
        return {path.name: path.read_bytes() for path in (tmp_path / name).glob("*.sigmf-data")}

    live = link().run()
    link({"run.placement": "processes", "record.directory": str(tmp_path / "processes")}).run()
    keys = two_nodes()

    def run_node(node):
        return link(keys | {"record.directory": str(tmp_path / node)}).run(node)

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(run_node, ["bs", "ms"]))

    assert data("trace") == data("processes") == data("ms") != {}
    assert not (tmp_path / "bs").exists()
    assert flowgraphs.replay(tmp_path / "ms").bit_errors == live.bit_errors


def start_endless(hybd, small, trace, *more):
    process = hybd.start(
        "run", "downlink", *small, "--set", "run.frames=0", "--record", trace, *more
    )
    data = trace / "combined.sigmf-data"
    while not (data.exists() and data.stat().st_size > 100_000):
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.01)
    return process


def assert_replays_the_start_of_the_run(link, trace):
    assert not open_collection(trace).complete
    with pytest.warns(UserWarning, match="incomplete"):
        replayed = flowgraphs.replay(trace)
    frames, rest = divmod(replayed.vectors, 256)
    assert frames > 0 and rest == 0
    again = link({"run.frames": frames, "record.directory": None}).run()
    assert (replayed.bits, replayed.bit_errors) == (again.bits, again.bit_errors)


def test_kill_9(hybd, small, link, tmp_path):
    process = start_endless(hybd, small, trace := tmp_path / "trace")
    process.kill()
    process.wait()
    assert_replays_the_start_of_the_run(link, trace)
    assert hybd.json("inspect", trace, "--repair")["complete"] is False
    combined = sigmf.fromfile(trace / "run.sigmf-collection").get_SigMFFile("combined")
    assert combined.get_annotations()[1]["core:label"] == "epoch 1"
    link({"record.force": True}).run()
    assert open_collection(trace).complete


def test_a_killed_worker(hybd, small, link, tmp_path):
    process = start_endless(hybd, small, tmp_path / "trace", "--set", "run.placement=processes")
    psutil.Process(process.pid).children()[0].kill()
    assert process.wait() == 1
    assert_replays_the_start_of_the_run(link, tmp_path / "trace")


def test_ctrl_c_leaves_a_complete_recording(hybd, small, tmp_path):
    process = start_endless(hybd, small, tmp_path / "trace", "--json")
    process.send_signal(signal.SIGINT)
    live = json.loads(process.communicate()[0])
    assert process.returncode == 130
    assert open_collection(tmp_path / "trace").verify()
    replayed = hybd.json("replay", "trace")
    assert replayed["complete"] and replayed["vectors"] == live["vectors"]
    assert replayed["bit_errors"] == live["bit_errors"]


@pytest.mark.parametrize("per_channel", [False, True])
def test_a_full_disk(link, small_disk, per_channel):
    trace = small_disk / "trace"
    with pytest.raises(RuntimeError, match=r"No space left on device.*trace/"):
        link(
            {"run.frames": 0, "record.directory": str(trace), "record.per_channel": per_channel}
        ).run()
    assert_replays_the_start_of_the_run(link, trace)
    sigmf.validate.main([f"{trace}/*.sigmf-meta"])


def test_the_example_sends_a_waveform_through_the_link(tmp_path):
    example = Path(__file__).parents[3] / "examples/waveform"
    keys = {"record.directory": str(tmp_path), "blocks.channel.snr_db": 60}
    flowgraphs.load(example / "waveform.toml", keys).run()
    chirp = sigmf.fromfile(example / "chirp").read_samples()
    combined = open_recording(tmp_path, "combined")
    np.testing.assert_allclose(combined.read()[:, 0], chirp / chirp.std(), atol=0.02)
    assert combined.sample_rate == 20e6
