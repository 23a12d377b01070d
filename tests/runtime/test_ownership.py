"""No block can change samples that are under way."""

import numpy as np
import pytest
from sample_blocks import scale

from hybd import blocks
from hybd.runtime import Block, Frame, Graph, Stream, function_block, param, run_block

N = 8192  # 64 kB, from which ZMQ does not copy


class Rewrites(Block):
    """Counts its frames, in memory that it keeps."""

    how: str = param("The way that it hands the memory over.")

    outputs = (Stream("out", width=1),)

    def start(self):
        self.count, self.flat = 0, np.zeros(N, np.complex64)
        self.column, self.pooled = np.zeros((N, 1), np.complex64), self.buffer(N, 1)
        self.foreign = bytearray(8 * N)

    def work(self):
        self.count += 1
        if self.count == 20:
            self.end()
        foreign = np.frombuffer(self.foreign, np.complex64)
        for memory in (self.flat, self.column, self.pooled, foreign):
            memory[:] = self.count
        frozen = self.column.view()
        frozen.setflags(write=False)
        if self.how == "emit":
            return self.emit("out", self.column)
        return {
            "flat": self.flat,
            "slice": self.column[:N],
            "whole": self.column,
            "frozen view": frozen,
            "frame": Frame(self.column),
            "view of a buffer": self.pooled[:N],
            "foreign": np.frombuffer(memoryview(self.foreign).toreadonly(), np.complex64),
        }[self.how]


@pytest.mark.parametrize(
    "how",
    ["flat", "slice", "whole", "frozen view", "frame", "view of a buffer", "foreign", "emit"],
)
def test_a_block_may_reuse_its_memory(how):
    graph, sink = Graph(), blocks.ArraySink()
    graph.connect(Rewrites(how=how), scale(), sink)
    graph.connect("rewrites", early := blocks.ArraySink())
    graph.run()
    for each in (sink, early):
        np.testing.assert_array_equal(each.data.ravel(), np.repeat(np.arange(1, 21), N))


class Fresh(Block):
    how: str = param("Where its outputs come from.")

    inputs, outputs = (Stream("in"),), (Stream("out", count=2),)

    def start(self):
        self.addresses = []

    def work(self, x):
        if self.how in ("kept", "emitted"):
            self.kept = outputs = self.buffer(*x.shape), self.buffer(*x.shape)
        elif self.how == "rows":
            outputs = tuple(self.buffer(2, *x.shape))
        else:
            outputs = {"new": (2 * x, 3 * x), "twice": (2 * x,) * 2, "input": (x, x[1:])}[self.how]
        self.addresses += [each.ctypes.data for each in outputs]
        if self.how != "emitted":
            return outputs
        self.emit("out0", outputs[0])
        return self.emit("out1", outputs[1])


@pytest.mark.parametrize("how", ["kept", "emitted", "rows", "new", "twice", "input"])
def test_buffers_new_arrays_and_inputs_are_not_copied(how):
    graph, fresh, sinks = Graph(), Fresh(how=how), (blocks.ArraySink(), blocks.ArraySink())
    graph.connect(blocks.ArraySource(data=np.ones(N, complex), frame_length=N), fresh)
    for number, sink in enumerate(sinks):
        graph.connect((fresh, f"out{number}"), sink)
    graph.run()
    assert [sink._frames[1].ctypes.data for sink in sinks] == fresh.addresses


def test_a_buffer_that_was_sent_cannot_be_written_or_thawed():
    outcome = run_block(fresh := Fresh(how="kept"), np.ones(4, complex))
    for array in (fresh.kept[0], outcome.frames["out0"][0].data):
        with pytest.raises(ValueError, match="read-only"):
            array[:] = 0
        with pytest.raises(ValueError, match="WRITEABLE"):
            array.setflags(write=True)


def test_an_input_cannot_be_thawed():
    graph, thaw = Graph(), function_block(lambda x: x.setflags(write=True))
    graph.connect(blocks.ArraySource(data=np.ones(N, complex)), thaw(), blocks.NullSink())
    with pytest.raises(RuntimeError, match="WRITEABLE"):
        graph.run()


def test_a_tag_keeps_the_value_that_it_had():
    class Late(Block):
        inputs, outputs = (Stream("in"),), (Stream("out"),)

        def work(self, x):
            self.tag("value", value := np.zeros(1))
            value += 1
            return x

    assert run_block(Late(), np.ones(2, complex)).tags("out")[0].value == 0


@pytest.mark.parametrize(
    ("dtype", "value", "message"),
    [
        ("uint8", 300, "is uint8, but it gave 300, which is outside 0 to 255"),
        ("uint64", -1, "gave -1"),
        ("int64", 2**63, "gave 9223372036854775808"),
        ("complex64", 1e39j, "too large"),
        ("int32", 1.5, "gave float64"),
        ("float32", "1", "gave <U1"),
    ],
)
def test_a_cast_that_changes_a_value_is_an_error(dtype, value, message):
    with pytest.raises(ValueError, match=message):
        run_block(function_block(dtype=dtype)(lambda x: np.array([value]))(), np.ones(1))


@pytest.mark.parametrize(("dtype", "value"), [("uint8", 255), ("float32", np.inf), ("int8", True)])
def test_a_cast_that_keeps_the_value_is_made(dtype, value):
    out = run_block(function_block(dtype=dtype)(lambda x: np.array([value]))(), np.ones(1))["out"]
    assert (out.dtype, out.item()) == (dtype, value)
