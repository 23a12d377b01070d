"""Who may wait for whom: queues that grow, deadlocks, and blocks that hold up no other."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from reshaping_blocks import Collect, GatherFrames
from sample_blocks import ANY_IN, ANY_OUT, Add, Count, Gate, Weights, scale, subtract
from waiting import until

from hybd import blocks
from hybd.runtime import Block, Graph, Message, RunError, function_block, param
from hybd.runtime.authoring import batches
from hybd.runtime.cluster import deadlock
from hybd.runtime.transport import edges

anywhere = pytest.mark.parametrize("placement", ["threads", "processes"])


@anywhere
@pytest.mark.filterwarnings("ignore:block 'gatherframes'")
def test_gathering_between_stages_that_share_weights_does_not_deadlock(placement):
    graph, weights, first, second = Graph(frames_per_epoch=1), Weights(), Add(), Add()
    graph.connect(Count(frames=100), first, GatherFrames(frames=8), second, Collect())
    for stage in (first, second):
        graph.connect(weights, stage)
    got = graph.run(placement=placement, processes=2).results["collect"]
    assert got["values"] == [n + 20 * (n // 16) for n in range(1600)]


def diamond(frames, length=16, **options):
    graph, source, minus = (
        Graph(**options),
        Count(frames=2 * frames, frame_length=length),
        subtract(),
    )
    graph.connect(source, GatherFrames(frames=frames), (minus, "a"))
    graph.connect(source, (minus, "b"))
    graph.connect(minus, graph.add("sink", blocks.ArraySink()))
    return graph


@anywhere
def test_the_short_side_of_a_diamond_grows(placement):
    # The frames are too large to hide in the operating system's buffers.
    out = diamond(30, 2**15).run(placement=placement, processes=2).results["sink"]
    assert (len(out), out.any()) == (60 * 2**15, False)


@pytest.fixture
def little_growth(monkeypatch):
    monkeypatch.setattr(deadlock, "MOST_GROWTH", 64)


def test_the_key_that_a_deadlock_names_cures_it(little_growth):
    with pytest.raises(RunError, match=r"test_count\.out -> subtract\.b is full at 128.*queue_fr"):
        diamond(200, queue_frames=2).run(timeout=0.5)
    assert len(diamond(200, queue_frames=4).run().results["sink"]) == 400 * 16


class Echo(Block):
    inputs, outputs = (Message("in"),), (Message("out"),)

    def on_in(self, message):
        self.publish("out", message)


@pytest.mark.parametrize("beside_a_stream", [False, True])
def test_a_loop_of_messages_that_waits_for_itself_is_reported(beside_a_stream):
    graph, first = Graph(frames_per_epoch=1), Echo()
    graph.connect(first, Echo(), first)
    if beside_a_stream:
        graph.connect(Count(frames=0), blocks.Throttle(rate=1e3), blocks.NullSink())
    with pytest.raises(RunError, match=r"echo waits for echo2\.out.*first messages from start"):
        graph.run(timeout=0.5)


class Meter(Block):
    delay: int = param("The loop's, in epochs.")

    inputs, outputs = ANY_IN, (Message("weights"),)

    def start(self):
        for epoch in range(self.delay):
            self.publish("weights", {"value": 1}, epoch=epoch)

    def work(self, x):
        self.publish("weights", {"value": 2}, epoch=self.frame.epoch + self.delay)


def primed(delay):
    graph, add = Graph(frames_per_epoch=1), Add()
    graph.connect(Count(frames=30), add, Meter(delay=delay), (add, "weights"))
    graph.connect(add, Collect())
    return graph


def test_a_loop_may_be_primed_with_more_messages_than_a_queue_takes(little_growth):
    values = primed(20).run().results["collect"]["values"]
    assert values == [n + 1 + (n >= 320) for n in range(480)]
    with pytest.raises(RunError, match=r"meter waits for room on meter\.weights.*queue_frames"):
        primed(300).run(timeout=0.5)


def test_a_deadlock_names_the_block_that_holds_back_what_a_loop_waits_for():
    graph, add = Graph(frames_per_epoch=1), Add()
    hundreds = graph.add("hundreds", function_block(multiple=100)(lambda x: x)())
    graph.connect(Count(), add, hundreds, Meter(delay=1), (add, "weights"))
    with pytest.raises(RunError, match="Block 'hundreds' holds 16 vectors back"):
        graph.run(timeout=0.5)


def test_a_slow_handler_after_the_end_of_the_stream_is_no_deadlock():
    class Listener(Block):
        inputs, outputs = (*ANY_IN, Message("notes", per_epoch=False)), ANY_OUT
        heard = 0

        def on_notes(self, message):
            self.heard += 1
            self.sleep(0.6 * (self.heard == 1))

        def work(self, x):
            return x

    class Detector(blocks.NullSink):
        outputs = (Message("notes"),)

        def finish(self):
            for number in range(20):
                self.publish("notes", number)

    graph, listener = Graph(), Listener()
    graph.connect(Count(), listener, Detector(), (listener, "notes"))
    graph.run(timeout=0.3)
    assert listener.heard == 20


def test_feedback_can_be_waited_for_message_by_message():
    class Stepper(Count):
        inputs = (Message("acks", per_epoch=False),)
        on_acks = None

        def work(self):
            return super().work() + (self.receive("acks") if self.frame.offset >= 2 else 0)

    class Acknowledge(blocks.ArraySink):
        outputs = (Message("acks"),)

        def work(self, x):
            super().work(x)
            self.publish("acks", int(x[0, 0]))

    graph, source, sink = Graph(), Stepper(frames=8, frame_length=1), Acknowledge()
    graph.connect(source, sink, source)
    graph.run()
    assert sink.data.ravel().tolist() == [0, 1, 2, 4, 6, 9, 12, 16]


def test_no_ended_or_slow_block_makes_another_wait_for_a_time_out(monkeypatch):
    monkeypatch.setattr(edges, "POLL_MS", 10**8)
    graph, source, gate = Graph(), Count(frames=2000), Gate(lossy=True)
    graph.connect(source, scale(), scale(), scale(), graph.add("sink", blocks.NullSink()))
    graph.connect(source, blocks.Head(vectors=20), blocks.NullSink())
    graph.connect(source, gate)
    with graph.start() as run:
        until(lambda: run.status()["sink"].frames == 2000)
        gate.opened.set()


def test_each_block_waits_a_bounded_number_of_times_however_many_there_are(monkeypatch):
    waits, wait = [], edges.Waiter.wait
    monkeypatch.setattr(edges.Waiter, "wait", lambda *given: (waits.append(1), wait(*given)))
    graph = Graph()
    graph.connect(Count(frames=10), *(scale() for _ in range(300)), blocks.NullSink())
    graph.run()
    # It may wait to take and to send each frame and signal, and be woken once in vain for each.
    assert len(waits) < 302 * 4 * 14


class Ahead(Block):
    factor: int = param("Of the epoch.", default=1, live=True)

    outputs = (Message("out"),)
    done = 0

    def work(self):
        if self.frame.epoch == self.done:
            self.done += batches.epochs_ahead(self, 7)
            epochs = range(self.frame.epoch, self.done)
            batches.publish_batch(self, "out", [self.factor * epoch for epoch in epochs])


class Relay(Block):
    sign: int = param("Of the value.", default=1, live=True)

    inputs, outputs = (Message("in"),), (Message("out"),)
    done, longest = 0, 0

    def work(self):
        if self.frame.epoch == self.done:
            values = batches.receive_batch(self, "in")
            self.done, self.longest = self.done + len(values), max(self.longest, len(values))
            batches.publish_batch(self, "out", [{"value": self.sign * v} for v in values])


def test_batches_give_each_epoch_its_message_and_never_span_a_change():
    graph, add, relay, sink = Graph(frames_per_epoch=1), Add(), Relay(), blocks.ArraySink()
    graph.connect(Count(frames=0, frame_length=1), add, sink)
    graph.connect(Ahead(), relay, add)
    with graph.start() as run:
        first, second = run.change({"ahead.factor": 3}), run.change({"relay.sign": -1})
        until(lambda: len(sink.data) > second + 20)
    n = np.arange(len(sink.data))
    weights = n * np.where(n < first, 1, 3) * np.where(n < second, 1, -1)
    np.testing.assert_array_equal(sink.data.ravel(), n + weights)
    assert relay.longest == 7


def test_a_failing_or_hanging_snapshot_does_not_touch_the_run():
    released = threading.Event()

    class Faulty(blocks.NullSink):
        def snapshot(self):
            return self.power

    class Hanging(blocks.NullSink):
        def snapshot(self):
            entered.set()
            released.wait()

    graph, source, entered = Graph(), Count(frames=0), threading.Event()
    graph.connect(source, Faulty())
    graph.connect(source, Hanging())
    with pytest.warns(UserWarning, match="snapshot.*AttributeError"), graph.start() as run:
        assert run.peek("faulty") == {}
        ThreadPoolExecutor().submit(run.peek, "hanging")
        entered.wait()
    released.set()
    assert run.wait().stopped
