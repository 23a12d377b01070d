"""The fallbacks for macOS and Windows, on Linux with the traits of those systems imitated."""

import _thread
import errno
import os
import resource
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from waiting import until

from hybd import flowgraphs, system
from hybd.cli.scope.server import Scope
from hybd.flowgraphs.document import BUNDLED
from hybd.hw.profile import load_profile
from hybd.hw.remote import RemoteTestbed
from hybd.runtime import GraphError, Run
from hybd.runtime.cluster.control import request
from hybd.runtime.transport.security import make_keys

WINDOWS = Path(__file__).parent / "support" / "windows"
SIZES = [f"--set=link.{key}" for key in ("users=2", "bs_antennas=16", "ms_antennas=4", "snr_db=-5")]
SMALL = ["downlink", *SIZES, "--set=run.frame_length=256"]


@pytest.fixture
def laptop():
    folders = filter(None, [str(WINDOWS), os.environ.get("PYTHONPATH")])
    return {"env": os.environ | {"PYTHONPATH": os.pathsep.join(folders)}}


def run_python(script, folder, **options):
    subprocess.run([sys.executable, "-P", "-c", script], cwd=folder, check=True, **options)


def test_every_module_imports(laptop, tmp_path):
    script = """
import importlib, pkgutil, sys
assert sys.modules["fcntl"] is None
for layer in "system kernels formats mimo phy runtime hw blocks flowgraphs cli".split():
    package = importlib.import_module(f"hybd.{layer}")
    for module in pkgutil.walk_packages(package.__path__, f"hybd.{layer}."):
        if not module.name.endswith("__main__"):
            importlib.import_module(module.name)
"""
    run_python(script, tmp_path, **laptop)


def test_processes_record_and_replay_count_the_same_errors(hybd, laptop):
    run = ["run", *SMALL, "--set=run.frames=5"]
    line = f'"bit_errors": {hybd.json(*run)["bit_errors"]},'
    apart = ["--set=run.placement=processes", "--record", "trace", "--json"]
    assert line in hybd(*run, *apart, **laptop).stdout
    assert line in hybd("replay", "trace", "--json", **laptop).stdout


@pytest.mark.parametrize("how", [[], ["--set=hardware.profile=typical"]], ids=["formula", "run"])
def test_a_sweep_gives_the_same_table(hybd, laptop, tmp_path, how):
    sweep = ["sweep", *SMALL, *how, "--over", "link.scheme=hybd,bd", "--draws", "4"]
    hybd(*sweep, "--out", "forked.csv")
    hybd(*sweep, "--out", "threaded.csv", **laptop)
    assert (tmp_path / "threaded.csv").read_text() == (tmp_path / "forked.csv").read_text()


def test_a_sweeps_threads_do_not_keep_the_program_from_ending(hybd):
    hybd.python("""
import threading
from hybd import system
from hybd.flowgraphs.sweeps.pools import local_pool

system.can_fork, began = lambda: False, threading.Event()
with local_pool(1) as pool:
    pool.submit(lambda: began.set() or threading.Event().wait())
    began.wait()
""")


def test_an_ipc_address_is_refused_with_what_works(hybd, laptop):
    refusal = hybd("run", *SMALL, "--control", "ipc://here", status=2, **laptop).stderr
    assert "use tcp://127.0.0.1:PORT" in refusal


def test_kernels_are_cached(laptop, tmp_path):
    script = "from hybd.kernels.compiler import kernel; assert kernel()(lambda: 1)() == 1"
    run_python(script, tmp_path, env=laptop["env"] | {"NUMBA_CACHE_DIR": str(tmp_path)})
    assert len(list(tmp_path.rglob("*.kernel"))) == 1


def test_a_server_checks_keys_and_ends_when_it_is_told(hybd, laptop, tmp_path):
    for name in ("testbed", "client"):
        make_keys(tmp_path, name)
    where = ["--address", "tcp://127.0.0.1:*", "--keys", "."]
    server = hybd.start("testbed", "serve", "typical", *where, **laptop)
    address = server.stdout.readline().strip()
    assert RemoteTestbed(f"{address}?keys={tmp_path}&timeout=60").profile == load_profile("typical")
    server.terminate()
    assert server.wait() == 0


def test_a_flowgraph_that_is_sent_to_a_file_is_utf_8(hybd, laptop, tmp_path):
    with (tmp_path / "mine.toml").open("wb") as file:
        hybd("graph", "downlink", "--source", stdout=file, **laptop)
    assert "×".encode() in (written := (tmp_path / "mine.toml").read_bytes())
    assert written == (BUNDLED / "downlink.toml").read_bytes()


def test_a_port_in_use_is_not_shared_by_the_scope(monkeypatch):
    monkeypatch.setattr(socket, "SO_REUSEADDR", socket.SO_REUSEPORT)
    monkeypatch.setattr(socket, "SO_EXCLUSIVEADDRUSE", -5, raising=False)
    with socket.create_server(("127.0.0.1", 0)) as other, pytest.raises(OSError, match="in use"):
        Scope(other.getsockname()[1])


def test_a_file_is_locked_by_its_writer_and_not_by_a_reader(laptop, tmp_path):
    script = """
from pathlib import Path
from hybd import system

path = Path("journal")
with path.open("wb") as writer, path.open("rb") as reader:
    writer.write(b"one ")
    writer.flush()
    assert not system.is_being_written(path)
    assert system.lock_for_process(writer)
    assert system.is_being_written(path) and not system.lock_for_process(reader)
    writer.write(b"two")
assert not system.is_being_written(path) and path.read_bytes() == b"one two"
"""
    run_python(script, tmp_path, **laptop)


