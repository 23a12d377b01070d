import os
import threading

import numpy as np
import psutil
import pytest
from sample_blocks import (
    ANY_IN,
    ANY_OUT,
    Add,
    Count,
    Gate,
    Mishap,
    Pid,
    Regroup,
    Weights,
    scale,
    subtract,
)
from waiting import until

from hybd import blocks
from hybd.runtime import Block, Graph, GraphError, Message, RunError, Tag
from hybd.runtime.cluster import deadlock
from hybd.runtime.stream.timeline import Change, Timeline

anywhere = pytest.mark.parametrize("placement", ["threads", "processes"])


def chain(*ends, **options):
    graph = Graph(**options)
    graph.connect(*ends)
    return graph


def counted(sink):
    return sink.data.ravel().tolist()


@anywhere
def test_fan_out_and_fan_in_align_frames_of_unlike_length(placement):
    source, minus, sink = Count(frames=50), subtract(), blocks.ArraySink()
    graph = chain(source, scale(factor=3), (minus, "a"))
    graph.connect(source, Regroup(length=7), (minus, "b"))
    graph.connect(minus, sink)
    graph.run(placement=placement)
    assert counted(sink) == list(range(0, 1600, 2))


def test_a_tag_that_takes_two_paths_arrives_once():
    class Marked(Count):
        def work(self):
            self.tag("mark", self.frame.offset, at=9)
            return super().work()

    source, minus, sink = Marked(frames=2), subtract(), blocks.ArraySink()
    graph = chain(source, (minus, "a"))
    graph.connect(source, scale(), (minus, "b"))
    graph.connect(minus, sink)
    graph.run()
    assert sink.tags == [Tag(9, "mark", 0), Tag(25, "mark", 16)]


