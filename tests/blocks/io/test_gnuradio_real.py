"""The blocks against real GNU Radio, which lives under the system's Python."""

import json
import os
import shutil
import subprocess
import threading
from contextlib import contextmanager
from pathlib import Path
from pprint import pformat

import numpy as np
import pytest

from hybd import flowgraphs
from hybd.blocks import ArraySink, ArraySource, GNURadioSink, GNURadioSource, Throttle
from hybd.runtime import Block, Graph, RunError, Stream, Tag
from hybd.system import free_addresses

PYTHON = os.environ.get("GNURADIO_PYTHON", "/usr/bin/python3")
EXAMPLE = Path(__file__).parents[3] / "examples" / "gnuradio"
X = np.random.default_rng(0).normal(size=(20_000, 6)).astype(np.float32).view(np.complex64)
VALUES = [True, None, "née", -5, 2**40, 2**63, 0.25, 1 - 2j, [1, "a"], {"a": 1, "b": {"c": 2.0}}]
VALUES += [np.array([1, 2], dtype) for dtype in ("u1", "i2", "u4", "f4", "f8", "c8", "c16")]
VALUES += [[], [[], 1], np.array([], "f4"), "é" * 512]
TAGS = [Tag(911 * n, f"tag{n}", value) for n, value in enumerate(VALUES)]


@pytest.fixture(scope="module", autouse=True)
def _gnuradio():
    command = [PYTHON, "-c", "import gnuradio.zeromq"]
    if not shutil.which(PYTHON) or subprocess.run(command, capture_output=True).returncode:
        pytest.skip(f"needs GNU Radio under {PYTHON}")


@pytest.fixture
def addresses():
    return free_addresses(2)


