"""How long a live change takes to reach the sink, with a new channel in every frame.

python benchmarks/changes.py
"""

import statistics
import time

from timing import machine

from hybd import flowgraphs

CHANGES = 10


def delay(run, snr_db):
    """Seconds from asking for a change until the sink has an epoch with it."""
    sink, began = run.graph.blocks[run.sink], time.perf_counter()
    epoch = run.change({"link.snr_db": snr_db})
    while sink.frame.epoch < epoch:
        time.sleep(0.002)
    return time.perf_counter() - began


def main():
    print(machine())
    for name, fuse in ("at the antennas", False), ("fused", True):
        with flowgraphs.load("downlink", {"run.frames": 0, "run.fuse": fuse}).start() as run:
            run.done(timeout=0.5)
            delays = [delay(run, snr_db) for snr_db in range(CHANGES)]
        print(f"{name}: {statistics.median(delays):.2f} s, and at most {max(delays):.2f} s")


if __name__ == "__main__":
    main()
