"""A run's clock never counts the compiling of kernels, and a first run says that it compiles."""

import json
import os
import subprocess
import sys

SMALL = {"link.users": 2, "link.bs_antennas": 16, "link.ms_antennas": 4, "run.frames": 2}
SMALL |= {"hardware.compare_digital": False}
BAND = {"ofdm.resource_blocks": 4}
LINKS = [
    ("downlink", {"run.fuse": True, "coding.mcs": "adaptive"}),
    (
        "downlink",
        {"sync.preamble": 128, "hardware.ms.timing.clock_ppm": 9, "channel.doppler": 0.01},
    ),
    ("downlink", {"link.scheme": "optimized", "scheduling.candidates": 3}),
    ("testbed", {}),
    ("wideband", BAND | {"link.scheme": "optimized", "run.fuse": True, "link.pilots": True}),
    ("nr", BAND | {"link.csi": "trained", "sync.preamble": 128}),
]

# Each link runs in a fork of its own, in which no kernel has been loaded.
WATCH = """
import json, os, sys
from hybd import flowgraphs
from hybd.kernels import compiler
from hybd.runtime.cluster.host import Host

def loaded():
    return {kernel._function.__name__ for kernel in compiler._KERNELS if kernel._compiled}

go, before = Host.go, []
Host.go = lambda host: (before.append(loaded()), go(host))
for name, keys in json.loads(sys.argv[1]):
    if os.fork() == 0:
        flowgraphs.load(name, keys).run()
        print(json.dumps(sorted(loaded() - before[0])), flush=True)
        os._exit(0)
    os.wait()
"""


def test_every_kernel_is_loaded_before_the_first_frame():
    links = json.dumps([(name, SMALL | keys) for name, keys in LINKS])
    late = subprocess.check_output([sys.executable, "-P", "-c", WATCH, links], text=True)
    assert late.splitlines() == ["[]"] * len(LINKS)


def test_compiling_is_announced_only_when_it_happens(tmp_path):
    code = "from hybd.phy.filters.kernels import mix; mix.load()"
    options = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, "capture_output": True}
    first, second = (subprocess.run([sys.executable, "-P", "-c", code], **options) for _ in "12")
    assert (first.stderr.count(b"Compiling kernels"), second.stderr) == (1, b"")
