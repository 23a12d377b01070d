"""Inputs at other rates or on demand, long echoes and silences, and messages without a stream."""

import threading
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from batch_sizes import fix_batches
from reshaping_blocks import Collect, Decimate, Marked
from sample_blocks import ANY_IN, ANY_OUT, Add, Count, Weights, scale, subtract
from waiting import until

from hybd import blocks
from hybd.runtime import (
    Block,
    Graph,
    GraphError,
    Message,
    RunError,
    Stream,
    function_block,
    param,
    run_block,
)
from hybd.runtime.cluster import deadlock

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


class Mix(Block, batches=True):
    """Adds each slow vector to its share of the fast ones."""

    up: int = param("Slow vectors.", default=1)
    down: int = param("For so many fast ones.", default=4)

    inputs = (Stream("fast", dtype=None), Stream("slow", dtype=None, ratio="ratio"))
    outputs = ANY_OUT

    @property
    def ratio(self):
        return Fraction(self.up, self.down)

    def work(self, fast, slow):
        assert len(slow) == len(fast) * self.ratio
        return fast + 1000 * slow[np.arange(len(fast)) * self.up // self.down]


@pytest.mark.parametrize(("up", "down"), [(1, 4), (3, 1), (2, 3), (5, 2)])
@pytest.mark.parametrize("lengths", [(12, 5), (60, 1), (4, 20)])
def test_an_input_with_a_ratio_gives_all_its_vectors_and_its_tags(up, down, lengths, monkeypatch):
    fix_batches(monkeypatch)
    graph, mix, slow = Graph(), Mix(up=up, down=down), 240 * up // down
    graph.connect(Count(frames=240 // lengths[0], frame_length=lengths[0]), (mix, "fast"))
    graph.connect(Marked(frames=slow // lengths[1], frame_length=lengths[1]), (mix, "slow"))
    graph.connect(mix, Collect())
    got = graph.run().results["collect"]
    assert got["values"] == [n + 1000 * (n * up // down) for n in range(240)]
    assert got["tags"] == [[n * down // up, n] for n in range(0, slow, 13)]


def test_sample_rates_are_held_to_the_ratio():
    def run(factor):
        graph, mix, source = Graph(), Mix(), blocks.NoiseSource(frames=1, sample_rate=8e3)
        graph.connect(source, (mix, "fast"))
        graph.connect(source, Decimate(factor=factor), (mix, "slow"))
        graph.connect(mix, sink := blocks.NullSink())
        graph.run()
        return sink.formats["in"].sample_rate

    assert run(4) == 8e3
    with pytest.warns(UserWarning, match="4000 and 8000, but are taken at other ratios"):
        run(2)


def test_a_far_longer_input_is_not_dropped_in_silence():
    class Undeclared(Block):
        inputs = (Stream("a", dtype=None, multiple=4), Stream("b", dtype=None, multiple=1))

        def work(self, a, b):
            pass

    def run(block, a, b):
        graph = Graph()
        graph.connect(a, (block, "a"))
        graph.connect(b, (block, "b"))
        if block.outputs:
            graph.connect(block, blocks.NullSink())
        graph.run()

    told = "'a' is longer than another, so its rest is not used.*ratio="
    with pytest.warns(UserWarning, match=told):
        run(Undeclared(), Count(frames=4), Count(frames=1))
    with pytest.warns(UserWarning, match=told):
        run(subtract(), blocks.NoiseSource(frames=4), blocks.NoiseSource(frames=1))
    run(subtract(), blocks.NoiseSource(), blocks.NoiseSource(frames=1))


class Mux(Block):
    """Each header holds the length of its payload."""

    inputs = tuple(Stream(name, dtype=None, on_demand=True) for name in ("header", "payload"))
    outputs = ANY_OUT

    def work(self):
        if header := self.receive("header", vectors=1):
            self.emit("out", header)
            if payload := self.receive("payload", vectors=int(header.data[0, 0])):
                self.emit("out", payload)


@pytest.mark.parametrize("placement", ["threads", "processes"])
def test_a_multiplexer_takes_from_each_input_as_it_needs(placement):
    lengths = np.random.default_rng(0).integers(0, 60, 50)
    graph, mux = Graph(frames_per_epoch=1), Mux()
    graph.connect(blocks.ArraySource(data=lengths, frame_length=7), (mux, "header"))
    graph.connect(Marked(frames=80), (mux, "payload"))
    graph.connect(mux, Collect())
    got = graph.run(placement=placement).results["collect"]
    assert lengths.sum() > 1280 > lengths[:40].sum()  # The payloads end first, and within one.
    payloads = np.split(np.arange(1280), np.cumsum(lengths))
    rows = [
        row
        for number, (length, payload) in enumerate(zip(lengths, payloads, strict=False))
        for row in [(length, number // 7, False), *((n, n // 16, n % 13 == 0) for n in payload)]
    ]
    assert list(zip(got["values"], got["epochs"], strict=True)) == [row[:2] for row in rows]
    assert got["tags"] == [[at, value] for at, (value, _, marked) in enumerate(rows) if marked]


def test_a_payload_may_be_empty():
    out = run_block(Mux(), np.array([0, 2, 0]), np.array([7, 8]))["out"]
    assert out.ravel().tolist() == [0, 2, 7, 8, 0]


def test_an_input_on_demand_may_stand_beside_an_ordinary_one():
    class Fill(Block):
        """Puts the next vector of ``spare`` in place of each multiple of 5."""

        inputs, outputs = (*ANY_IN, Stream("spare", dtype=None, on_demand=True)), ANY_OUT

        def work(self, x):
            out, gaps = x.copy(), x[:, 0] % 5 == 0
            out[gaps] = self.receive("spare", vectors=gaps.sum()).data
            return out

    got = run_block(Fill(), np.arange(30), -np.arange(99), frame_length=10)["out"]
    assert got.ravel().tolist() == [n if n % 5 else -n // 5 for n in range(30)]


@pytest.mark.parametrize(
    ("ask", "message"),
    [({}, "needs to be told the vectors"), ({"vectors": -1}, "0 or more vectors")],
)
def test_a_wrong_demand_is_named(ask, message):
    block = type("Bad", (Mux,), {"work": lambda self: self.receive("header", **ask)})()
    with pytest.raises(ValueError, match=message):
        run_block(block, np.arange(3), np.arange(3))
    with pytest.raises(GraphError, match="on_demand = True, which should be on an input that"):
        type("Bad", (Mux,), {"inputs": (Stream("a", on_demand=True, multiple=2),)})().ports()


def test_an_echo_of_a_million_vectors_runs_with_the_default_queues():
    graph, noise, add = Graph(), blocks.NoiseSource(frames=600), blocks.Add()
    graph.connect(noise, blocks.Delay(vectors=10**6), (add, "in0"))
    graph.connect(noise, (add, "in1"))
    graph.connect(add, graph.add("sum", blocks.ArraySink()))
    graph.connect(noise, graph.add("x", blocks.ArraySink()))
    results = graph.run().results
    x = results["x"]
    np.testing.assert_array_equal(results["sum"], x + np.pad(x, [(10**6, 0), (0, 0)])[: len(x)])


def test_the_weights_for_a_long_silence_do_not_pile_up(monkeypatch):
    monkeypatch.setattr(deadlock, "MOST_GROWTH", 16)
    squelch = function_block(per_call=True)(lambda x: x if x[0, 0] in (0, 900 * 26) else None)
    graph, weights, first, second = Graph(frames_per_epoch=1), Weights(), Add(), Add()
    graph.connect(Count(frames=999), first, squelch(), scale(), second, Collect())
    for block in first, second:
        graph.connect(weights, block)
    got = graph.run().results["collect"]["values"]
    assert got == [*range(16), *range(900 * 36, 900 * 36 + 16)]


class Strobe(Block):
    count: int = param("How many, or 0 for ever.", default=0)
    sleeps: bool = param("Whether it paces itself.", default=False)

    outputs = (Message("pdu", per_epoch=False),)
    sent = 0

    def work(self):
        self.sent += 1
        self.publish("pdu", self.sent)
        if self.sent == self.count:
            self.end()
        if self.sleeps:
            self.sleep(0)


class Listener(Block):
    inputs = (Stream("in", dtype=None, optional=True), Message("pdu", per_epoch=False))

    def start(self):
        self.heard = []

    def on_pdu(self, message):
        self.heard.append(message)

    def work(self, x):
        pass


def test_a_source_of_messages_alone_is_called_until_it_ends_or_is_stopped():
    graph, listener = Graph(), Listener()
    graph.connect(Strobe(count=20), listener)
    graph.run()
    assert listener.heard == list(range(1, 21))
    graph, listener = Graph(), Listener()
    graph.connect(Strobe(), listener)
    with graph.start():
        until(lambda: len(listener.heard) > 20)


@pytest.mark.parametrize("sleeps", [False, True])
def test_beside_a_stream_it_is_called_again_only_if_it_paces_itself(sleeps):
    graph, listener = Graph(), Listener()
    graph.connect(Count(frames=0), (listener, "in"))
    graph.connect(Strobe(sleeps=sleeps), listener)
    with graph.start() as run:
        until(lambda: len(listener.heard) > 20 * sleeps and run.status()["listener"].frames > 99)
    assert sleeps or listener.heard == [1]


def test_a_stream_may_be_made_of_a_sources_messages():
    class Packets(Block):
        inputs, outputs = (
            (Message("pdu", per_epoch=False),),
            (Stream("out", width=1, dtype="int64"),),
        )
        on_pdu = None

        def work(self):
            if (number := self.receive("pdu")) is None:
                return self.end()
            return np.full(number, number)

    graph = Graph()
    graph.connect(Strobe(count=3), Packets(), Collect())
    assert graph.run().results["collect"]["values"] == [1, 2, 2, 3, 3, 3]


@pytest.mark.parametrize("placement", ["threads", "processes"])
def test_a_message_is_handled_while_the_stream_is_idle(placement):
    handled = threading.Event()

    class Stalled(Count):
        def work(self):
            handled.wait()
            return super().work()

    class Waker(Listener):
        def on_pdu(self, message):
            handled.set()

    graph, waker = Graph(), Waker()
    graph.connect(Stalled(frames=1), scale(), (waker, "in"))
    graph.connect(Strobe(count=1), waker)
    assert graph.run(placement=placement).blocks["waker"].frames == 1


def test_a_block_that_waits_for_a_slow_message_is_in_no_deadlock():
    class Slow(Strobe):
        def work(self):
            self.sleep(0.8)
            super().work()

    class Opener(Listener):
        outputs = (Message("weights"),)

        def on_pdu(self, message):
            self.publish("weights", {"value": 1})

    graph, add, opener = Graph(), Add(), Opener()
    graph.connect(Count(frames=1), add, (opener, "in"))
    graph.connect((opener, "weights"), (add, "weights"))
    graph.connect(Slow(count=1), (opener, "pdu"))
    assert graph.run(timeout=0.3).blocks["opener"].frames == 1


def test_a_strobe_that_is_tried_alone_stops_after_its_frames():
    assert run_block(Strobe(count=200, sleeps=True), frames=3).messages["pdu"] == [1, 2, 3]


def test_a_source_that_only_publishes_at_its_start_is_not_called_for_ever():
    class Once(Block):
        outputs = (Message("pdu", per_epoch=False),)

        def start(self):
            self.publish("pdu", 1)

    graph, listener = Graph(), Listener()
    graph.connect(Once(), listener)
    run = graph.start()
    until(lambda: getattr(listener, "heard", None))
    run.stop()
    assert run.wait().blocks["once"].frames <= 1


@pytest.mark.parametrize("keeps_frames", [False, True])
def test_what_is_made_of_several_epochs_on_demand_keeps_them_or_is_refused(keeps_frames):
    class Double(Block):
        inputs, outputs = (Stream("in", dtype=None, on_demand=True),), ANY_OUT

        def work(self):
            if frame := self.receive("in", vectors=24):
                data = 2 * frame.data
                self.emit("out", replace(frame, data=data) if keeps_frames else data)

    graph, add = Graph(frames_per_epoch=1), Add()
    graph.connect(Count(frames=6), Double(), add, Collect())
    graph.connect(Weights(), add)
    if keeps_frames:
        got = graph.run().results["collect"]["values"]
        assert got == [2 * n + 10 * (n // 16) for n in range(96)]
    else:
        with pytest.raises(RunError, match="from epoch 0 to 1, so add would apply the wrong"):
            graph.run()


def test_a_note_from_outside_does_not_hide_a_deadlock():
    class Answer(Listener):
        outputs = (Message("weights"),)

        def work(self, x):
            self.publish("weights", 0)

    graph, add, answer = Graph(), Add(), Answer()
    graph.connect(Count(), add, (answer, "in"))
    graph.connect(answer, add)
    graph.connect(Strobe(), (answer, "pdu"))
    with pytest.raises(RunError, match="deadlocked"):
        graph.run()
