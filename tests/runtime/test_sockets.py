"""What binding may replace, and whom keys admit."""

import socket
import threading

import numpy as np
import pytest
import zmq

from hybd.hw.server import DeviceServer
from hybd.runtime import GraphError, RunError, Security
from hybd.runtime.cluster.control import ControlServer, request
from hybd.runtime.transport import wire
from hybd.runtime.transport.authenticator import Authenticator
from hybd.runtime.transport.security import Sockets, make_keys


@pytest.fixture
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("s") / "notes.txt"


@pytest.fixture
def serve():
    servers = []

    def start(address, security=None):
        servers.append(ControlServer(address, security))
        servers[-1].serve({"status": lambda _: "here"})
        return servers[-1].address

    yield start
    for server in servers:
        server.close()


def test_a_file_is_not_replaced_by_a_socket(path, serve):
    path.write_text("mine")
    (link := path.with_name("link")).symlink_to("nowhere")
    for taken in (path, link):
        with pytest.raises(GraphError, match="would replace the file"):
            serve(f"ipc://{taken}")
    assert (path.read_text(), link.is_symlink()) == ("mine", True)


def test_a_dead_servers_path_is_taken_over_but_not_a_live_ones(path, serve):
    with socket.socket(socket.AF_UNIX) as dead:
        dead.bind(str(path))
    address = serve(f"ipc://{path}")
    with pytest.raises(GraphError, match="it is in use"):
        serve(address)
    assert request(address, "status") == "here"


def test_a_server_takes_its_socket_file_with_it(path):
    ControlServer(f"ipc://{path}").close()
    assert not path.exists()


def test_a_paths_length_is_counted_in_bytes(serve):
    with pytest.raises(GraphError, match="the path has 120 bytes"):
        serve("ipc://" + "研" * 40)


@pytest.mark.parametrize("address", ["ipc://{}", "tcp://127.0.0.1:*"])
def test_keys_hold_on_any_transport_and_in_any_folder(path, serve, address):
    make_keys(keys := path.with_name("lab [2026]"), "control")
    address = serve(address.format(path), Security(keys))
    with pytest.raises(RunError, match="no run answered"):
        request(address, "status", timeout=0.3)
    assert request(address, "status", security=Security(keys), timeout=60) == "here"


def test_a_server_whose_keys_cannot_be_checked_does_not_start(tmp_path, monkeypatch):
    def refuse(_):
        raise RuntimeError("can't start new thread")

    make_keys(tmp_path, "testbed")
    monkeypatch.setattr(threading.Thread, "start", refuse)
    with pytest.raises(RunError, match="the thread that checks keys cannot start"):
        DeviceServer("ideal", "tcp://127.0.0.1:*", Security(tmp_path))


def test_a_server_that_can_no_longer_check_keys_says_so_and_admits_nobody(tmp_path, monkeypatch):
    monkeypatch.setattr(Authenticator, "_answer", lambda *_: 1 / 0)
    make_keys(tmp_path, "testbed")
    server = DeviceServer("ideal", "tcp://127.0.0.1:*", Security(tmp_path))
    clients = Sockets(Security(tmp_path), "testbed")
    clients.connect(clients.socket(zmq.DEALER), server.address, "testbed")
    with pytest.raises(RunError, match=r"checking keys failed: ZeroDivisionError"):
        server.serve()
    clients.close()

    make_keys(tmp_path, "control")
    control = ControlServer("tcp://127.0.0.1:*", Security(tmp_path))
    control.serve({"status": lambda _: "here"})
    with pytest.warns(UserWarning, match="nobody can connect"):
        for _ in range(2):
            with pytest.raises(RunError, match="no run answered"):
                request(control.address, "status", security=Security(tmp_path), timeout=0.3)
        control._thread.join()
    control.close()


def test_a_damaged_key_is_named(tmp_path, serve):
    make_keys(tmp_path, "control")
    (tmp_path / "guest.key").write_text("")
    with pytest.raises(GraphError, match=r"guest\.key does not hold a CURVE key"):
        serve("tcp://127.0.0.1:*", Security(tmp_path))


def test_a_message_at_the_limit_crosses_an_encrypted_edge(tmp_path):
    make_keys(tmp_path, "a")
    sockets = Sockets(Security(tmp_path), "a")
    pull, push = sockets.socket(zmq.PULL, rcvtimeo=100_000), sockets.socket(zmq.PUSH)
    sockets.connect(push, sockets.bind(pull, "tcp://127.0.0.1:*"), "a")
    push.send(np.zeros(wire.MAX_BYTES, np.uint8), copy=False)
    assert len(pull.recv(copy=False)) == wire.MAX_BYTES
    sockets.close()
