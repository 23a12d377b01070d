"""The blocks against plain sockets, which can misbehave on cue."""

import socket
import threading
from pathlib import Path

import numpy as np
import pytest
import zmq

from hybd.blocks import ArraySink, ArraySource, GNURadioSink, GNURadioSource
from hybd.formats.gnuradio import header, pmt
from hybd.runtime import Graph, RunError, Tag, run_block
from hybd.system import free_addresses

X = np.arange(600, dtype=np.float32).view(np.complex64).reshape(100, 3)
PATTERNS = ["push-pull", "pub-sub", "req-rep"]


@pytest.fixture
def address(tmp_path_factory):
    return f"ipc://{tmp_path_factory.mktemp('gr')}/s"


@pytest.fixture
def peer():
    context = zmq.Context()
    context.rcvtimeo = context.sndtimeo = 20_000
    kept = []
    yield lambda kind: kept.append(context.socket(kind)) or kept[-1]
    context.destroy(0)


def chain(source, sink, **options):
    graph = Graph(**options)
    graph.connect(graph.add("source", source), graph.add("sink", sink))
    return graph


def receive(peer, address, messages, **options):
    """Give a source these messages, and return the sink behind it."""
    publishing = options.get("pattern") == "pub-sub"
    sender = peer(zmq.XPUB if publishing else zmq.PUSH)
    sender.bind(address)
    source, sink = GNURadioSource(address=address, **{"width": 3} | options), ArraySink()
    with chain(source, sink).start() as run:
        if publishing:
            sender.recv()
        for message in messages:
            sender.send_multipart(message if isinstance(message, list) else [message])
        run.wait()
    return sink


def tagged(start, stop, *tags):
    return header.pack(start, tags) + X[start:stop].tobytes()


@pytest.mark.parametrize("pattern", PATTERNS)
@pytest.mark.parametrize("sink_binds", [True, False])
def test_a_sink_feeds_a_source_and_leaves_no_socket_file(address, pattern, sink_binds):
    common = {"address": address, "pattern": pattern, "pass_tags": True}
    sending = chain(ArraySource(data=X, frame_length=7), GNURadioSink(bind=sink_binds, **common))
    source = GNURadioSource(width=3, frames=20, frame_length=5, bind=not sink_binds, **common)
    with sending.start() as run:
        received = chain(source, ArraySink()).run().results["sink"]
        assert run.wait().results["sink"] == {"vectors": 100, "complete": True}
    assert (received == X).all()
    assert not Path(address.removeprefix("ipc://")).exists()


def test_messages_are_regrouped_with_their_tags_and_silence_ends_the_last_frame(peer, address):
    tags = Tag(10, "a", 1), Tag(49, "b", 2), Tag(50, "c", 3), Tag(99, "d", 4)
    messages = tagged(10, 11, tags[0]), tagged(11, 11), tagged(11, 100, *tags[1:])
    # Queued before the source starts, so that no pause of this thread can look like silence.
    sender = peer(zmq.PUSH)
    sender.connect(address)
    for message in messages:
        sender.send(message)
    options = {"pass_tags": True, "frame_length": 40, "end_after_silence_s": 0.5}
    outcome = run_block(GNURadioSource(address=address, bind=True, width=3, **options))
    assert [len(frame.data) for frame in outcome.frames["out"]] == [40, 40, 10]
    assert (outcome["out"] == X[10:]).all()
    assert outcome.tags("out") == [tag._replace(offset=tag.offset - 10) for tag in tags]


@pytest.mark.parametrize(
    ("messages", "options", "cause"),
    [
        ([tagged(0, 10)], {"pass_tags": False}, '"Pass Tags" on, but pass_tags is false'),
        ([X.tobytes()], {}, '"Pass Tags" off, but pass_tags is true'),
        ([tagged(0, 10)], {"width": 4}, "item sizes differ.* 32 bytes.* 240 bytes of samples"),
        ([tagged(0, 10), tagged(10, 20)], {"width": 1}, "GNU Radio's items have 24 bytes"),
        ([tagged(0, 10), tagged(10, 20)], {"width": 6}, "GNU Radio's items have 24 bytes"),
        ([tagged(0, 10, Tag(9, "a", 1))], {"width": 6}, "item sizes differ.* a tag lies beyond"),
        ([tagged(0, 5), tagged(5, 10), tagged(15, 20)], {}, "5 vectors before .* 15 were lost"),
        ([tagged(5, 10), tagged(0, 5)], {}, "went back from item 5 to 0"),
        ([tagged(0, 0, Tag(0, "a", 1))[:-3]], {}, "tag header cannot be read"),
        ([[b"rx", tagged(0, 5)]], {"pattern": "pub-sub"}, "\"Filter Key\" is 'rx', but key is ''"),
        ([[b"channel1", X.tobytes()]], {"pattern": "pub-sub", "pass_tags": False}, "'channel1'"),
        ([[header.pack(0, []), X.tobytes()]], {"pass_tags": False}, '"Pass Tags" on'),
        ([pmt.pack_pdu({}, X)], {}, "sends PDUs.*pdus is false"),
        ([X.tobytes()], {"pdus": True}, "no PDU.*set pdus = false"),
        ([pmt.serialize({"freq": 1e9})], {"pdus": True}, "no PDU: it is {'freq'"),
        ([pmt.pack_pdu({}, X.real)], {"pdus": True}, "holds float32, but dtype is complex64"),
        ([pmt.pack_pdu({}, X[:, 0])], {"pdus": True}, "100 samples.*width = 3"),
    ],
)
def test_mismatches_and_losses_are_named(peer, address, messages, options, cause):
    with pytest.raises(RunError, match=cause):
        receive(peer, address, messages, **{"pass_tags": True} | options)


