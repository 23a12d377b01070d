"""The scope's server: who it answers, what it tells, and that watching changes nothing."""

import base64
import http.client
import json
import socket
import threading
from contextlib import contextmanager
from urllib.parse import urlsplit

import numpy as np
import pytest
from waiting import until

from hybd import flowgraphs
from hybd.cli.scope import Scope, link, monitor
from hybd.mimo.arrays import steering
from hybd.mimo.phases import phase_weights
from hybd.system import free_addresses

SMALL = {
    "link.users": 3,
    "link.bs_antennas": 32,
    "link.ms_antennas": 4,
    "channel.coherence_frames": 0,
    "run.frames": 0,
    "run.frame_length": 512,
}
JSON = {"Content-Type": "application/json"}


class Client:
    def __init__(self, address):
        self.address = urlsplit(address)

    def open(self, resource, body=None, headers=None, prefix=None):
        connection = http.client.HTTPConnection(self.address.hostname, self.address.port)
        path = (self.address.path if prefix is None else prefix) + resource
        headers = {"Connection": "close", **JSON, **(headers or {})}
        connection.request("GET" if body is None else "POST", path, body, headers)
        return connection.getresponse()

    def __call__(self, resource, body=None):
        with self.open(resource, None if body is None else json.dumps(body)) as response:
            assert response.status == 200, response.read()
            return json.load(response)

    def state_with(self, key):
        return until(lambda: key in (state := self("state")) and state)


@contextmanager
def watching(overrides=None, name="downlink"):
    with Scope() as scope, flowgraphs.load(name, SMALL | (overrides or {})).start() as run:
        yield run, Client(scope.show(run, name))


@pytest.fixture
def eager(monkeypatch):
    """Every request takes a new reading."""
    monkeypatch.setattr(monitor, "_SHORTEST_INTERVAL", 0)
    monkeypatch.setattr(monitor, "_CPU_SHARE", np.inf)


def unpack(packed, dtype):
    return np.frombuffer(base64.b64decode(packed["data"]), dtype).reshape(packed["shape"])


def test_only_the_scopes_own_page_is_answered():
    with watching() as (run, client):
        port, change = client.address.port, '{"link.snr_db": 9}'
        strangers = [
            {"prefix": "/"},
            {"prefix": f"/{'0' * 32}/"},
            {"prefix": client.address.path[:-2] + "/"},
            {"headers": {"Host": f"other.invalid:{port}"}},
            {"headers": {"Host": "localhost.invalid", "Origin": "http://localhost.invalid"}},
            {"headers": {"Origin": "http://other.invalid"}},
            {"headers": {"Origin": f"http://127.0.0.1:{port - 1}"}},
            {"headers": {"Origin": "null"}},
        ]
        for stranger in strangers:
            for request in [("",), ("state",), ("change", change), ("stop", "{}")]:
                assert client.open(*request, **stranger).status == 403
        assert client.open("change", change, {"Content-Type": "text/plain"}).status == 415
        for resource in ("stop", "change", "../server.py", "%2e%2e/server.py"):
            assert client.open(resource).status == 404
        assert run.live_parameters()["link.snr_db"] == 0
        assert not run.done()

        tunnel = {"Host": "localhost:9", "Origin": "http://localhost:9"}
        assert client.open("change", change, tunnel).status == 200
        assert run.live_parameters()["link.snr_db"] == 9
        policy = client.open("").headers["Content-Security-Policy"]
        assert "default-src 'none'" in policy and "unsafe" not in policy


def test_a_bad_request_is_told_why_and_changes_nothing():
    with watching() as (run, client):
        before = run.live_parameters()
        for resource, body, reason in [
            ("change", '{"link.scheme": "bd"}', "cannot go from"),
            ("change", '{"link.snr_db": NaN}', "link.snr_db"),
            ("change", '{"link.weights": [0, 0, 0]}', "not all 0"),
            ("change", '{"link.users": 2}', "cannot change while"),
            ("change", "[]", "is an object"),
            ("change", "{", "Expecting"),
            ("state?port=controller", None, "not a connected stream output"),
            ("state?port=rf.out&column=32", None, "columns 0 to 31"),
        ]:
            response = client.open(resource, body)
            assert (response.status, reason in response.read().decode()) == (400, True)
        assert client.open("change", "", {"Content-Length": str(2**30)}).status == 413
        assert run.live_parameters() == before


@pytest.mark.parametrize(
    ("name", "overrides", "schemes"),
    [
        ("downlink", {}, {"hybd", "sparse", "optimized"}),
        ("downlink", {"channel.model": "rayleigh", "run.fuse": True}, {"hybd", "optimized"}),
        ("downlink", {"link.scheme": "bd"}, {"bd", "wmmse"}),
        ("testbed", {}, {"hybd", "optimized"}),
    ],
)
def test_every_choice_on_offer_works(name, overrides, schemes):
    with watching(overrides, name) as (run, client):
        choices = {
            control["key"]: [option["value"] for option in control["options"]]
            for control in client("setup")["controls"]
            if control["kind"] == "choice"
        }
        # Other tests may have registered schemes of their own.
        built_in = {"hybd", "bd", "sparse", "limited-feedback", "optimized", "wmmse"}
        choices["link.scheme"] = [each for each in choices["link.scheme"] if each in built_in]
        assert set(choices["link.scheme"]) == schemes
        assert ("hardware.phase_bits" in choices) == ("hybd" in schemes)
        for key, values in choices.items():
            for value in values:
                epoch = client("change", {key: value})["epoch"]
                assert run.live_parameters()[key] == value
        until(lambda: run.runtime.peek("sink")["sink"]["epoch"] == epoch)


