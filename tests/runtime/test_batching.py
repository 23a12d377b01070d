"""Frames and epochs travel in batches, and no block can tell unless it asked for them."""

import threading
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest
from batch_sizes import fix_batches
from reshaping_blocks import Decimate, Marked, Split, WholeGroups
from sample_blocks import ANY_IN, ANY_OUT, Add, Count, Regroup, Weights, scale
from waiting import until

from hybd import blocks
from hybd.runtime import Block, Frame, Graph, Message, Node, RunError, Stream, Tag, function_block
from hybd.runtime.cluster import deadlock
from hybd.runtime.engine import backlog, outbox, pacer
from hybd.runtime.stream.frames import Batching, Cuts, Stamp, joined
from hybd.runtime.transport import wire
from hybd.system import free_addresses


class Spy(Block):
    """Knows nothing of batches, and tells all that it saw."""

    inputs = ANY_IN

    def start(self):
        self.seen = []

    def work(self, x):
        frame = self.frame
        assert frame.cuts is None and frame.data is x
        tags = [list(tag) for tag in frame.tags]
        self.seen.append([frame.offset, len(x), frame.epoch, frame.step, tags, x.tobytes()])

    def result(self):
        return self.seen


class Lengths(Block, batches=True):
    """Asks for batches, and tells the length of each call."""

    inputs = ANY_IN

    def start(self):
        self.lengths = []

    def work(self, x):
        self.lengths.append(len(x))

    def result(self):
        return self.lengths