@pytest.mark.parametrize(("pattern", "key"), [("push-pull", ""), ("pub-sub", ""), ("pub-sub", "k")])
@pytest.mark.parametrize("pass_tags", [True, False])
def test_a_message_may_come_in_parts(peer, address, pattern, key, pass_tags):
    tags = [Tag(70, "a", 1)] * pass_tags
    parts = [header.pack(0, tags)] * pass_tags + [X[:60].tobytes(), X[60:].tobytes()]
    options = {"pattern": pattern, "key": key, "pass_tags": pass_tags, "frame_length": 100}
    sink = receive(peer, address, [[key.encode()] * bool(key) + parts], frames=1, **options)
    assert (sink.data == X).all()
    assert sink.tags == tags


def test_each_pdu_is_a_frame_and_an_empty_one_leaves_its_metadata(peer, address):
    as_in_3_8 = bytes.fromhex("07" + "0707" + "02000163" + "00" + "06") + pmt.serialize(X[7:])
    pdus = [pmt.pack_pdu({"a": 1}, X[:7]), pmt.pack_pdu({"b": 2}, X[:0]), as_in_3_8]
    sink = receive(peer, address, pdus, pdus=True, frames=2)
    assert (sink.data == X).all()
    assert sink.tags == [Tag(0, "a", 1), Tag(7, "b", 2), Tag(7, "c", True)]


@pytest.mark.parametrize("bind", [True, False])
def test_a_sender_that_leaves_while_the_queue_is_full_loses_nothing(address, bind):
    messages = np.arange(900 * 512, dtype=np.complex64).reshape(900, 512)
    source = GNURadioSource(address=address, bind=bind, frames=900, frame_length=512, timeout_s=10)
    sent, work = threading.Event(), source.work
    source.work = lambda: sent.wait() and work()
    with chain(source, ArraySink()).start() as run:
        with zmq.Context() as context, context.socket(zmq.PUSH) as sender:
            (sender.connect if bind else sender.bind)(address)
            for message in messages:
                sender.send(message)
        sent.set()
        assert (run.wait().results["sink"].ravel() == messages.ravel()).all()


def test_a_source_far_behind_holds_the_sender_back_and_warns_if_that_leaves(peer, address):
    source = GNURadioSource(address=address, frame_length=2**16, end_after_silence_s=0.5)
    done, work = threading.Event(), source.work
    source.work = lambda: done.wait() and work()
    sender = peer(zmq.PUSH)
    sender.sndhwm, sender.sndtimeo = 1, 500
    sender.bind(address)
    with pytest.warns(UserWarning, match="far behind"), chain(source, ArraySink()).start() as run:
        try:
            assert sender.poll(20_000, zmq.POLLOUT)
            with pytest.raises(zmq.Again):
                for _ in range(1000):
                    sender.send(bytes(2**16))
            sender.close(0)
            assert source._relay.left_early.wait(20)
        finally:
            done.set()
        run.wait()


@pytest.mark.parametrize("transport", ["ipc", "tcp"])
def test_a_sink_stays_until_a_slow_peer_has_all(peer, address, transport):
    address = address if transport == "ipc" else free_addresses(1)[0]
    reader, data = peer(zmq.PULL), np.arange(2**14, dtype=np.float32)
    reader.rcvhwm, reader.rcvbuf = 1, 4096
    reader.connect(address)
    with chain(
        ArraySource(data=data, frame_length=256), GNURadioSink(address=address)
    ).start() as run:
        assert not run.done(0.3)
        assert b"".join(reader.recv() for _ in range(64)) == data.tobytes()
        assert run.wait().results["sink"]["complete"]


def test_the_sample_rate_and_carrier_come_in_as_keys_and_leave_as_tags(peer, address):
    reader, sender = peer(zmq.PULL), peer(zmq.PUSH)
    reader.connect(address)
    sender.bind(f"{address}-in")
    options = {"sample_rate": 2e6, "frequency": 9e8, "frames": 2, "frame_length": 50, "width": 3}
    source = GNURadioSource(address=f"{address}-in", **options)
    with chain(source, GNURadioSink(address=address, pass_tags=True)).start() as run:
        sender.send(X.tobytes())
        tags = [header.unpack(reader.recv())[1] for _ in range(2)]
        run.wait()
    assert tags == [[(0, "rx_rate", 2e6), (0, "rx_freq", 9e8)], []]


