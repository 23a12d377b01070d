"""Real faults in real processes."""

import os
import signal
import tempfile

import psutil
import pytest
from sample_blocks import Count, Mishap, scale
from waiting import gone, until

from hybd import blocks
from hybd.runtime import Graph, RunError

ENDLESS = ("run", "three-nodes", "--set", "run.frames=0", "--set", "run.placement=processes")


@pytest.fixture
def scratch(monkeypatch):
    """Where socket files go."""
    with tempfile.TemporaryDirectory() as folder:
        monkeypatch.setenv("TMPDIR", folder)
        monkeypatch.setattr(tempfile, "tempdir", folder)
        yield folder


def with_mishap(what):
    graph, sink = Graph(), blocks.ArraySink()
    graph.connect(Count(frames=20), Mishap(what=what), scale(), sink)
    return graph, sink


@pytest.mark.parametrize(
    ("what", "fate"), [("kill", "was killed by SIGKILL"), ("freeze", "is gone, frozen or cut off")]
)
def test_a_dead_worker_is_named_and_nothing_is_left(scratch, what, fate):
    before = psutil.Process().children()
    graph, _ = with_mishap(what)
    with pytest.raises(RunError, match=f"process 'worker1' {fate}; it ran test_count, test_mishap"):
        graph.run(placement="processes", processes=2, timeout=2)
    assert psutil.Process().children() == before
    assert not os.listdir(scratch)


def test_a_block_that_holds_the_gil_past_the_timeout_is_not_taken_for_dead():
    graph, sink = with_mishap("hog")
    graph.run(placement="processes", processes=2, timeout=2)
    assert len(sink.data) == 320


@pytest.mark.parametrize("when", ["starting", "running"])
def test_workers_end_when_their_parent_is_killed(hybd, scratch, when):
    parent = hybd.start(*ENDLESS, "--control", "tcp://127.0.0.1:*")
    workers = until(psutil.Process(parent.pid).children)
    if when == "running":
        assert parent.stderr.readline().startswith("control:")
    parent.kill()
    until(lambda: all(map(gone, workers)), seconds=20)
    assert not os.listdir(scratch)


def test_a_killed_worker_gives_exit_status_1(hybd):
    parent = hybd.start(*ENDLESS, "--control", "tcp://127.0.0.1:*")
    parent.stderr.readline()
    psutil.Process(parent.pid).children()[0].send_signal(signal.SIGKILL)
    assert parent.wait() == 1
    assert "error: process 'worker1' was killed by SIGKILL; it ran" in parent.stderr.read()
