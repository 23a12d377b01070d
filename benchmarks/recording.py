"""Recording and replay: the sink's speed, memory at 2 GB, and time against the number of epochs.

    python benchmarks/recording.py [--only speed|memory|epochs] [--folder DIR] [--quick]

It needs 3 GB in the folder, and about 15 minutes, most of them for the epochs; --quick, a tenth.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from timing import machine, medians

from hybd.blocks import ArraySource, SigMFSink
from hybd.runtime import Graph

SMALL_LINK = ("link.users=1", "link.bs_antennas=4", "link.ms_antennas=2", "run.frame_length=16")


def speed(folder, scale):
    """A whole graph, from start to stop, beside a loop of ``tofile`` over the same frames."""
    samples = np.random.default_rng(0).standard_normal(int(2**28 * scale) >> 21 << 21, np.float32)
    samples = samples.view(np.complex64)
    print(f"\nWriting {samples.nbytes / 1e6:,.0f} MB, in MB/s (share of tofile)")

    def timed(write):
        def measure():
            for path in folder.iterdir():
                path.unlink()
            os.sync()  # so that no contender pays for writing back another's pages
            start = time.perf_counter()
            write()
            return samples.nbytes / 1e6 / (time.perf_counter() - start)

        return measure

    def tofile(vectors):
        with (folder / "plain").open("wb") as file:
            for start in range(0, len(vectors), 2048):
                vectors[start : start + 2048].tofile(file)

    def sink(vectors, **options):
        graph = Graph(frames_per_epoch=1)
        graph.connect(ArraySource(data=vectors), SigMFSink(path=folder / "x", **options))
        graph.run()

    for channels in (16, 256):
        vectors = samples.reshape(-1, channels)
        contenders = {
            "tofile": lambda v=vectors: tofile(v),
            "sink": lambda v=vectors: sink(v, checksum=False),
            "with checksum": lambda v=vectors: sink(v),
            "ci16_le": lambda v=vectors: sink(v, checksum=False, datatype="ci16_le"),
        }
        rates = medians({name: timed(write) for name, write in contenders.items()})
        cells = (
            f"{name} {rate:,.0f} ({rate / rates['tofile']:.0%})" for name, rate in rates.items()
        )
        print(f"  frames of 2048 × {channels}: {', '.join(cells)}")


def command(*words):
    """Run ``hybd``; return its JSON, its CPU seconds and its peak memory in MB."""
    arguments = [sys.executable, "-m", "hybd.cli", *map(str, words), "--json"]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"hybd {' '.join(map(str, words))} failed")
    return json.loads(output), usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def record_and_replay(folder, *keys):
    """Megabytes on disk, and the CPU seconds and peak memory of recording and of replaying."""
    trace = folder / "trace"
    settings = [word for key in keys for word in ("--set", key)]
    live, *recording = command("run", "downlink", "--record", trace, *settings)
    replayed, *replaying = command("replay", trace)
    if (replayed["bits"], replayed["bit_errors"]) != (live["bits"], live["bit_errors"]):
        sys.exit("the replay differs from the live run")
    size = sum(path.stat().st_size for path in trace.rglob("*")) / 1e6
    shutil.rmtree(trace)
    return size, recording, replaying


def memory(folder, scale):
    print("\nPeak memory of the bundled downlink, with the default edges")
    for frames in (70, 700):
        size, live, again = record_and_replay(folder, f"run.frames={round(frames * scale)}")
        print(f"  {size:7,.0f} MB on disk: record {live[1]:.0f} MB, replay {again[1]:.0f} MB")


def epochs(folder, scale):
    print(
        "\nCPU time of the command for a 4 × 2 link, 16 vectors an epoch, beyond a run of one epoch"
    )
    _, *idle = record_and_replay(folder, *SMALL_LINK, "run.frames=1")
    for count in (round(scale * each) for each in (10_000, 30_000, 100_000)):
        _, *figures = record_and_replay(folder, *SMALL_LINK, f"run.frames={count}")
        cells = (
            f"{name} {1e6 * (seconds - start_up) / count:,.0f} µs an epoch, peak {peak:.0f} MB"
            for name, (seconds, peak), (start_up, _) in zip(
                ("record", "replay"), figures, idle, strict=True
            )
        )
        print(f"  {count:7,} epochs: {'; '.join(cells)}")


def main():
    # The children's peak memory starts from this process's, so its large array comes last.
    parts = {"memory": memory, "epochs": epochs, "speed": speed}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--folder", help="on the disk to measure; default: the temporary one")
    parser.add_argument("--quick", action="store_true", help="a tenth of the sizes")
    options = parser.parse_args()
    print(machine())
    for name in [options.only] if options.only else parts:
        with tempfile.TemporaryDirectory(dir=options.folder) as folder:
            parts[name](Path(folder), 0.1 if options.quick else 1)


if __name__ == "__main__":
    main()
