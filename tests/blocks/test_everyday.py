import numpy as np
import pytest
from jig import gaussian, same_for_any_frame_length

from hybd import blocks
from hybd.runtime import Frame, Tag, run_block

X = gaussian(1, 100, 3).astype(np.complex64)


@pytest.mark.parametrize("vectors", [0, 1, 37, 50, 100, 101])
def test_head_passes_the_start(vectors):
    outcome = same_for_any_frame_length(lambda: blocks.Head(vectors=vectors), X)
    np.testing.assert_array_equal(outcome["out"], X[:vectors])


def test_head_keeps_only_the_tags_on_what_it_passes():
    frame = Frame(X, tags=(Tag(8, "in", 0), Tag(10, "out", 0)))
    assert run_block(blocks.Head(vectors=10), [frame]).tags("out") == [(8, "in", 0)]


def test_throttle_and_sinks_leave_samples_alone():
    throttled = same_for_any_frame_length(lambda: blocks.Throttle(rate=1e9), X)
    np.testing.assert_array_equal(throttled["out"], X)
    np.testing.assert_array_equal(run_block(blocks.ArraySink(), X, frame_length=7).result, X)
    probed = run_block(blocks.Probe(), np.full((10, 2), 3j), frame_length=4).result
    assert (probed["vectors"], probed["power"], probed["last"].tolist()) == (10, 9, [3j, 3j])


def test_array_source_repeats_whole_arrays_and_leaves_them_writable():
    data = X.copy()
    source = blocks.ArraySource(data=data, frame_length=64, repeat=True)
    np.testing.assert_array_equal(run_block(source, frames=4)["out"], np.vstack([X, X]))
    assert data.flags.writeable


@pytest.mark.parametrize("data", [[], ["a"], np.zeros((2, 2, 2))])
def test_array_source_refuses_what_is_no_stream(data):
    with pytest.raises(ValueError, match="vectors, width"):
        blocks.ArraySource(data=data)
