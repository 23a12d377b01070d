"""How long a live change takes to reach the sink, on each link of link.py's table of features.

python benchmarks/changes.py
"""

import statistics
import time

from link import FEATURES
from timing import machine

from hybd import flowgraphs

CHANGES = 6


def delay(run, snr_db):
    """Seconds from asking for a change until the sink has an epoch with it."""
    run.done(timeout=1)  # in which the batches grow to their full size
    sink, began = run.graph.blocks[run.sink], time.perf_counter()
    epoch = run.change({"link.snr_db": snr_db})
    while sink.frame.epoch < epoch:
        time.sleep(0.002)
    return time.perf_counter() - began


def main():
    print(machine())
    for name, keys in FEATURES.items():
        own = {key: value for key, value in keys.items() if key not in ("flowgraph", "gap")}
        with flowgraphs.load(
            keys.get("flowgraph", "downlink"), own | {"run.frames": 0}
        ).start() as run:
            delays = [delay(run, snr_db) for snr_db in range(CHANGES)]
        print(f"{name}: {statistics.median(delays):.2f} s, and at most {max(delays):.2f} s")


if __name__ == "__main__":
    main()