@pytest.mark.parametrize("placement", ["threads", "processes"])
def test_the_pictures_are_of_the_design_in_use(placement, eager):
    with watching({"run.placement": placement, "link.snr_db": 30}) as (run, client):
        state = client.state_with("all")
        design = run.runtime.peek("controller")["controller"]
        probe = client("state?port=source.out&column=5")["probe"]
    codes = unpack(state["design"]["codes"], np.int16)
    np.testing.assert_allclose(phase_weights(codes.T, 4) / 32**0.5, design["rf_precoder"])
    own = np.kron(np.eye(3), np.ones((2, 2))) > 0
    before, after = (unpack(state["design"][key], np.uint8) for key in ("before", "after"))
    assert before[~own].any() and not after[~own].any() and after.diagonal().all()
    for samples in (probe["samples"], *(user["points"] for user in state["symbols"])):
        parts = np.abs(unpack(samples, np.complex64).view(np.float32))
        assert np.median(parts) == pytest.approx(0.5**0.5, abs=0.02)


def test_figures_are_of_the_time_since_the_last_reading(eager):
    with watching({"link.snr_db": 10}) as (run, client):
        high = client.state_with("all")["all"]
        epoch = client("change", {"link.snr_db": -10})["epoch"]
        first = until(lambda: (state := client("state"))["epoch"] == epoch and state)
        assert not first["pending"]
        rates = run.runtime.peek("controller.link")["controller.link"]["rates"]
        until(lambda: client("state")["all"]["sum_rate"] == pytest.approx(rates.sum()))
        assert rates.sum() < high["sum_rate"] / 2


def test_a_change_is_pending_until_the_sink_meets_it(eager):
    with watching({"channel.coherence_frames": 10**9}) as (_, client):
        client.state_with("all")
        epoch = client("change", {"link.snr_db": 3})["epoch"]
        assert client("state")["pending"] == {"link.snr_db": epoch}


@pytest.mark.parametrize(("size", "elevation"), [(256, 0), (4, 0), ((8, 16), 0.5)])
def test_a_steered_beam_peaks_at_its_azimuth_with_the_array_gain(size, elevation):
    weights = 3 * steering(size, np.radians([-30.2, 45]), elevation)[..., None]
    gains = link.gains(size, np.concatenate([weights, 0 * weights[:1]]))
    azimuths = np.linspace(-90, 90, gains.shape[1])
    np.testing.assert_allclose(azimuths[gains[:2].argmax(axis=1)], [-30.2, 45], atol=1.5)
    np.testing.assert_allclose(gains.max(axis=1), [np.prod(size), np.prod(size), 0], rtol=0.1)


def test_past_the_limit_only_the_first_users_are_drawn_and_all_are_summed(monkeypatch, eager):
    monkeypatch.setattr(link, "MOST_USERS", 2)
    with watching({"link.snr_db": 30}) as (run, client):
        state = client.state_with("all")
        rates = run.runtime.peek("controller.link")["controller.link"]["rates"]
    assert len(state["users"]) == len(state["symbols"]) == 2
    assert state["design"]["after"]["shape"] == [4, 4]
    assert state["all"]["sum_rate"] == pytest.approx(rates.sum())


def test_busy_stalled_and_vanished_clients_change_no_result(eager):
    counted = {"run.frames": 300, "channel.coherence_frames": 5, "link.snr_db": -5}
    alone = flowgraphs.load("downlink", SMALL | counted).run()
    with watching(counted) as (run, client):
        address = client.address
        stalled = socket.create_connection((address.hostname, address.port))
        request = f"GET {address.path}state HTTP/1.1\r\nHost: {address.netloc}\r\n\r\n"
        stalled.sendall(400 * request.encode())  # far more answers than the socket holds
        client.open("end").close()
        deaf = client.open("end")
        while client.open("state?port=rf.out").status == 200 and not run.done():
            pass
        watched = run.wait()
    stalled.close()
    assert watched.bit_errors == alone.bit_errors > 0
    assert watched.sum_rate_measured == alone.sum_rate_measured
    assert json.load(deaf)["state"]["all"]["bit_errors"] == alone.bit_errors


def test_a_run_that_nobody_watches_is_neither_read_nor_kept_waiting(monkeypatch):
    monkeypatch.setattr("hybd.cli.scope.server._FAREWELL_SECONDS", threading.TIMEOUT_MAX)
    monkeypatch.setattr(link.Link, "_measure", lambda *_: pytest.fail("a reading was taken"))
    with watching({"run.frames": 20}) as (run, client):
        run.wait()
    with pytest.raises(ConnectionRefusedError):
        client("setup")


def test_json_stays_one_value_and_the_port_may_be_chosen(hybd):
    port = free_addresses(1)[0].rpartition(":")[2]
    done = hybd("run", "three-nodes", "--set", "run.frames=2", "--scope-port", port, "--json")
    assert json.loads(done.stdout)["vectors"] == 4096
    assert done.stderr.startswith(f"scope: http://127.0.0.1:{port}/")


def test_a_busy_port_starts_nothing(hybd, tmp_path):
    (tmp_path / "in.bin").write_bytes(b"data")
    payload = ("--set", "payload.file=in.bin", "--set", "payload.output=out.bin")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        refused = hybd("run", "downlink", *payload, "--scope-port", port, status=2)
    assert f"cannot listen on port {port}" in refused.stderr
    assert not (tmp_path / "out.bin").exists()
