"""A payload's output gets its name only when it is whole, on every kind of link."""

import os
from concurrent.futures import Future
from contextlib import closing

import numpy as np
import pytest

from hybd import blocks, flowgraphs
from hybd.blocks.bits.payload import PayloadReader
from hybd.runtime import Block, Graph, RunError, Stream, run_block

SMALL = {"link.users": 2, "link.bs_antennas": 16, "link.ms_antennas": 4, "link.snr_db": 35.0}
SMALL |= {"link.streams": 1, "link.ms_chains": 1}
CARRIER, BAND = {"run.frame_length": 256}, {"ofdm.resource_blocks": 2, "channel.model": "cdl-c"}
LINKS = {
    "uncoded": CARRIER,
    "coded": CARRIER | {"coding.mcs": 6},
    "ofdm": BAND,
    "coded ofdm": BAND | {"coding.mcs": 6},
    "bursts": CARRIER | {"sync.preamble": 128},
    "trained": CARRIER | {"link.csi": "trained"},
}
every_link = pytest.mark.parametrize("kind", LINKS)
both_sinks = pytest.mark.parametrize("kind", ["uncoded", "coded"])


class Meddler(Block, name="payload_meddler"):
    """Passes the merged streams on, and calls ``act`` at its third frame."""

    inputs, outputs, act = (Stream("in"),), (Stream("out"),), None

    def start(self):
        self._frames = 0

    def work(self, x):
        self._frames += 1
        if self._frames == 3:
            Meddler.act(self)
        return x


@pytest.fixture
def files(tmp_path):
    """A payload that is far longer than the queues hold, and an earlier output."""
    sent, got = tmp_path / "sent", tmp_path / "got"
    sent.write_bytes(np.random.default_rng(0).bytes(200_000))
    got.write_bytes(b"precious")
    yield sent, got
    assert sorted(tmp_path.iterdir()) == [got, sent]


def link(kind, sent, got, keys=None):
    payload = {"payload.file": sent, "payload.output": got, "payload.force": True}
    return flowgraphs.load("downlink", SMALL | LINKS[kind] | payload | (keys or {}))


@pytest.fixture
def meddled(files, monkeypatch):
    def build(kind, act):
        monkeypatch.setattr(Meddler, "act", act)
        wires = ["merge -> meddler -> sink"] + ["meddler -> demapper"] * kind.startswith("coded")
        return link(kind, *files, {"blocks.meddler.type": "payload_meddler", "connections": wires})

    return build


@every_link
def test_a_whole_payload_replaces_the_earlier_output(kind, files):
    sent, got = files
    os.truncate(sent, 1001)
    link(kind, sent, got).run()
    assert got.read_bytes() == sent.read_bytes()


@every_link
def test_a_payload_that_shrinks_fails_the_run_and_spares_the_output(kind, files, meddled):
    sent, got = files
    with pytest.raises(RunError, match="sent shrank from 200,000 to 100 bytes"):
        meddled(kind, lambda _: os.truncate(sent, 100)).run()
    assert got.read_bytes() == b"precious"


@both_sinks
def test_a_failure_in_another_block_spares_the_output(kind, files, meddled):
    with pytest.raises(RunError, match="'meddler' failed"):
        meddled(kind, lambda _: 1 / 0).run()
    assert files[1].read_bytes() == b"precious"


@every_link
def test_a_stream_that_ends_early_spares_the_output(kind, files, meddled):
    with pytest.raises(RunError, match="got is still the earlier file: the run ended when"):
        meddled(kind, Block.end).run()
    assert files[1].read_bytes() == b"precious"


@both_sinks
def test_a_stream_that_ends_early_writes_no_output(kind, files, meddled):
    files[1].unlink()
    with pytest.warns(UserWarning) as said:
        meddled(kind, Block.end).run()
    assert any("got was not written: the run ended when" in str(each.message) for each in said)
    files[1].touch(exist_ok=False)


@both_sinks
def test_a_stopped_run_spares_the_output(kind, files, meddled):
    started = Future()
    flowgraph = meddled(kind, lambda block: (started.result().stop(), block.sleep(60)))
    with pytest.warns(UserWarning) as said, flowgraph.start() as run:
        started.set_result(run)
        assert run.wait().report.stopped
    assert any("got was not written" in str(each.message) for each in said)
    assert files[1].read_bytes() == b"precious"


def test_a_block_that_awaits_its_retransmission_is_not_yet_lost(files, meddled):
    sent, got = files
    os.truncate(sent, 20)
    with pytest.raises(RunError, match="ended when 0 of 20 bytes"):
        meddled("coded", Block.end).set({"link.snr_db": -8.0}).run()
    assert got.read_bytes() == b"precious"


def test_a_payload_that_is_rewritten_draws_a_warning(files):
    said = []
    with closing(PayloadReader(files[0], said.append)) as reader:
        assert (len(reader.read(199_990, 50)), said) == (10, [])
        os.utime(files[0], (0, 0))
        reader.read(0, 1)
    assert "sent changed while it was being sent" in said[0]


def test_a_sink_that_gets_no_payload_spares_its_file(files):
    random = run_block(blocks.SymbolSource(frames=1))
    with pytest.raises((RunError, OSError), match="earlier file: no payload arrived"):
        run_block(blocks.RateSink(file=files[1], force=True), random["out"], random["reference"])
    assert files[1].read_bytes() == b"precious"


@pytest.mark.parametrize("alias", [os.link, os.symlink])
def test_the_output_cannot_be_the_input_under_another_name(alias, files):
    sent, got = files
    got.unlink()
    alias(sent, got)
    with pytest.raises(ValueError, match=r"would overwrite payload\.file"):
        link("uncoded", sent, got).run()


def test_listed_blocks_may_write_over_the_file_that_they_send(files):
    before, graph = files[0].read_bytes(), Graph()
    source = blocks.SymbolSource(file=files[0], modulation="256qam")
    sink = blocks.RateSink(file=files[0], modulation="256qam", force=True)
    graph.connect((source, "out"), (sink, "in"))
    graph.connect((source, "reference"), (sink, "reference"))
    graph.run()
    assert files[0].read_bytes() == before


def test_a_pipe_is_refused_where_it_cannot_serve(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    for block in blocks.SymbolSource(file=pipe), blocks.BlerSink(file=pipe, force=True):
        with pytest.raises(ValueError, match="pipe must be a plain file"):
            block.preflight()


def test_no_output_replaces_another_file_of_the_run(hybd):
    (sent := hybd.folder / "sent.png").write_bytes(b"a picture")
    np.save(channel := hybd.folder / "H.npy", np.ones((1, 1, 4), complex))
    keys = {"payload.file": sent, "payload.output": channel, "channel.file": channel}
    with pytest.raises(ValueError, match=r"payload\.output would overwrite channel\.file"):
        flowgraphs.load("downlink", keys | {"link.streams": 1, "payload.force": True})
    said = hybd("run", "downlink", "--set=payload.file=sent.png", "--plot=sent.png", status=2)
    assert "--plot would overwrite payload.file" in said.stderr
