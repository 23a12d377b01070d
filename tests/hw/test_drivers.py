"""Devices by URI: a third party's driver, and a served testbed."""

import dataclasses
import threading
from contextlib import contextmanager

import numpy as np
import pytest
import zmq

from hybd import hw
from hybd.hw import drivers
from hybd.hw.profile import changed_profile
from hybd.hw.server import DeviceServer
from hybd.runtime import Security
from hybd.runtime.transport import codec
from hybd.runtime.transport.security import make_keys

SIZES = {"antennas": 8, "chains": 2, "phase_bits": 4}

DRIVER = """
from hybd import hw

class Bench:
    def __init__(self, uri):
        self.uri = uri

    def open_array(self, request):
        return hw.open_array("typical", antennas=8, chains=2, phase_bits=4)
"""


@contextmanager
def serving(address="tcp://127.0.0.1:*", security=None, uri="low-cost"):
    server = DeviceServer(uri, address, security)
    thread = threading.Thread(target=server.serve)
    thread.start()
    try:
        yield server.address
    finally:
        server.stop()
        thread.join()


def test_a_driver_is_found_by_its_entry_point(tmp_path, monkeypatch):
    (tmp_path / "bench_driver.py").write_text(DRIVER)
    (info := tmp_path / "bench-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: bench\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[hybd.drivers]\nbench = bench_driver:Bench\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(drivers.REGISTRY, "own", {})
    assert hw.open_array("bench://1", **SIZES).capabilities.beam_memory == 121
    with pytest.raises(ValueError, match="bench://1: BS has phase_bits = 4, not 6"):
        hw.open_array("bench://1", **SIZES | {"phase_bits": 6})
    with pytest.raises(ValueError, match=r"no driver for usb:// is installed; .* bench, ipc"):
        hw.open_array("usb://1", **SIZES)


def test_a_script_registers_a_driver(monkeypatch):
    monkeypatch.setattr(drivers.REGISTRY, "own", {})
    hw.register_driver("mine", lambda uri: drivers.Emulator(hw.load_profile(uri[7:])))
    assert hw.open_chains("mine://low-cost", chains=1).capabilities.converter_bits == 7


def test_served_devices_give_the_very_same_samples(tmp_path):
    rng = np.random.default_rng(0)
    x, codes = rng.standard_normal((3, 50, 2)), rng.integers(16, size=(3, 8, 2))

    def run(uri):
        with (
            hw.open_array(uri, **SIZES) as array,
            hw.open_chains(uri, side="ms", index=3, chains=2, seed=9, noise_power=0.1) as chains,
        ):
            for frame, beams in zip(x, codes, strict=True):
                array.write(beams)
                array.latch()
                yield array.transmit(chains.receive(frame)).tolist()
            yield array.capabilities, array.linear_response().tolist()

    with serving(f"ipc://{tmp_path}/s") as address:
        assert list(run(address)) == list(run("low-cost"))
        assert drivers.find_driver(address).profile == hw.load_profile("low-cost")


TIMED = changed_profile(
    hw.Profile(),
    {"bs.array.settling_ns": 200, "bs.array.drift_deg_per_s": 1000}
    | {"ms.chains.carrier_offset_hz": 1e4, "ms.chains.linewidth_hz": 100}
    | {"ms.chains.pll_bandwidth_hz": 1e5},
)


def timed_samples(uri, **rate):
    with (
        hw.open_array(uri, **SIZES, **rate) as array,
        hw.open_chains(uri, side="ms", chains=2, **rate) as chains,
    ):
        array.write(np.full((8, 2), 5))
        array.latch()
        return array.capabilities, array.transmit(chains.receive(np.ones((2000, 2)))).tolist()


@pytest.mark.parametrize("rate", [30.72e6, np.float32(7.68e6), 200_000_000])
def test_a_stated_rate_replaces_the_profiles_here_and_on_a_server(rate):
    expected = timed_samples(changed_profile(TIMED, {"sample_rate_hz": float(rate)}))
    assert timed_samples(TIMED, sample_rate_hz=rate) == expected != timed_samples(TIMED)
    with serving(uri=TIMED) as address:
        assert timed_samples(address, sample_rate_hz=rate) == expected
        assert timed_samples(address) == timed_samples(TIMED)


@pytest.mark.parametrize("rate", [0, -1e6, np.nan, np.inf, True, "1e6"])
def test_a_bad_rate_is_refused(rate):
    with pytest.raises(ValueError, match="sample_rate_hz must be from 1 to"):
        hw.open_chains(chains=1, sample_rate_hz=rate)


def test_an_older_server_is_used_only_where_the_rate_changes_nothing(monkeypatch):
    fields = [field.name for field in dataclasses.fields(hw.Request)][:-1]
    released = dataclasses.make_dataclass("Request", fields)
    monkeypatch.setattr(
        "hybd.hw.server.Request", lambda **given: hw.Request(**vars(released(**given)))
    )
    with serving(uri=TIMED) as address:
        for rate in (None, TIMED.sample_rate_hz):
            assert timed_samples(address, sample_rate_hz=rate) == timed_samples(TIMED)
        with pytest.raises(ValueError, match="too old to be told sample_rate_hz = 1000000"):
            timed_samples(address, sample_rate_hz=1e6)
    with serving(uri="ideal") as address:
        assert timed_samples(address, sample_rate_hz=1e6) == timed_samples("ideal")


def test_a_lost_server_is_an_error_that_names_the_device():
    with serving() as address:
        array = hw.open_array(address + "?timeout=60", side="ms", index=2, **SIZES)
    for _ in range(2):
        with pytest.raises(hw.DeviceError, match=f"the MS 2 array at {address} is lost"):
            array.read()
    array.close()


def test_a_silent_server_times_out():
    with zmq.Context() as context, context.socket(zmq.ROUTER) as silent:
        port = silent.bind_to_random_port("tcp://127.0.0.1")
        with pytest.raises(hw.DeviceError, match=r"did not answer in 0\.05 s"):
            hw.open_chains(f"tcp://127.0.0.1:{port}?timeout=0.05", chains=1)


def test_the_server_checks_for_itself_and_frees_what_a_dead_owner_held():
    with serving() as address:
        with zmq.Context() as context, context.socket(zmq.DEALER) as raw:
            raw.connect(address)

            def call(*request):
                raw.send(codec.pack(request) if request else b"\xc1")
                return " ".join(map(str, codec.unpack(raw.recv())))

            assert call().startswith("refused malformed")
            assert call(2, "read") == "refused the server speaks protocol 1, not 2"
            assert call(1, "read") == "failed is not open on this connection"
            assert call(1, "open", "array", {"side": "bs", "index": 0} | SIZES).startswith("ok")
            assert call(1, "write", np.full((8, 2), 16)).startswith("refused phase code 16 is out")
            assert call(1, "_tune").startswith("refused '_tune' is not one of")
            with pytest.raises(hw.DeviceError, match="is in use"):
                hw.open_array(address, **SIZES)
        # The server learns of the hang-up in its own time.
        for attempt in range(1000):
            try:
                hw.open_array(address, **SIZES).close()
                break
            except hw.DeviceError:
                assert attempt < 999


def test_keys(tmp_path):
    for name in ("testbed", "client"):
        make_keys(tmp_path, name)
    with serving(security=Security(tmp_path)) as address:
        hw.open_array(f"{address}?keys={tmp_path}", **SIZES).close()
        with pytest.raises(hw.DeviceError):
            hw.open_array(f"{address}?timeout=1", **SIZES)


@pytest.mark.parametrize(
    ("uri", "message"),
    [
        ("tcp://127.0.0.1", "is not an address"),
        ("tcp://127.0.0.1:1?timeout=soon", "timeout must be seconds"),
        ("tcp://127.0.0.1:1?wait=1", "unknown option 'wait'"),
    ],
)
def test_bad_addresses(uri, message):
    with pytest.raises(ValueError, match=message):
        hw.open_array(uri, **SIZES)
