"""Nodes on loopback, each on a thread of this process."""

import socket
import stat
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pytest
import zmq
from sample_blocks import Count, Mishap, scale
from waiting import until

from hybd import blocks
from hybd.runtime import Graph, GraphError, Node, RunError, Security
from hybd.runtime.cluster.control import ControlServer, request
from hybd.runtime.launch.placement import assign
from hybd.runtime.transport.security import Sockets, make_keys
from hybd.system import free_addresses


def build(middle=None, frames=30, seed=0):
    graph = Graph(seed=seed)
    graph.connect(Count(frames=frames), graph.add("middle", middle or scale()), blocks.ArraySink())
    return graph


@pytest.fixture
def nodes():
    first, second = free_addresses(2)
    return {"a": Node(first, ["test_count", "middle"]), "b": Node(second, ["*"])}


def run_both(nodes, graphs, security=(None, None), **options):
    with ThreadPoolExecutor() as pool:
        return [
            pool.submit(graph.run, nodes=nodes, node=name, security=own, **options)
            for name, graph, own in zip(nodes, graphs, security, strict=True)
        ]


def keyed(folder, *names):
    for name in names:
        make_keys(folder, name)
    return Security(folder)


@pytest.mark.parametrize("curve", [False, True])
def test_every_node_gets_the_whole_result(nodes, tmp_path, curve):
    security = keyed(tmp_path, "a", "b") if curve else None
    for run in run_both(nodes, [build(), build()], [security] * 2):
        np.testing.assert_array_equal(run.result().results["array_sink"].ravel(), np.arange(480))


@pytest.mark.parametrize(
    ("other", "difference"),
    [({"middle": scale(factor=2)}, "block 'middle'"), ({"seed": 1}, "the seed")],
)
def test_nodes_with_different_flowgraphs_refuse_each_other(nodes, other, difference):
    for run in run_both(nodes, [build(), build(**other)]):
        with pytest.raises(RunError, match=f"different flowgraphs: they differ in {difference}"):
            run.result()


def test_a_failure_is_named_on_every_node(nodes):
    for run in run_both(nodes, [build(Mishap(what="raise")) for _ in nodes]):
        with pytest.raises(RunError, match="block 'middle' failed: ZeroDivisionError"):
            run.result()


def test_a_peer_that_never_comes_is_named(nodes):
    with pytest.raises(RunError, match=f"node 'b' did not come at {nodes['b'].address} within 0.3"):
        build().run(nodes=nodes, node="a", connect_timeout=0.3)


def test_a_port_in_use_is_named(nodes):
    port = int(nodes["a"].address.rpartition(":")[2])
    with (
        socket.create_server(("127.0.0.1", port)),
        pytest.raises(GraphError, match=f"{port}: the port is in use"),
    ):
        build().run(nodes=nodes, node="a")


def test_a_change_and_a_stop_reach_the_other_node(nodes):
    graphs = [build(frames=0), build(frames=0)]
    with ThreadPoolExecutor() as pool:
        a, b = pool.map(lambda graph, name: graph.start(nodes=nodes, node=name), graphs, nodes)
    with a, b:
        with pytest.raises(GraphError, match="only the first node"):
            b.change({"middle.factor": 0})
        a.change({"middle.factor": 0})
        until(lambda: graphs[1].blocks["array_sink"].tags)
        b.stop()
        assert a.wait().results["array_sink"][-1] == 0


def test_a_node_whose_key_is_not_listed_is_refused(nodes, tmp_path):
    ours, theirs = keyed(tmp_path / "ours", "a", "b"), keyed(tmp_path / "theirs", "b")
    (theirs.keys / "a.key").write_bytes((ours.keys / "a.key").read_bytes())
    graphs = [build(), build()]
    a, b = run_both(nodes, graphs, [ours, theirs], connect_timeout=3)
    with pytest.raises(RunError, match="node 'a' does not list the key of 'b'"):
        b.result()
    with pytest.raises(RunError, match=r"node 'b' did not come .*keys"):
        a.result()
    assert not hasattr(graphs[1].blocks["array_sink"], "tags")  # it never started


def test_a_peer_without_a_listed_key_gets_nothing(tmp_path):
    ours, theirs = keyed(tmp_path / "ours", "control"), keyed(tmp_path / "theirs", "guest")
    (theirs.keys / "control.key").write_bytes((ours.keys / "control.key").read_bytes())
    server, asked = ControlServer("tcp://127.0.0.1:*", ours), []
    server.serve({"status": asked.append})
    for stranger in (Sockets(), Sockets(theirs, "guest")):
        client = stranger.socket(zmq.REQ)
        refusals = stranger.monitor(client, zmq.EVENT_DISCONNECTED)
        stranger.connect(client, server.address, "control")
        with suppress(zmq.Again):  # if it has been refused already, it has nowhere to send
            client.send(b"\x93\x01\xa6status\x01", zmq.DONTWAIT)
        assert refusals.poll(30_000)
        assert not client.poll(0)
        stranger.close()
    request(server.address, "status", 2, security=ours)
    server.close()
    assert asked == [2]


def test_binding_beyond_loopback_needs_keys_or_an_opt_out():
    sockets = Sockets()
    for address in ("tcp://*:5600", "tcp://0.0.0.0:5600", "tcp://[::]:5600"):
        with pytest.raises(GraphError, match="beyond loopback, so it needs keys"):
            sockets.bind(sockets.socket(zmq.PULL), address)
    sockets.close()


def test_a_secret_key_is_private_and_never_overwritten(tmp_path):
    _, secret = make_keys(tmp_path, "bs")
    assert stat.S_IMODE(secret.stat().st_mode) == 0o600
    with pytest.raises(GraphError, match="already has a key"):
        make_keys(tmp_path, "bs")
    with pytest.raises(GraphError, match="cannot name a key"):
        make_keys(tmp_path, "../bs")


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        (["midle"], ["*"], "did you mean middle"),
        (["middle"], ["test_*"], "no node lists the block 'array_sink'"),
        (["middle"], ["middle", "*"], "both list 'middle'"),
    ],
)
def test_every_block_needs_exactly_one_node(first, second, message):
    nodes = {"a": Node("tcp://127.0.0.1:1", first), "b": Node("tcp://127.0.0.1:2", second)}
    with pytest.raises(GraphError, match=message):
        assign(build().blocks, nodes)
