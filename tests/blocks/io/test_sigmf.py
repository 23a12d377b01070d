import json
from fractions import Fraction

import numpy as np
import pytest
import sigmf

from hybd.blocks import ArraySink, ArraySource, SigMFSink, SigMFSource
from hybd.blocks.io.sigmf_sinks import SigMFGroupSink
from hybd.blocks.sigmf import Writer, open_recording
from hybd.runtime import Block, Graph, Stream, function_block, param

SAMPLES = (np.arange(60) * (1 + 2j)).astype(np.complex64).reshape(20, 3)


def play(path, **parameters):
    graph, sink = Graph(), ArraySink()
    graph.connect(SigMFSource(path=path, **parameters), sink)
    graph.run()
    return sink.data


@pytest.mark.parametrize("per_channel", [False, True])
@pytest.mark.parametrize("samples", [SAMPLES, SAMPLES.real.astype(np.uint8)])
def test_what_the_sink_records_the_source_plays(tmp_path, samples, per_channel):
    graph = Graph()
    source = ArraySource(data=samples, dtype=samples.dtype.name, frame_length=6)
    graph.connect(source, SigMFSink(path=tmp_path / "x", per_channel=per_channel))
    graph.run()
    np.testing.assert_array_equal(play(tmp_path, dtype=samples.dtype.name, frame_length=7), samples)
    with pytest.raises(FileExistsError, match="force"):
        graph.run()


def test_a_real_recording_is_repeated_and_normalized(tmp_path):
    sigmf.fromarray(np.tile(np.array([3, -3], np.float32), 5)).tofile(tmp_path / "x")
    played = play(tmp_path / "x", repeat=True, frames=3, frame_length=16, normalize=True)
    np.testing.assert_allclose(played[:, 0], [1, -1] * 24, rtol=1e-6)


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({}, "set stream to one of a, b"),
        ({"stream": "c"}, "no stream 'c'"),
        ({"stream": "a", "channels": 2}, "has 3 channel"),
        ({"stream": "a", "dtype": "float32"}, "has cf32_le, not float32"),
        ({"stream": "b"}, "no samples"),
    ],
)
def test_what_the_source_refuses(tmp_path, parameters, cause):
    with Writer(tmp_path / "a", 3) as writer:
        writer.write(SAMPLES)
    Writer(tmp_path / "b", 1).close()
    with pytest.raises(ValueError, match=cause):
        play(tmp_path, **parameters)


@function_block(ratio=Fraction(1, 2))
def halve(x):
    return x[::2]


@function_block
def halve_unannounced(x):
    return x[::2]


def copy(folder, captures, *blocks, source=None, **sink):
    """Play a recording with these captures into another, and return what that one states."""
    SAMPLES.tofile(folder / "in.sigmf-data")
    fields = {"core:datatype": "cf32_le", "core:num_channels": 3, "core:sample_rate": 48e3}
    captures = [{f"core:{key}": value for key, value in each.items()} for each in captures]
    (folder / "in.sigmf-meta").write_text(json.dumps({"global": fields, "captures": captures}))
    graph = Graph()
    source = SigMFSource(path=folder / "in", frame_length=8, **source or {})
    graph.connect(source, *blocks, SigMFSink(path=folder / "out", **sink))
    graph.run()
    written = sigmf.fromfile(folder / "out")
    written.validate()
    carriers = [(c["core:sample_start"], c.get("core:frequency")) for c in written.get_captures()]
    return written.get_global_field("core:sample_rate"), carriers


TUNED = [{"sample_start": 0, "frequency": 433e6}]
RETUNED = [*TUNED, {"sample_start": 10, "frequency": 868e6}]


def test_the_rate_and_carrier_are_kept(tmp_path):
    assert copy(tmp_path, TUNED) == (48e3, [(0, 433e6)])
    assert copy(tmp_path, TUNED, halve(), force=True) == (24e3, [(0, 433e6)])
    assert copy(tmp_path, TUNED, sample_rate=5, frequency=0, force=True) == (5, [(0, 0)])


def test_a_rate_that_is_no_longer_known_is_not_stated(tmp_path):
    with pytest.warns(UserWarning, match="ratio="):
        assert copy(tmp_path, TUNED, halve_unannounced()) == (None, [(0, 433e6)])


def test_every_carrier_is_kept_at_its_own_sample(tmp_path):
    with pytest.warns(UserWarning, match="retuned"):
        found = copy(tmp_path, RETUNED, halve(), source={"repeat": True, "frames": 4})
    assert found == (24e3, [(0, 433e6), (5, 868e6), (10, 433e6), (15, 868e6)])


def test_a_gap_is_tagged(tmp_path):
    captures = [{"sample_start": 0}, {"sample_start": 11, "global_index": 111}]
    with pytest.warns(UserWarning, match="100 samples are missing"):
        copy(tmp_path, captures)
    notes = open_recording(tmp_path / "out").document()["annotations"]
    gaps = [(n["core:sample_start"], n["hybd:value"]) for n in notes if n["core:label"] == "gap"]
    assert gaps == [(11, 100)]


class Attenuate(Block):
    gains: list[float] = param("One for each output.")

    inputs, outputs = (Stream("in"),), (Stream("out", count=2),)

    def work(self, x):
        self.tag("frame", self.frame.offset)
        return tuple(gain * x for gain in self.gains)


def test_a_group_shows_other_tools_its_true_relative_power(tmp_path):
    sinks = [{"path": tmp_path / name, "datatype": "ci16_le"} for name in "ab"]
    graph = Graph()
    split = graph.add("split", Attenuate(gains=[0.1, 1.0]))
    graph.connect(ArraySource(data=np.vstack([0 * SAMPLES, SAMPLES]), frame_length=20), split)
    graph.add("group", SigMFGroupSink(sinks=sinks))
    for index in 0, 1:
        graph.connect(f"split.out{index}", f"group.in{index}")
    graph.run()
    weak, strong = (sigmf.fromfile(tmp_path / name).read_samples() for name in "ab")
    assert np.linalg.norm(weak) / np.linalg.norm(strong) == pytest.approx(0.1, rel=1e-3)
    recording = open_recording(tmp_path / "a")
    np.testing.assert_allclose(recording.read(20), 0.1 * SAMPLES, atol=0.02)
    assert [n["core:label"] for n in recording.document()["annotations"]].count("frame") == 2