@contextmanager
def gnuradio(script, *arguments):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([PYTHON, script, *map(str, arguments)], **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


class Tagger(Block):
    inputs, outputs = (Stream("in"),), (Stream("out"),)

    def work(self, x):
        for offset, key, value in TAGS:
            if (at := (offset - self.frame.offset) % len(X)) < len(x):
                self.tag(key, value, at)
        return x


def round_trip(addresses, pattern="push-pull", pass_tags=True, key="", source=None):
    """Send X through echo.py. Returns the sink, and the tags that GNU Radio saw.

    GNU Radio's PUB drops what it sends before a subscriber joins, so there X goes round and round.
    """
    common = {"pattern": pattern, "pass_tags": pass_tags, "key": key}
    back = common | {"width": 3, "frames": 20, "frame_length": 1000} | (source or {})
    graph, sink = Graph(), ArraySink()
    graph.connect(
        graph.add("data", ArraySource(data=X, frame_length=3000, repeat=pattern == "pub-sub")),
        graph.add("throttle", Throttle(rate=200_000)),
        graph.add("tagger", Tagger()),
        graph.add("out", GNURadioSink(address=addresses[0], **common)),
    )
    receiving = Graph()
    source = receiving.add("back", GNURadioSource(address=addresses[1], **back))
    receiving.connect(source, receiving.add("sink", sink))
    script = Path(__file__).with_name("echo.py")
    with gnuradio(script, *addresses, pattern, pass_tags, 3, key) as echo:
        assert echo.stdout.readline() == "ready\n"
        with receiving.start() as run, graph.start() as sending:
            run.wait()
            sending.stop()
        return sink, json.loads(echo.communicate()[0].splitlines()[-1])


@pytest.mark.parametrize("pass_tags", [True, False])
@pytest.mark.parametrize(
    ("pattern", "key"), [("push-pull", ""), ("req-rep", ""), ("pub-sub", ""), ("pub-sub", "rx")]
)
def test_samples_and_tags_go_out_and_come_back(addresses, pattern, key, pass_tags):
    sink, seen = round_trip(addresses, pattern, pass_tags, key)
    (missed,) = np.flatnonzero((sink.data[0] == 2 * X).all(axis=1))
    assert not missed or pattern == "pub-sub"
    assert (np.roll(sink.data, missed, axis=0) == 2 * X).all()
    if not pass_tags:
        assert not sink.tags and not seen
        return
    returned = [tag._replace(offset=int(tag.offset + missed) % len(X)) for tag in sink.tags]
    assert repr(sorted(tag for tag in returned if tag.offset != 9)) == repr(TAGS)
    assert {tag.key: repr(tag.value) for tag in returned if tag.offset == 9} == {
        "rx_time": "[7, 0.5]",
        "pair": "['freq', 2.5]",
        "vector": "[True, True]",
        "taps": repr(np.array([1 + 2j, 3], np.complex64)),
    }
    as_pmt = [tuple(value) if isinstance(value, list) and value else value for value in VALUES]
    expected = [[*tag[:2], pformat(value)] for tag, value in zip(TAGS, as_pmt, strict=True)]
    assert seen[: len(TAGS)] == expected


@pytest.mark.parametrize(
    ("pass_tags", "source", "cause"),
    [
        (True, {"pass_tags": False}, '"Pass Tags" on'),
        (False, {"pass_tags": True}, '"Pass Tags" off'),
        (True, {"width": 1, "frames": 60}, "item sizes differ.*items have 24 bytes"),
    ],
)
def test_mismatches_are_named(addresses, pass_tags, source, cause):
    with pytest.raises(RunError, match=cause):
        round_trip(addresses, pass_tags=pass_tags, source=source)


class Gate(ArraySink):
    """Holds the graph back until it is opened."""

    def __init__(self):
        super().__init__()
        self.opened = threading.Event()

    def work(self, x):
        self.opened.wait()
        super().work(x)


def test_nothing_is_lost_when_gnuradio_exits_while_the_queue_is_full(tmp_path_factory):
    address, items = f"ipc://{tmp_path_factory.mktemp('gr')}/s", 100 * 512
    options = {"pass_tags": True, "frames": 400, "frame_length": 128, "timeout_s": 10}
    graph, gate = Graph(), Gate()
    graph.connect(
        graph.add("source", GNURadioSource(address=address, **options)), graph.add("gate", gate)
    )
    with graph.start() as run:
        try:
            with gnuradio(Path(__file__).with_name("count.py"), address, items) as sender:
                assert sender.communicate()[0] == "sent\n"
        finally:
            gate.opened.set()
        run.wait()
    np.testing.assert_array_equal(gate.data[:, 0], np.arange(items))


def pdus_through_gnuradio(addresses, pattern, **source):
    """GNU Radio's PUB drops what it sends before a subscriber joins, so there X goes round."""
    common = {"pattern": pattern, "pdus": True}
    graph, receiving, sink = Graph(), Graph(), ArraySink()
    graph.connect(
        graph.add("data", ArraySource(data=X, frame_length=500, repeat=pattern == "pub-sub")),
        graph.add("throttle", Throttle(rate=100_000)),
        graph.add("tagger", Tagger()),
        graph.add("out", GNURadioSink(address=addresses[0], **common)),
    )
    back = GNURadioSource(address=addresses[1], **common | {"width": 3, "frames": 40} | source)
    receiving.connect(receiving.add("back", back), receiving.add("sink", sink))
    with gnuradio(Path(__file__).with_name("echo_pdus.py"), *addresses, pattern) as echo:
        assert echo.stdout.readline() == "ready\n"
        with receiving.start() as run, graph.start() as sending:
            run.wait()
            sending.stop()
    return sink


@pytest.mark.parametrize("pattern", ["push-pull", "req-rep", "pub-sub"])
def test_pdus_go_out_and_come_back(addresses, pattern):
    sink = pdus_through_gnuradio(addresses, pattern)
    (missed,) = np.flatnonzero((sink.data[0] == 2 * X).all(axis=1))
    assert not missed or pattern == "pub-sub"
    assert (np.roll(sink.data, missed, axis=0) == 2 * X).all()
    returned = [tag._replace(offset=int(tag.offset + missed) % len(X)) for tag in sink.tags]
    expected = [tag._replace(offset=tag.offset // 500 * 500) for tag in TAGS]
    expected += [Tag(offset, "samples", 1500) for offset in range(0, len(X), 500)]
    assert repr(sorted(returned)) == repr(sorted(expected))


def test_pdus_at_a_source_of_samples_are_named(addresses):
    with pytest.raises(RunError, match=r"sends PDUs.*pdus is false"):
        pdus_through_gnuradio(addresses, "push-pull", pdus=False, dtype="uint8", width=1)


def test_the_example_compiles_and_carries_the_downlink(addresses, tmp_path):
    command = [PYTHON, shutil.which("grcc"), "-o", tmp_path, EXAMPLE / "loop.grc"]
    subprocess.run(command, check=True, env=os.environ | {"HOME": str(tmp_path)})
    ports = {
        "blocks.to_gnuradio.address": addresses[0],
        "blocks.from_gnuradio.address": addresses[1],
    }
    example = flowgraphs.load(EXAMPLE / "loop.toml", ports | {"run.frames": 25})
    tables = {k: v for k, v in example.to_dict().items() if k not in ("blocks", "connections")}
    plain, errors = flowgraphs.Flowgraph(tables).run(), {}
    for noise in 0, 0.05:
        options = "--from-hybd", addresses[0], "--to-hybd", addresses[1], "--noise", noise
        with gnuradio(tmp_path / "loop.py", *options):
            errors[noise] = example.run().bit_errors
    assert 0 < plain.bit_errors == errors[0] < errors[0.05] / 1.2
