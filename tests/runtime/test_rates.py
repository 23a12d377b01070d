"""Epochs, tags, sample rate and carrier, through blocks that gather, split or change the rate."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest
from reshaping_blocks import Collect, Decimate, GatherFrames, Marked, Ring, WholeGroups, repeat
from sample_blocks import ANY_IN, ANY_OUT, Add, Count, Weights, scale, subtract

from hybd import blocks, flowgraphs
from hybd.runtime import (
    Block,
    Frame,
    Graph,
    GraphError,
    Message,
    Node,
    RunError,
    Stream,
    function_block,
    param,
    run_block,
)
from hybd.runtime.stream.frames import CARRIER_TAG, RATE_TAG
from hybd.system import free_addresses

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def before_weights(*middle, frames=12):
    """Frames of 16, each an epoch, through ``middle`` and then a block that needs their epochs."""
    graph, add = Graph(frames_per_epoch=1), Add()
    graph.connect(Marked(frames=frames), *middle, add, Collect())
    graph.connect(Weights(), add)
    return graph.run().results["collect"]


def test_whole_groups_after_the_precoder_cost_no_bit():
    sizes = {"link.users": 2, "link.bs_antennas": 16, "link.ms_antennas": 4, "link.snr_db": 30}
    graph = flowgraphs.load("downlink", sizes | {"run.frames": 6}).graph()
    (edge,) = (c for c in graph.connections if (c.source, c.output) == ("precoder", "out"))
    graph.connections.remove(edge)
    graph.connect("precoder.out", WholeGroups(length=1000), f"{edge.target}.{edge.input}")
    with pytest.warns(UserWarning, match="taken to hold vectors back"):
        totals = graph.run().results["sink"]["totals"]
    assert (totals["vectors"][0], totals["bit_errors"].sum()) == (6 * 2048, 0)


def test_work_gets_whole_multiples_and_epochs_keep_their_vectors():
    lengths = []
    tens = function_block(multiple=10)(lambda x: lengths.append(len(x)) or x)
    with pytest.warns(UserWarning, match="the last 2 vectors of its input|span epochs") as told:
        got = before_weights(tens())
    assert len(told) == 2
    assert got["values"] == [n + 10 * (n // 16) for n in range(190)]
    assert not any(length % 10 for length in lengths)


def test_a_rate_that_changes_in_each_call_needs_no_declaration_but_is_told():
    halve = function_block(lambda x: x[::2])
    with pytest.warns(UserWarning, match=r"hold nothing back.*add applies.*ratio="):
        got = before_weights(halve())
    assert got["values"] == [n + 10 * (n // 16) for n in range(0, 192, 2)]
    assert got["tags"] == [[n // 2, n] for n in range(0, 192, 13)]


class Squelch(Block):
    """Drops every third frame, and keeps something of the same size."""

    keep: str = param("What.")

    inputs, outputs = ANY_IN, ANY_OUT

    def work(self, x):
        self.kept = {"nothing": None, "power": x**2, "input": x}[self.keep]
        return x if x[0, 0] % 48 else None


OPEN = [n + 10 * (n // 16) for n in range(192) if n // 16 % 3]


@pytest.mark.parametrize("keep", ["nothing", "power", "input"])
def test_frames_that_are_dropped_shift_no_epoch(keep):
    with pytest.warns(UserWarning, match="hold nothing back.*per_call=True"):
        assert before_weights(Squelch(keep=keep))["values"] == OPEN


def test_per_call_is_the_declaration_for_a_block_that_drops():
    def squelch(x):
        return x if x[0, 0] % 48 else None

    assert before_weights(function_block(per_call=True)(squelch)())["values"] == OPEN
    with pytest.warns(UserWarning, match="16 vectors short of ratio 1.*per_call=True"):
        before_weights(function_block(ratio=1)(squelch)(), frames=3)


@pytest.mark.parametrize("kept", [np.s_[:3], np.s_[-3:]], ids=["preamble", "history"])
def test_vectors_that_are_kept_but_never_sent_are_not_taken_as_gathered(kept):
    class Strip(Block):
        inputs, outputs = ANY_IN, ANY_OUT

        def work(self, x):
            self.kept = x[kept].copy()
            return x if self.frame.offset else x[3:]

    with pytest.warns(UserWarning, match="hold nothing back"):
        assert before_weights(Strip())["values"] == [n + 10 * (n // 16) for n in range(3, 192)]


@pytest.mark.parametrize("block", [Ring(length=15), WholeGroups(length=40), GatherFrames(frames=5)])
def test_a_block_that_gathers_keeps_epochs_and_tags_however_it_stores_them(block):
    with pytest.warns(UserWarning, match="taken to hold vectors back"):
        got = before_weights(block)
    assert got["values"] == [n + 10 * (n // 16) for n in range(192)]
    assert got["tags"] == [[n, n] for n in range(0, 192, 13)]


def test_tags_that_were_placed_on_a_wrong_guess_are_told():
    graph = Graph()
    graph.connect(Marked(), function_block(lambda x: x[:12].copy())(), Collect())
    with pytest.warns(UserWarning, match="drops vectors that it was taken to hold back, so epochs"):
        graph.run()


@pytest.mark.parametrize("flushes", [False, True])
@pytest.mark.parametrize("ahead", [3, 11, 25])
def test_a_look_ahead_keeps_its_tags_or_is_told_and_never_gets_the_wrong_weights(ahead, flushes):
    class LookAhead(Block):
        inputs, outputs = ANY_IN, ANY_OUT
        held = np.empty((0, 1), np.int64)

        def work(self, x):
            both = np.concatenate([self.held, x])
            self.held = both[-ahead:]
            return both[:-ahead]

        def finish(self):
            self.emit("out", self.held[: ahead * flushes])

    graph = Graph()
    graph.connect(Marked(), LookAhead(), Collect())
    with warnings.catch_warnings(record=True, action="always") as told:
        tags = graph.run().results["collect"]["tags"]
    is_told = any("may be on the wrong vectors" in str(each.message) for each in told)
    assert is_told or all(at == value for at, value in tags)
    assert is_told == (ahead > 3 or not flushes)
    warnings.filterwarnings("ignore", "block 'lookahead'")
    if is_told:
        with pytest.raises(RunError, match="could apply the wrong weights"):
            before_weights(LookAhead())
    else:
        assert before_weights(LookAhead())["values"] == [n + 10 * (n // 16) for n in range(192)]


def test_a_frame_may_pass_the_inputs_tags_on_and_a_stray_tag_is_told():
    class Framed(Block):
        inputs, outputs = ANY_IN, ANY_OUT

        def work(self, x):
            return Frame(x[:10], tags=self.frame.tags)

    frames = run_block(Marked(), frames=4).frames["out"]
    with pytest.warns(UserWarning, match="a tag outside its vectors"):
        tags = run_block(Framed(), frames).tags("out")
    assert (20 + 39 - 32, "mark", 39) in tags


@pytest.mark.parametrize(
    ("block", "message"),
    [
        (function_block(lambda x: x[:12].copy())(), "drops vectors that it was taken to hold back"),
        (
            function_block(lambda x: 1 * x[x[:, 0] > 2])(),
            "may have dropped the vectors that it was",
        ),
        (GatherFrames(frames=4, step=2), "may gather vectors of several epochs and change"),
        (GatherFrames(frames=4, step=4), "may gather vectors of several epochs and change"),
        (Decimate(factor=3), "epoch 1 begins inside one of its output vectors, so add cannot"),
        (function_block(ratio=0.5)(lambda x: x)(), "declares ratio 1/2, but gave 16 vectors for"),
        (function_block(ratio=1)(lambda x: x[::2])(), "declares ratio 1, but gave 96 vectors"),
    ],
)
def test_what_cannot_be_right_is_refused_by_name(block, message):
    warnings.filterwarnings("ignore", "block .*was taken to hold")
    with pytest.raises(RunError, match=message):
        before_weights(block)


def test_a_group_cannot_have_two_epochs_weights():
    class Grouped(Add):
        inputs = (Stream("in", dtype=None, multiple=10), Message("weights"))

    options = {"frame_length": 16, "frames_per_epoch": 1, "messages": {"weights": [{"value": 0}]}}
    with pytest.raises(RunError, match="epoch 0 ends 6 vectors into such a group"):
        run_block(Grouped(), np.arange(32), **options)


@pytest.mark.parametrize("length", [1, 5, 37, 300])
def test_a_declared_ratio_makes_tags_independent_of_the_frames(length):
    frames = run_block(Marked(frame_length=length), frames=1 + 300 // length).frames["out"]
    two_of_three = function_block(ratio=Fraction(2, 3))(lambda x: np.delete(x, np.s_[::3], axis=0))
    whole = [frame.split(300 - frame.offset)[0] for frame in frames if frame.offset < 300]
    vectors = sum(len(frame.data) for frame in whole) // 3 * 3
    whole = [frame.split(vectors - frame.offset)[0] for frame in whole if frame.offset < vectors]
    tags = run_block(two_of_three(), whole).tags("out")
    assert tags == [(n * 2 // 3, "mark", n) for n in range(0, vectors, 13)]


@pytest.mark.parametrize(
    ("inputs", "outputs", "message"),
    [
        ({"multiple": 0}, {}, "multiple = 0, which should be a whole number above 0"),
        ({"ratio": 2}, {}, "ratio = 2, which should be declared on an output"),
        ({}, {"ratio": np.pi}, "a whole number or a Fraction"),
        ({}, {"ratio": "rato"}, "names the attribute 'rato'"),
        ({}, {"sample_rate": -1}, "sample_rate = -1"),
    ],
)
def test_a_bad_declaration_is_named(inputs, outputs, message):
    ports = {"inputs": (Stream("in", **inputs),), "outputs": (Stream("out", **outputs),)}
    with pytest.raises(GraphError, match=message):
        run_block(type("Bad", (Block,), ports | {"work": None})(), np.ones(4, complex))


class Radio(Count):
    outputs = (Stream("out", width=1, dtype="int64", sample_rate="rate", carrier=28e9),)

    rate = 1e6


class Mixer(Block):
    shift: float = param("Hz.")

    inputs, outputs = ANY_IN, (Stream("out", dtype=None, carrier="carrier"),)

    @property
    def carrier(self):
        return self.formats["in"].carrier + self.shift

    def work(self, x):
        return x


class Dial(Block):
    inputs = ANY_IN

    def start(self):
        self.at_start = list(self.formats["in"].tuning)

    def work(self, x):
        pass

    def result(self):
        return self.at_start, list(self.formats["in"].tuning)


@pytest.mark.parametrize("placement", ["threads", "processes"])
def test_sample_rate_and_carrier_flow_with_the_stream(placement):
    graph = Graph()
    graph.connect(Radio(), scale(), Decimate(factor=4), Mixer(shift=5e3), scale(), Dial())
    assert graph.run(placement=placement).results["dial"] == ([250e3, 28.000005e9],) * 2


def test_tags_of_a_retuned_stream_follow_a_mixer():
    class Retuned(Radio):
        def start(self):
            self.tag(CARRIER_TAG, 1e9, at=20)
            self.tag(RATE_TAG, 4e6, at=20)

    graph, sink = Graph(), blocks.ArraySink()
    graph.connect(Retuned(), Mixer(shift=5e3), Decimate(factor=2), sink)
    graph.run()
    assert sink.tags == [(10, CARRIER_TAG, 1.000005e9), (10, RATE_TAG, 2e6)]


def test_a_block_that_needs_an_unknown_carrier_is_named():
    with pytest.raises(GraphError, match=r"mixer\.out cannot work out its sample rate or carrier"):
        run_block(Mixer(shift=1), np.ones(2))


def test_inputs_of_unlike_rates_draw_a_warning():
    graph, minus = Graph(), subtract()
    graph.connect(Radio(), (minus, "a"))
    graph.connect(Radio(), Decimate(factor=2), (minus, "b"))
    graph.connect(minus, blocks.NullSink())
    with pytest.warns(UserWarning, match=r"sample rates of 500000 and 1e\+06"):
        graph.run()


def test_a_rate_that_only_one_node_knows_reaches_the_other():
    nodes = dict(zip("ab", map(Node, free_addresses(2), (["radio"], ["*"])), strict=True))

    def run(node):
        graph, radio = Graph(), Radio()
        radio.rate = 2e6 if node == "a" else None
        graph.connect(radio, Dial())
        return graph.run(nodes=nodes, node=node).results["dial"][0]

    with ThreadPoolExecutor() as pool:
        assert list(pool.map(run, nodes)) == [[2e6, 28e9]] * 2


def test_an_undeclared_change_of_rate_leaves_no_wrong_sample_rate():
    graph = Graph()
    graph.connect(Radio(), repeat(), scale(), Dial())
    with pytest.warns(UserWarning, match="'repeat'.*sample rate after it is unknown"):
        assert graph.run().results["dial"][1] == [None, 28e9]


def test_a_tag_beyond_the_next_frame_waits_for_its_vector():
    class Ahead(Block):
        inputs, outputs = ANY_IN, ANY_OUT

        def start(self):
            self.tag("later", None, at=7)

        def work(self, x):
            return x

    assert run_block(Ahead(), np.arange(9), frame_length=3).tags("out") == [(7, "later", None)]


def test_a_monitors_groups_never_span_a_gap():
    frames = run_block(Count(frame_length=6), frames=4).frames["out"]
    del frames[1]
    fours = function_block(multiple=4)(lambda x: x)
    assert run_block(fours(), frames)["out"].ravel().tolist() == [0, 1, 2, 3, *range(12, 24)]


def test_a_side_branch_may_decimate_across_epochs():
    graph, sink = Graph(frames_per_epoch=1), blocks.ArraySink()
    graph.connect(Count(frames=3), Decimate(factor=3), sink)
    graph.run()
    assert sink.data.ravel().tolist() == list(range(0, 48, 3))