@anywhere
def test_weights_meet_their_own_frames(placement):
    add, sink = Add(), blocks.ArraySink()
    graph = chain(Count(frames=60), add, sink, frames_per_epoch=3)
    graph.connect(Weights(), add)
    graph.run(placement=placement)
    assert counted(sink) == [n + 10 * (n // 48) for n in range(960)]


def test_message_edges_may_form_a_loop():
    class Measure(Block):
        inputs = (*ANY_IN, Message("weights"))
        outputs = (*ANY_OUT, Message("feedback"))

        def work(self, x):
            self.publish("feedback", int(x.sum()))
            return x + self.receive("weights")

    class Decide(Block):
        inputs, outputs = (Message("feedback"),), (Message("weights"),)

        def on_feedback(self, total):
            self.publish("weights", 100 * total)

    measure, decide, sink = Measure(), Decide(), blocks.ArraySink()
    graph = chain(Count(frames=20, frame_length=1), measure, sink, frames_per_epoch=1)
    graph.connect((measure, "feedback"), decide, (measure, "weights"))
    graph.run()
    assert counted(sink) == [101 * n for n in range(20)]


def test_messages_that_are_not_tied_to_epochs_all_arrive_from_every_sender():
    class Talk(Block):
        inputs, outputs = ANY_IN, (Message("said"),)

        def work(self, x):
            self.publish("said", int(x[0, 0]))

    class Listen(Block):
        inputs = (Message("heard", per_epoch=False),)

        def start(self):
            self.heard = []

        def on_heard(self, message):
            self.heard.append(message)

    source, listen = Count(frames=40, frame_length=1), Listen()
    graph = chain(source, Talk(), listen)
    graph.connect(source, Talk(), listen)
    graph.run()
    assert sorted(listen.heard) == sorted(2 * list(range(40)))


@anywhere
def test_a_head_ends_an_endless_source(placement):
    sink = blocks.ArraySink()
    report = chain(Count(frames=0), blocks.Head(vectors=100), sink).run(placement=placement)
    assert counted(sink) == list(range(100))
    assert not report.stopped


@anywhere
def test_stopping_drains_all_that_was_sent(placement):
    sink = blocks.ArraySink()
    with chain(Count(frames=0), scale(), scale(), sink).start(placement=placement) as run:
        until(lambda: run.status()["array_sink"].frames > 20)
    report = run.wait()
    assert report.stopped
    assert counted(sink) == list(range(report.blocks["test_count"].vectors))


def test_a_slow_sink_holds_the_source_back_and_loses_nothing():
    gate = Gate()
    with chain(Count(frames=500), gate, queue_frames=4).start() as run:
        until(lambda: run.status()["gate"].queue_depth >= 3)
        assert not run.done(0.3)
        assert run.status()["test_count"].frames <= 6
        gate.opened.set()
        run.wait()
    assert np.concatenate(gate.seen).ravel().tolist() == list(range(8000))


def test_a_slow_monitor_drops_frames_and_they_are_counted():
    source, gate, sink = Count(frames=100), Gate(lossy=True), blocks.ArraySink()
    graph = chain(source, sink)
    graph.connect(source, gate)
    with graph.start() as run:
        until(lambda: run.status()["array_sink"].frames == 100)
        gate.opened.set()
        dropped = run.wait().blocks["gate"].dropped
    assert dropped > 90
    assert dropped + len(gate.seen) == 100


@anywhere
def test_the_first_frame_is_never_lost_to_a_late_starter(placement):
    class Late(blocks.ArraySink):
        def start(self):
            super().start()
            self.sleep(0.3)

    sink = Late()
    chain(Count(frames=1), sink).run(placement=placement)
    assert counted(sink) == list(range(16))


def test_shutdown_does_not_hang_on_unsent_frames_or_a_stuck_block():
    gate = Gate()
    run = chain(Count(frames=0), gate).start(timeout=1)
    until(lambda: run.status()["gate"].queue_depth >= 3)
    run.abort()
    with pytest.raises(RunError, match="aborted"):
        run.wait()
    gate.opened.set()


@anywhere
def test_an_exception_stops_the_graph_and_names_the_block(placement):
    calls = []

    class Tidy(blocks.NullSink):
        def finish(self):
            calls.append("finish")

        def close(self):
            calls.append("close")

    graph = chain(Count(frames=0), Mishap(what="raise"), scale(), Tidy())
    with pytest.raises(RunError, match="block 'test_mishap' failed: ZeroDivisionError: on purpose"):
        graph.run(placement=placement)
    assert calls == ["close"]


def test_a_deadlock_is_reported(monkeypatch):
    monkeypatch.setattr(deadlock, "MOST_GROWTH", 64)
    source, minus = Count(frames=0), subtract()
    graph = chain(source, (minus, "a"))
    graph.connect(source, Regroup(length=10_000), (minus, "b"))
    graph.connect(minus, blocks.NullSink())
    with pytest.raises(RunError, match=r"deadlocked: .*subtract waits for regroup\.out"):
        graph.run(timeout=1)


def test_blocks_really_run_in_other_processes():
    graph = chain(Count(), Pid(), Pid(), Pid(), Pid(), blocks.NullSink())
    pids = set(graph.run(placement="processes", processes=3).results.values())
    assert len(pids) == 3
    assert os.getpid() in pids


@anywhere
@pytest.mark.parametrize("frames_per_epoch", [0, 3])
def test_a_change_takes_effect_everywhere_on_one_tagged_vector(placement, frames_per_epoch):
    add, sink = Add(), blocks.ArraySink()
    graph = Graph(frames_per_epoch=frames_per_epoch)
    graph.connect(Count(frames=0), graph.add("a", scale()), graph.add("c", scale()), add)
    graph.connect(add, graph.add("b", scale()), sink)
    graph.connect(Weights(), add)
    with graph.start(placement=placement) as run:
        epochs = [run.change({"a.factor": n, "b.factor": n}) for n in (2, 3, 4)]
        until(lambda: len(sink.tags) == 3)
        assert run.live_parameters() == {"a.factor": 4, "c.factor": 1, "b.factor": 4}
    assert [tag.value for tag in sink.tags] == [{"a.factor": n, "b.factor": n} for n in (2, 3, 4)]
    n = np.arange(len(sink.data))
    changes = np.searchsorted([tag.offset for tag in sink.tags], n, side="right")
    epoch = n // 48 if frames_per_epoch else changes
    assert [epoch[tag.offset] for tag in sink.tags] == epochs
    np.testing.assert_array_equal(
        sink.data.ravel(), (1 + changes) * ((1 + changes) * n + 10 * epoch)
    )


def test_a_source_with_far_fewer_frames_takes_a_change_at_once():
    timeline = Timeline(0)
    for source, index in {"fast": 1000, "beside": 995, "slow": 10}.items():
        timeline.begin_frame(index, source)
    epoch, frame = timeline.hold()
    timeline.release(Change(epoch + 1, frame + 1, {}))
    assert [timeline.begin_frame(index, "beside") for index in (1000, 1001)] == [0, 1]
    assert timeline.begin_frame(11, "slow") == 1


def test_a_bad_change_changes_nothing():
    sink = blocks.ArraySink()
    with chain(Count(frames=0), scale(), sink).start() as run:
        with pytest.raises(GraphError, match="valid integer"):
            run.change({"test_scale.factor": "big"})
        with pytest.raises(GraphError, match=r"test_count\.frames cannot change"):
            run.change({"test_scale.factor": 2, "test_count.frames": 1})
        until(lambda: run.peek("test_scale.out"))
    assert counted(sink) == list(range(len(sink.data)))
    with pytest.raises(RunError, match="has ended"):
        run.change({"test_scale.factor": 2})


def test_the_report_names_the_bottleneck():
    report = chain(Count(), scale(), blocks.Throttle(rate=400), blocks.NullSink()).run()
    assert report.bottleneck == "throttle"
    assert report.seconds >= 160 / 400


def test_200_starts_and_stops_lose_no_frame_and_leak_nothing():
    def cycle(number):
        # Frames large enough to be sent uncopied; every other run is stopped midway.
        sink = blocks.ArraySink()
        with chain(Count(frames=number % 2 * 3, frame_length=10_000), scale(), sink).start() as run:
            if number % 2:
                run.wait()
        sent = run.wait().blocks["test_count"].vectors
        np.testing.assert_array_equal(sink.data.ravel(), np.arange(30_000 if number % 2 else sent))

    def held():
        process = psutil.Process()
        return np.array([process.num_fds(), process.num_threads(), threading.active_count()])

    cycle(1)
    before = held()
    for number in range(200):
        cycle(number)
    until(lambda: (held() <= before).all(), seconds=10)


@pytest.mark.parametrize("seed", range(12))
def test_random_graphs_deliver_every_vector_in_order(seed):
    """Scalings, delays and differences of earlier streams, each of which is n × a factor."""
    rng = np.random.default_rng(seed)
    graph = Graph(queue_frames=int(rng.integers(2, 6)), frames_per_epoch=int(rng.integers(3)))
    factors = {Count(frames=40, frame_length=24): 1}
    for _ in range(rng.integers(3, 14)):
        first, second = (list(factors)[index] for index in rng.integers(len(factors), size=2))
        match rng.integers(3):
            case 0:
                graph.connect(first, block := scale(factor=3))
                factors[block] = 3 * factors[first]
            case 1:
                graph.connect(first, block := blocks.Throttle(rate=1e5))
                factors[block] = factors[first]
            case _:
                graph.connect(first, (block := subtract(), "a"))
                graph.connect(second, (block, "b"))
                factors[block] = factors[first] - factors[second]
    sinks = {block: blocks.ArraySink() for block in factors}
    for block, sink in sinks.items():
        graph.connect(block, Regroup(length=int(rng.integers(1, 99))), sink)
    graph.run()
    for block, sink in sinks.items():
        assert counted(sink) == [factors[block] * n for n in range(960)]