def test_an_allowed_gap_is_tagged(peer, address):
    options = {"pattern": "pub-sub", "pass_tags": True, "frames": 1, "frame_length": 10}
    sink = receive(peer, address, [tagged(0, 5), tagged(10, 15)], allow_gaps=True, **options)
    assert sink.tags == [Tag(5, "gap", 5)]


def test_a_subscriber_with_another_key_is_named(peer, address):
    subscriber = peer(zmq.SUB)
    subscriber.subscribe("rx")
    subscriber.connect(address)
    sink = GNURadioSink(address=address, pattern="pub-sub", key="tx")
    with pytest.raises(RunError, match="\"Filter Key\" is 'rx', but key is 'tx'"):
        chain(ArraySource(data=X), sink).run()


def test_a_slow_subscriber_loses_nothing(peer, address):
    subscriber, data = peer(zmq.SUB), np.arange(2**21, dtype=np.float32)
    subscriber.rcvhwm = 1
    subscriber.subscribe("")
    subscriber.connect(address)
    sink = GNURadioSink(address=address, pattern="pub-sub")
    with chain(ArraySource(data=data, frame_length=2**14), sink).start() as run:
        assert not run.done(0.3)
        assert b"".join(subscriber.recv() for _ in range(128)) == data.tobytes()


@pytest.mark.parametrize("pattern", PATTERNS)
@pytest.mark.parametrize("bind", [True, False])
def test_a_peer_that_never_comes_is_named(address, pattern, bind):
    options = {"address": address, "pattern": pattern, "bind": bind, "timeout_s": 0.1}
    with pytest.raises(RunError, match=r"timeout_s = 0.1: no ZMQ \w+ Source"):
        chain(ArraySource(data=X), GNURadioSink(**options)).run()
    with pytest.raises(RunError, match=r"timeout_s = 0.1: no ZMQ \w+ Sink"):
        chain(GNURadioSource(**options), ArraySink()).run()


def test_the_wrong_pattern_is_named(peer, address):
    peer(zmq.PUB).bind(address)
    with pytest.raises(RunError, match='not a ZMQ PUSH Sink, which pattern = "push-pull" needs'):
        chain(GNURadioSource(address=address, timeout_s=0.5), ArraySink()).run()


@pytest.mark.parametrize("pattern", PATTERNS)
def test_stopping_does_not_wait_for_an_absent_peer(address, pattern):
    options = {"address": address, "pattern": pattern, "timeout_s": 0}
    with chain(GNURadioSource(**options), ArraySink()).start() as run:
        run.stop()
        assert not run.wait().results["sink"].size
    with chain(ArraySource(data=X, repeat=True), GNURadioSink(**options)).start() as run:
        while not run.status()["source"].frames:
            run.done(0.01)
        run.stop()
        assert run.wait().results["sink"] == {"vectors": 0, "complete": False}


def test_a_stopped_run_still_delivers_to_a_peer_that_reads(peer, address):
    reader = peer(zmq.PULL)
    reader.connect(address)
    with chain(ArraySource(data=X, repeat=True), GNURadioSink(address=address)).start() as run:
        received = len(reader.recv())
        run.stop()
        while not run.done():
            received += len(reader.recv()) if reader.poll(10) else 0
        report = run.wait()
    assert report.results["sink"] == {"vectors": report.blocks["source"].vectors, "complete": True}
    while received < 24 * report.blocks["source"].vectors:
        received += len(reader.recv())


def test_a_file_at_the_address_is_kept(address):
    path = Path(address.removeprefix("ipc://"))
    path.write_text("notes")
    with pytest.raises(ValueError, match="would replace the file"):
        chain(ArraySource(data=X), GNURadioSink(address=address)).run()
    assert path.read_text() == "notes"


def test_a_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        sink = GNURadioSink(address=f"tcp://127.0.0.1:{taken.getsockname()[1]}")
        with pytest.raises(RunError, match="the port is in use"):
            chain(ArraySource(data=X), sink).run()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"address": "tcp://*:5610", "bind": True}, "beyond loopback.*insecure = true"),
        ({"address": "127.0.0.1:5610"}, "not an address"),
        ({"address": "tcp://127.0.0.1:*"}, "needs a port"),
        ({"key": "rx"}, 'needs pattern = "pub-sub"'),
        ({"key": "rx", "pattern": "pub-sub", "pdus": True}, "have no key"),
        ({"dtype": "complex"}, "cannot carry complex"),
        ({"allow_gaps": True}, "allow_gaps needs"),
        ({"end_after_silence_s": 60}, "less than timeout_s"),
        ({"width": 2**20}, "over 256 MiB"),
    ],
)
def test_bad_parameters_are_refused_before_any_socket_opens(options, cause):
    with pytest.raises(ValueError, match=cause):
        GNURadioSource(**{"address": "tcp://127.0.0.1:5610"} | options)


def test_the_opt_out_is_accepted():
    assert GNURadioSink(address="tcp://*:5610", insecure=True).bind
