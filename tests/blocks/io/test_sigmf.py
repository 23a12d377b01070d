import numpy as np
import pytest
import sigmf

from hybd.blocks import ArraySink, ArraySource, SigMFSink, SigMFSource
from hybd.blocks.sigmf import Writer
from hybd.runtime import Graph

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