def test_a_journal_may_lie_on_a_share_without_locks(tmp_path, monkeypatch):
    def lockf(*_):
        raise OSError(errno.ENOTSUP, "Operation not supported")

    monkeypatch.setattr("fcntl.lockf", lockf)
    with (tmp_path / "journal").open("ab") as journal:
        assert system.lock_for_process(journal)


@pytest.mark.parametrize("wait", [Run.wait, lambda run: run.done(3600)], ids=["wait", "done"])
def test_ctrl_c_ends_a_wait_that_it_does_not_interrupt(wait):
    def is_waiting():
        frame = sys._current_frames()[threading.main_thread().ident]
        return frame.f_code is threading.Condition.wait.__code__ and entered

    # As on Windows, interrupt_main only leaves a note, which Python reads between waits.
    entered = False
    ctrl_c = threading.Thread(target=lambda: until(is_waiting) and _thread.interrupt_main())
    keys = {"link.users": 2, "link.bs_antennas": 16, "run.frames": 0}
    with flowgraphs.load("downlink", keys).start() as run, pytest.raises(KeyboardInterrupt):
        ctrl_c.start()
        entered = True
        wait(run.runtime)


def test_ctrl_break_mutes_a_radio(laptop):
    script = """
import signal
from hybd.hw.devices import muting as last_resort

last_resort.watch(lambda: print("muted", flush=True))
signal.raise_signal(signal.SIGBREAK)
"""
    done = subprocess.run([sys.executable, "-P", "-c", script], capture_output=True, **laptop)
    assert (done.stdout, done.returncode) == (b"muted\n", -signal.SIGUSR1)


def test_ctrl_break_drains_a_run_although_it_reaches_the_workers(hybd, laptop):
    (address,) = system.free_addresses(1)
    endless = ["--set=run.frames=0", "--set=run.placement=processes", "--set=run.processes=2"]
    process = hybd.start("run", *SMALL, *endless, "--control", address, "--json", **laptop)
    until(lambda: request(address, "status", timeout=60)["blocks"]["sink"]["vectors"])
    (worker,) = (main := psutil.Process(process.pid)).children()
    caught = 1 << signal.SIGUSR1 - 1
    status = Path(f"/proc/{main.pid}/status")
    until(lambda: int(status.read_text().partition("SigCgt:")[2].split()[0], 16) & caught)
    for each in (worker, main):
        each.send_signal(signal.SIGUSR1)
    output, errors = process.communicate()
    assert '"bit_errors"' in output, errors


def test_the_limit_on_open_files_goes_up_to_a_ceiling_that_is_not_stated(monkeypatch):
    limits = [256, resource.RLIM_INFINITY]

    def setrlimit(_, wanted):
        if wanted[0] > 10240:
            raise ValueError("current limit exceeds maximum limit")
        limits[:] = wanted

    monkeypatch.setattr(resource, "getrlimit", lambda _: tuple(limits))
    monkeypatch.setattr(resource, "setrlimit", setrlimit)
    assert system.allow_open_files(12000) == limits[0] == 10240


def test_remote_devices_raise_a_low_limit_on_open_files(hybd):
    script = """
import resource
from hybd.runtime.transport.security import Sockets, zmq

resource.setrlimit(resource.RLIMIT_NOFILE, (32, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))
devices = [Sockets() for _ in range(20)]
[each.socket(zmq.DEALER) for each in devices]
[each.close() for each in devices]
"""
    hybd.python(script)


def test_a_socket_without_eventfd_counts_as_two_files(monkeypatch):
    flowgraph = flowgraphs.load("downlink", {"link.users": 2, "link.bs_antennas": 16})
    monkeypatch.setattr(system, "open_files", lambda: 0)
    monkeypatch.setattr(system, "allow_open_files", lambda _: 0)
    words = []
    for files in (1, 2):
        monkeypatch.setattr(system, "FILES_A_SOCKET", files)
        with pytest.raises(GraphError, match=r"graph's \d+ edges need \d+ open files") as refusal:
            flowgraph.run()
        words.append(str(refusal.value).split())
    assert int(words[1][5]) - int(words[0][5]) == 2 * int(words[0][2])


def test_a_pair_of_tcp_sockets_holds_no_byte_back_and_tells_when_it_is_full(monkeypatch):
    def no_unix_sockets():
        raise OSError

    monkeypatch.setattr(socket, "socketpair", no_unix_sockets)
    monkeypatch.setitem(sys.modules, "termios", None)
    sender, receiver = system.socket_pair()
    with sender, receiver:
        assert sender.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
        assert not system.has_bytes_under_way(sender)
        sender.setblocking(False)

        def is_full():
            with suppress(BlockingIOError):
                sender.send(bytes(2**22))
            return system.has_bytes_under_way(sender)

        until(is_full)
        receiver.close()
        until(lambda: not system.has_bytes_under_way(sender))


@pytest.mark.parametrize("platform", ["linux", "darwin"])
def test_a_name_has_one_holder_at_a_time(tmp_path, monkeypatch, platform):
    monkeypatch.setattr(sys, "platform", platform)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with system.claim(name := f"test {os.getpid()}"):
        assert system.claim(name) is None
    system.claim(name).close()