class Tagger(Block):
    inputs, outputs = ANY_IN, ANY_OUT

    def work(self, x):
        if self.frame.offset % 3 == 0:
            self.tag("here", self.frame.offset, len(x) // 2)
        return x


def random_graph(seed, join_frames):
    rng = np.random.default_rng(seed)

    def number(most):
        return int(rng.integers(1, most + 1))

    graph = Graph(frames_per_epoch=number(4) - 1, join_frames=join_frames)
    lengths = {"frame_length": 4 + number(40), "frames": 90, "sample_rate": 1e6}
    streams = {blocks.NoiseSource(**lengths): 1, blocks.ToneSource(frequency=1e4, **lengths): 1}
    for source in streams:
        graph.add(source.type_name, source)
    for _ in range(12):
        before = list(streams)[rng.integers(len(streams))]
        up, down = number(3), number(3)
        block, ratio = [
            (blocks.Resampler(interpolation=up, decimation=down), Fraction(up, down)),
            (
                blocks.FirFilter(taps=rng.normal(size=7), decimation=down, tail=True),
                Fraction(1, down),
            ),
            (blocks.Fft(size=number(24)), 1),
            (blocks.FrequencyShift(frequency=100), 1),
            (blocks.Delay(vectors=number(50)), 1),
            (blocks.Head(vectors=400 + number(999)), 1),
            (blocks.Gain(factor="2-1j"), 1),
            (blocks.Agc(window=30), 1),
            (blocks.Add(), 1),
            (Tagger(), 1),
            (Split(pieces=down), 1),
            (Decimate(factor=down), Fraction(1, down)),
            (WholeGroups(length=2 * number(30)), 1),
        ][rng.integers(13)]
        if isinstance(block, blocks.Add):
            alike = [each for each in streams if streams[each] == streams[before]]
            graph.connect(alike[rng.integers(len(alike))], (block, "in1"))
            graph.connect(before, (block, "in0"))
        else:
            graph.connect(before, block)
        streams[block] = streams[before] * ratio
    for block in streams:
        graph.connect(block, graph.add(f"after {block.name}", Spy()))
    return graph


@pytest.mark.filterwarnings("ignore:block ")
@pytest.mark.parametrize("seed", range(25))
def test_a_block_that_knows_nothing_sees_the_very_same_frames(seed, monkeypatch):
    alone = random_graph(seed, join_frames=False).run()
    fix_batches(monkeypatch, seed=seed)
    batched = random_graph(seed, join_frames=True).run()
    for name in (name for name in alone.results if name.startswith("after")):
        assert batched.results[name] == alone.results[name], name
    # A block that ends within a batch has been given all of it.
    for name in (name for name in alone.blocks if not name.startswith("head")):
        assert batched.blocks[name].frames == alone.blocks[name].frames, name


@pytest.mark.parametrize(
    "source", [Count(frames=60), blocks.NoiseSource(frames=60, frame_length=16)]
)
@pytest.mark.parametrize("frames_per_epoch", [0, 1])
def test_a_batch_outlasts_a_block_that_takes_its_frames_singly(
    source, frames_per_epoch, monkeypatch
):
    fix_batches(monkeypatch, 20)
    graph = Graph(frames_per_epoch=frames_per_epoch)
    graph.connect(source, scale(), Lengths())
    lengths = graph.run().results["lengths"]
    assert sum(lengths) == 60 * 16 and len(lengths) <= 4


@pytest.mark.parametrize("length", [12, 14])
def test_a_batch_goes_round_an_array_that_repeats(length, monkeypatch):
    fix_batches(monkeypatch)
    graph, data = Graph(), np.arange(length)
    graph.connect(
        blocks.ArraySource(data=data, frame_length=4, repeat=True),
        blocks.Head(vectors=30 * length),
        Spy(),
    )
    expected = [data[start : start + 4].tobytes() for start in range(0, length, 4)]
    assert [seen[-1] for seen in graph.run().results["spy"]] == 30 * expected


def test_frames_that_wait_are_joined_and_none_is_waited_for():
    opened = threading.Event()

    class Late(Lengths, batches=True):
        def work(self, x):
            super().work(x)
            opened.wait()

    class Burst(Count):
        def work(self):
            if self.frame.offset == 16:
                until(lambda: late.lengths)
            self.sleep(0)
            return super().work()

    graph, late = Graph(), Late()
    graph.connect(Burst(frames=5), late)
    with graph.start() as run:
        until(lambda: run.status()["burst"].frames == 5)
        opened.set()
        assert run.wait().results["late"] == [16, 64]


def test_a_frame_is_not_kept_from_the_block_that_its_sender_waits_for(monkeypatch):
    seen = threading.Event()

    class Waits(Block):
        inputs, outputs = ANY_IN, ANY_OUT

        def work(self, x):
            if self.frame.offset == 32:
                monkeypatch.setattr(outbox, "MOST_HELD_SECONDS", 0)
                seen.wait()
            return x

    fix_batches(monkeypatch, 8)
    graph = Graph()
    graph.connect(Count(frames=8), Waits(), function_block(lambda x: seen.set() or x)(), Spy())
    assert len(graph.run().results["spy"]) == 8


def test_only_a_subclass_without_code_of_its_own_inherits_batches(monkeypatch):
    class Renamed(Lengths):
        inputs = (Stream("in", dtype="int64"),)

    class Changed(Lengths):
        def work(self, x):
            super().work(x)

    fix_batches(monkeypatch, 10)
    graph, source = Graph(), Count(frames=10)
    for sink in Renamed(), Changed():
        graph.connect(source, sink)
    results = graph.run().results
    assert (results["renamed"], results["changed"]) == ([160], [16] * 10)


def test_a_call_ends_where_a_message_is_due(monkeypatch):
    class Batched(Add, batches=True):
        lengths = ()

        def work(self, x):
            self.lengths += (len(x),)
            return super().work(x)

    fix_batches(monkeypatch, 12)
    graph, add, sink = Graph(frames_per_epoch=3), Batched(), blocks.ArraySink()
    graph.connect(Count(frames=12), add, sink)
    graph.connect(Weights(), add)
    graph.run()
    assert add.lengths == (16, 32, 48, 48, 48)  # The first call is always of one frame.
    assert sink.data.ravel().tolist() == [n + 10 * (n // 48) for n in range(192)]


@pytest.mark.parametrize("frames_per_epoch", [0, 1, 5])
def test_no_batch_spans_a_live_change(frames_per_epoch, monkeypatch):
    fix_batches(monkeypatch)
    graph, sink = Graph(frames_per_epoch=frames_per_epoch), blocks.ArraySink()
    tone = blocks.ToneSource(frequency=0, sample_rate=1, frame_length=4)
    graph.connect(tone, blocks.Gain(), sink)
    with graph.start() as run:
        for number in range(1, 9):
            run.change({"tone_source.amplitude": number + 1, "gain.gain_db": 20 * (number % 2)})
            until(lambda number=number: len(sink.tags) == number)
    starts = [tag.offset for tag in sink.tags]
    for number, part in enumerate(np.split(sink.data, starts)):
        np.testing.assert_allclose(part, (number + 1) * 10 ** (number % 2), rtol=1e-6)


def test_a_block_that_asks_for_batches_must_declare_a_change_of_rate():
    graph = Graph()
    graph.connect(Count(), function_block(batches=True)(lambda x: np.repeat(x, 2, axis=0))(), Spy())
    with pytest.raises(RunError, match="declares ratio 1, but gave"):
        graph.run()


def test_a_block_that_publishes_is_called_for_each_epoch_and_rng_is_refused(monkeypatch):
    class Tells(Block, batches=True):
        inputs, outputs = ANY_IN, (*ANY_OUT, Message("weights"))

        def work(self, x):
            self.publish("weights", {"value": self.frame.epoch})
            return x

    fix_batches(monkeypatch, 10)
    graph, tells, add, sink = Graph(frames_per_epoch=1), Tells(), Add(), blocks.ArraySink()
    graph.connect(Count(), tells, add, sink)
    graph.connect((tells, "weights"), add)
    graph.run()
    assert sink.data.ravel().tolist() == [n + n // 16 for n in range(160)]
    with pytest.raises(ValueError, match=r"rng.* would depend on the lengths of its batches"):
        tells.rng()


def test_batches_cross_between_processes():
    def run(**options):
        graph = Graph(frames_per_epoch=2, join_frames=bool(options))
        graph.connect(
            Marked(frames=400), blocks.Head(vectors=9999), scale(), Decimate(factor=4), Spy()
        )
        return graph.run(**options).results["spy"]

    assert run(placement="processes", processes=3) == run()


def test_batches_cross_a_network_in_parts_of_a_bounded_size(monkeypatch):
    fix_batches(monkeypatch, 23)
    nodes = dict(zip("ab", map(Node, free_addresses(2), (["noise_source"], ["*"])), strict=True))

    def run(node=None):
        graph, source = Graph(), blocks.NoiseSource(frames=46, frame_length=12_000)
        graph.connect(source, Spy())
        graph.connect(source, Lengths())
        return graph.run(nodes=nodes, node=node).results

    with ThreadPoolExecutor() as pool:
        results = list(pool.map(run, nodes))[1]
    assert results["spy"] == run()["spy"] and 120_000 in results["lengths"]
    assert max(results["lengths"]) < 2 * 120_000


def test_a_batch_keeps_its_frames_on_the_wire_and_wrong_cuts_are_refused():
    frames = [
        Frame(
            np.full((n, 2), n, np.float32),
            n // 3,
            n % 2,
            n * (n - 1) // 2,
            (Tag(n * (n - 1) // 2, "n", n),),
        )
        for n in range(1, 7)
    ]

    def crossed(batch):
        fields, trailer, payload = wire.encode(batch)
        return wire.decode(wire.header(0, fields, trailer), payload.tobytes())[1]

    for got, sent in zip(crossed(joined(frames)).singles(), frames, strict=True):
        assert (got.epoch, got.step, got.offset, got.tags) == (
            sent.epoch,
            sent.step,
            sent.offset,
            sent.tags,
        )
        np.testing.assert_array_equal(got.data, sent.data)
    first = Stamp(0, 0, 0)
    for cuts in (
        Cuts([2, 3], [first]),
        Cuts([3, 2, 4], [first]),
        Cuts([2.0, 4], [first]),
        Cuts([2, 4], [first, Stamp(3, 1, 0)]),
        Cuts([2, 4], [Stamp(0, 1, 0)]),
        Cuts([4], [first]),
        Cuts([2, 4], []),
    ):
        with pytest.raises(wire.WireError, match="cuts of a batch"):
            crossed(Frame(np.ones((4, 1)), cuts=cuts))


@pytest.mark.parametrize(("frame_seconds", "size"), [(1e-3, 40), (0.3, 1)])
def test_a_batch_grows_to_take_a_fixed_time_and_begins_anew_after_a_change(
    frame_seconds, size, monkeypatch
):
    now = 0.0
    monkeypatch.setattr(pacer, "perf_counter", lambda: now)
    paced, sizes = pacer.Pacer.of_frames(Batching(2**18, 4, 5)), []
    for _ in range(200):
        sizes.append(paced.size)
        now += paced.size * frame_seconds
        paced.note(paced.size)
    assert sizes[:29] == [1] * 29 and size - 1 <= sizes[-1] <= max(sizes) <= size
    paced.restart()
    assert paced.size == 1


def test_a_block_that_ends_within_a_batch_counts_only_the_frames_that_it_used(monkeypatch):
    fix_batches(monkeypatch, 10)
    graph = Graph()
    graph.connect(Count(frames=0), blocks.Head(vectors=16 * 23 + 5), blocks.NullSink())
    head = graph.run().blocks["head"]
    assert (head.frames, head.vectors) == (24, 16 * 24)


class Gather(Block):
    inputs, outputs = (Stream("in"),), (Stream("out", ratio=1),)

    def start(self):
        self.held = []

    def work(self, x):
        self.held.append(x)
        if len(self.held) == 150:
            held, self.held = self.held, []
            self.emit("out", np.concatenate(held))


def test_a_queue_of_batches_grows_as_far_as_one_of_frames(monkeypatch):
    fix_batches(monkeypatch, 10)
    monkeypatch.setattr(deadlock, "MOST_BYTES", 200 * 16 * 8)
    graph, source, add = Graph(), blocks.NoiseSource(frames=300, frame_length=16), blocks.Add()
    graph.connect(source, Gather(), (add, "in0"))
    graph.connect(source, (add, "in1"))
    graph.connect(add, blocks.NullSink())
    assert graph.run().blocks["null_sink"].vectors == 300 * 16


def test_a_slow_monitor_skips_the_rest_of_a_batch_and_that_is_counted(monkeypatch):
    class Monitor(Block):
        inputs = (Stream("in", dtype=None, lossy=True),)

        def work(self, x):
            seen.append(int(x[0, 0]) // 16)

    fix_batches(monkeypatch, 10)
    monkeypatch.setattr(backlog, "_MONITOR_SECONDS", -1)
    graph, seen = Graph(queue_frames=64), []
    graph.connect(Count(frames=41), Monitor())
    monitor = graph.run().blocks["monitor"]
    assert seen[0] == 0 and len(seen) < 12 and monitor.dropped == 41 - len(seen)


class KeepThirds(Block, batches=True):
    inputs = (Stream("in", dtype=None, multiple=1),)
    outputs = (Stream("out", dtype=None, ratio=Fraction(1, 3)),)

    def work(self, x):
        return x[-self.frame.offset % 3 :: 3]


class Lag(Block, batches=True):
    inputs, outputs = ANY_IN, ANY_OUT
    first, held = 0, np.empty((0, 1), np.int64)

    def work(self, x):
        both = np.vstack([self.held, x])
        given, self.held = np.split(both, [-5 if both[-1] > self.first else len(both)])
        return given

    def finish(self):
        self.emit("out", self.held)


def frame_lengths(block):
    graph, lengths = Graph(), []
    graph.connect(Count(frames=50), block, function_block(lambda x: lengths.append(len(x)) or x)())
    graph.connect(list(graph.blocks.values())[-1], blocks.NullSink())
    graph.run()
    return lengths


def test_a_block_whose_frames_do_not_follow_from_its_ratio_keeps_its_own_cuts(monkeypatch):
    fix_batches(monkeypatch, 10)
    assert frame_lengths(KeepThirds()) == ([6, 5, 5] * 17)[:50]
    assert frame_lengths(Lag()) == [11, *[16] * 49, 5]
    late = Lag()
    late.first = 16 * 25
    with pytest.warns(UserWarning, match="began to hold vectors back within a batch"):
        frame_lengths(late)


@pytest.mark.parametrize("both_lossy", [False, True])
def test_the_inputs_of_a_monitor_stay_aligned_when_it_misses_frames(both_lossy, monkeypatch):
    class Compare(Block):
        inputs = (Stream("a", dtype=None, lossy=True), Stream("b", dtype=None, lossy=both_lossy))

        def work(self, a, b):
            pairs.append((int(a[0, 0]), int(b[0, 0])))

    fix_batches(monkeypatch, 10)
    monkeypatch.setattr(backlog, "_MONITOR_SECONDS", -1)
    graph, count, monitor, pairs = Graph(queue_frames=64), Count(frames=60), Compare(), []
    graph.connect(count, (monitor, "a"))
    graph.connect(count, Regroup(length=8), (monitor, "b"))
    graph.run()
    assert 0 < len(pairs) < 60 and all(a == b for a, b in pairs)
