"""Two hosts, as network namespaces joined by a cable that can be cut."""

import os
import shutil
import subprocess
import sys

import pytest

FLOWGRAPH = """
[link]
users = 2
bs_antennas = 16
ms_antennas = 4
snr_db = -5

[run]
frames = 20
timeout_s = 2

[nodes.bs]
address = "tcp://10.77.0.1:5600"
blocks = ["*"]

[nodes.ms]
address = "tcp://10.77.0.2:5600"
blocks = ["combiner*", "merge", "sink"]
edge_ports = [5700, 5719]
"""


class Hosts:
    def __init__(self, folder):
        self.folder, self.started = folder, []
        self.spaces = {node: f"hybd-{node}-{os.getpid()}" for node in ("bs", "ms")}

    def ip(self, node, *words):
        subprocess.run(["ip", "-n", self.spaces[node], *words], check=True)

    def start(self, node, *arguments):
        command = ["ip", "netns", "exec", self.spaces[node], sys.executable, "-m", "hybd.cli"]
        command += ["run", "link.toml", "--node", node, *arguments]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        self.started.append(subprocess.Popen(command, cwd=self.folder, text=True, **pipes))
        return self.started[-1]


@pytest.fixture
def hosts(tmp_path):
    hosts = Hosts(tmp_path)
    (tmp_path / "link.toml").write_text(FLOWGRAPH)
    if not shutil.which("ip"):
        pytest.skip("needs iproute2")
    try:
        for space in hosts.spaces.values():
            if subprocess.run(["ip", "netns", "add", space], capture_output=True).returncode:
                pytest.skip("needs the right to make network namespaces")
        peer = ("peer", "name", "cable", "netns", hosts.spaces["ms"])
        hosts.ip("bs", "link", "add", "cable", "type", "veth", *peer)
        for number, node in enumerate(hosts.spaces, 1):
            hosts.ip(node, "address", "add", f"10.77.0.{number}/24", "dev", "cable")
            hosts.ip(node, "link", "set", "cable", "up")
            hosts.ip(node, "link", "set", "lo", "up")
        yield hosts
    finally:
        for process in hosts.started:
            process.kill()
            process.wait()
        for space in hosts.spaces.values():
            subprocess.run(["ip", "netns", "delete", space], capture_output=True)


def test_hosts_need_keys_and_then_count_the_same_errors(hosts, hybd):
    refused = hosts.start("bs")
    assert refused.wait() == 2
    assert "beyond loopback" in refused.stderr.read()
    hybd("keys", "bs", "ms")
    runs = [hosts.start(node, "--set", "run.keys=keys", "--json") for node in ("ms", "bs")]
    errors = hybd.json("run", "link.toml")["bit_errors"]
    assert errors > 0
    for run in runs:
        assert f'\n  "bit_errors": {errors},' in run.communicate()[0]


@pytest.mark.parametrize(
    ("cut", "messages"),
    [
        (("link", "set", "cable", "down"), ["node 'ms' is gone", "node 'bs' is gone"]),
        (
            ("rule", "add", "dport", "5700-5719", "blackhole"),
            ["do not arrive: its link is cut"] * 2,
        ),
    ],
    ids=["the cable", "only the edges"],
)
def test_a_cut_link_ends_the_run_on_both_hosts(hosts, cut, messages):
    options = ["--set", "run.insecure=true", "--set", "run.frames=0"]
    runs = [hosts.start(node, *options, "--control", "tcp://127.0.0.1:*") for node in ("bs", "ms")]
    assert runs[0].stderr.readline().startswith("control:")
    hosts.ip("bs", *cut)
    for run, message in zip(runs, messages, strict=True):
        assert run.wait() == 1
        assert message in run.stderr.read()
