import numpy as np
import pytest

from hybd.runtime import Frame, RunError, Tag
from hybd.runtime.authoring.ports import Format
from hybd.runtime.planning.plan import Connection, Edge
from hybd.runtime.stream.frames import Stamped
from hybd.runtime.transport import wire
from hybd.runtime.transport.edges import Outlet, Receiver, Sender
from hybd.runtime.transport.security import Sockets

EDGE = Edge(Connection("a", "out", "b", "in"), Format(2, "complex64"), lossy=False)
FRAME = Frame(np.ones((4, 2), np.complex64))


@pytest.fixture(params=["inproc://edge", "ipc://{}/edge", "tcp://127.0.0.1:*"])
def edge(request, tmp_path_factory):
    sockets = Sockets()
    receiver = Receiver(EDGE, sockets, 4, lambda: False)
    outlet = Outlet("a.out", lambda: False)
    outlet.senders.append(Sender(EDGE, sockets, 4))
    address = sockets.bind(receiver.socket, request.param.format(tmp_path_factory.mktemp("s")))
    sockets.connect(outlet.senders[0].socket, address)
    outlet.put(wire.Signal.HELLO)
    assert receiver.get() is wire.Signal.HELLO
    yield outlet, receiver, address
    sockets.close()


def test_a_large_buffer_is_shared_between_threads_and_equal_elsewhere(edge):
    outlet, receiver, address = edge
    data = np.arange(2**16, dtype=np.complex64).reshape(-1, 2)
    outlet.put(Frame(data))
    received = receiver.get().data
    np.testing.assert_array_equal(received, data)
    assert np.shares_memory(received, data) == address.startswith("inproc")
    assert not received.flags.writeable


def test_frames_with_and_without_tags_mix_with_no_setting_to_agree_on(edge):
    outlet, receiver, _ = edge
    for tags in ((), (Tag(2, "burst", {"id": 1}),), ()):
        outlet.put(Frame(FRAME.data, tags=tags))
        frame = receiver.get()
        assert (frame.tags, frame.data.shape) == (tags, (4, 2))


def test_a_gap_is_an_error(edge):
    outlet, receiver, _ = edge
    outlet.senders[0].sequence += 1
    outlet.put(FRAME)
    with pytest.raises(RunError, match=r"a\.out -> b\.in .* number 1 was due, but 2 came"):
        receiver.get()


@pytest.mark.parametrize(
    ("item", "message"),
    [
        (Frame(np.ones((4, 3), np.complex64)), "holds 3 × complex64, not 2 × complex64"),
        (Frame(np.ones((4, 2))), "holds 2 × float64"),
        (Stamped({}), "holds a message"),
        (wire.Signal.HELLO, "one greeting"),
    ],
)
def test_the_wrong_cargo_is_named(edge, item, message):
    outlet, receiver, _ = edge
    outlet.put(item)
    with pytest.raises(RunError, match=message):
        receiver.get()


@pytest.mark.parametrize("parts", [[b"x"], [b"x", b"y"], [b"x", b"y", b"z"]])
def test_a_foreign_message_is_refused(edge, parts):
    outlet, receiver, _ = edge
    outlet.senders[0].socket.send_multipart(parts)
    with pytest.raises(RunError, match="refused a frame"):
        receiver.get()
