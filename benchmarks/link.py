"""The speed and memory of hybd's link, beside a NumPy loop, GNU Radio, Sionna and the ceiling.

python benchmarks/link.py [features | peers] [--quick] [--size 256x16] [--only fused] [--json FILE]

"features" times the 256×16 link with each costly feature in turn, and "peers" the plain link.

Each contender lives in a process of its own, and they take turns. All carry 16-QAM over the same
channel with the same weights, and must give the bit error rate of the closed form. The peers are
handed their weights and hold the channel, but for one NumPy loop that draws and designs a new one
for every frame, as hybd does by default. Its mean bit error rate must be about hybd's.
"""

import argparse
import itertools
import json
import os
import select
import shutil
import statistics
import subprocess
import sys
import tempfile
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import numpy as np
import psutil
from rich.console import Console
from rich.table import Table
from timing import interleave, machine

from hybd import flowgraphs, mimo
from hybd.mimo import rates
from hybd.phy import modulation

FEWEST_FRAMES = 4
LENGTH = "run.frame_length"
# hybd joins frames into batches, so the loop is also tried in longer frames, and ratios are to the
# faster of its two.
LONG, LONG_LENGTH = ", long frames", {"64x4": 16384, "256x16": 16384}
# Users, and an SNR in dB that leaves errors to count.
SIZES = {"64x4": (8, 10.0), "256x16": (8, 0.0), "1024x64": (16, -8.0)}
LOOP, CEILING = "NumPy loop", "Ceiling: the channel product"
DESIGNING = "Designing NumPy loop, new"
OPTIONAL = {"GNU Radio": "gnuradio", "Sionna": "sionna"}
NO_TWIN = {"hardware.compare_digital": False}
# Each row's keys. "gap" is how far its measured rate may lie from the formula's.
FEATURES = {
    "downlink": {},
    "Fused": {"run.fuse": True},
    "With one listed null_sink": {"blocks.end.type": "null_sink", "connections": ["merge -> end"]},
    "With pilots": {"link.pilots": True} | NO_TWIN,
    "On typical parts": {"hardware.profile": "typical", "gap": 0.2} | NO_TWIN,
    "Coded": {"coding.mcs": "adaptive"},
    "With [sync]": {"sync.preamble": 128} | NO_TWIN,
    "testbed": {"flowgraph": "testbed", "gap": 0.2} | NO_TWIN,
}
WORKER = Path(__file__).with_name("peers") / "worker.py"


def link_settings(size):
    bs, ms = map(int, size.split("x"))
    users, snr_db = SIZES[size]
    link = {"users": users, "bs_antennas": bs, "ms_antennas": ms, "snr_db": snr_db}
    return {f"link.{key}": value for key, value in link.items()} | {"link.modulation": "16qam"}


def save_link(size, path):
    """Write the matrices that hybd uses in its first epoch, and return their bit error rate."""
    flowgraph = flowgraphs.load("downlink", link_settings(size))
    link, seed = flowgraph.settings.link, flowgraph.settings.run.seed
    channel = flowgraph.graph().blocks["channel_source"].draw(seed, 0).matrix
    bits = flowgraph.settings.hardware.phase_bits
    design = mimo.design(channel, streams=link.streams, snr_db=link.snr_db, phase_bits=bits)
    if not design.active.all():
        raise SystemExit(f"{size}: the peers cannot switch streams off, so raise the SNR")
    equalizers, sinr = rates.equalizers(channel, design, link.snr_db)
    stages = {
        "baseband": design.baseband_precoder / np.sqrt(link.users * link.streams),
        "rf": design.rf_precoder,
        "channel": channel.reshape(-1, channel.shape[-1]),
        "rf_combiners": design.rf_combiners.conj().mT,
        "equalizers": equalizers.conj().mT,
    }
    np.savez(
        path,
        noise_power=10 ** (-link.snr_db / 10),
        points=modulation.constellation(4),
        **{name: np.ascontiguousarray(matrix, np.complex64) for name, matrix in stages.items()},
    )
    return modulation.bit_error_rate(4, sinr).mean()


class Contender:
    """A worker process that runs one version of the link when asked."""

    def __init__(self, name, python, module, link, settings, expected_ber):
        self.name, self.frames, self._expected_ber = name, FEWEST_FRAMES, expected_ber
        self.frame_length = settings[LENGTH]
        # A run has whole epochs, or their training would count for more than its share.
        self._epoch = 10 if settings.get("flowgraph") == "testbed" else 1
        self.frames = max(self.frames, self._epoch)
        command = [python, WORKER, module, link, json.dumps(settings)]
        # Every library gets the threads that it takes by default.
        environment = {k: v for k, v in os.environ.items() if not k.endswith("_NUM_THREADS")}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self._process = psutil.Popen(command, env=environment, text=True, **pipes)

    def close(self):
        self._process.communicate()

    def run(self, memory=None):
        """Vectors per second. A list ``memory`` gets the bytes in use, 20 times a second."""
        print(self.frames, file=self._process.stdin, flush=True)
        while memory is not None and not select.select([self._process.stdout], [], [], 0.05)[0]:
            memory.append(self._resident())
        if not (answer := self._process.stdout.readline()):
            raise ChildProcessError(f"{self.name} failed")
        seconds, self.ber = json.loads(answer)
        if self._expected_ber and abs(self.ber / self._expected_ber - 1) > 0.15:
            raise SystemExit(f"{self.name} has a BER of {self.ber}, not {self._expected_ber}")
        return self.frames * self.frame_length / seconds

    def warm_up(self, seconds):
        """Find how many frames take about ``seconds``, and the peak memory meanwhile."""
        memory = []
        while True:
            tried = self.frames
            self.frames = max(FEWEST_FRAMES, round(self.run(memory) * seconds / self.frame_length))
            self.frames += -self.frames % self._epoch
            if tried >= self.frames / 2:
                self.peak_bytes = max([*memory, self._resident()])
                return

    def _resident(self):
        total = 0
        for process in self._process, *self._process.children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                total += process.memory_info().rss
        return total


def hybd_variants(size, length):
    for fuse, coherence, placement in itertools.product((0, 1), (0, 1), ("threads", "processes")):
        name = f"hybd {('antennas', 'fused')[fuse]}, {('held', 'new')[coherence]}, {placement}"
        run = {"run.fuse": bool(fuse), "run.placement": placement, LENGTH: length}
        settings = link_settings(size) | run | {"channel.coherence_frames": coherence}
        yield name, settings
        if name.endswith("threads"):
            yield f"{name}, unjoined", settings | {"run.join_frames": False}


def find_peers(options, console):
    """The Python and the module of each peer that is installed."""
    peers = {LOOP: (sys.executable, "numpy_loop"), CEILING: (sys.executable, "ceiling")}
    for name, package in OPTIONAL.items():
        python = getattr(options, f"{package}_python")
        probe = f"import importlib.util as u; raise SystemExit(not u.find_spec('{package}'))"
        if shutil.which(python) and not subprocess.run([python, "-c", probe]).returncode:
            peers[name] = python, f"{package}_link"
        else:
            console.print(f"{name} is left out: {python} lacks it. See --{package}-python.")
    return peers


def compare(size, peers, options, folder):
    """A row of figures for each contender."""
    link = folder / f"{size}.npz"
    ber = save_link(size, link)
    usual = {LENGTH: options.frame_length}
    entries = [(name, *peer, link, usual, name != CEILING and ber) for name, peer in peers.items()]
    if size in LONG_LENGTH:
        entries.insert(1, (LOOP + LONG, *peers[LOOP], link, {LENGTH: LONG_LENGTH[size]}, ber))
    entries.insert(1, (DESIGNING, sys.executable, "numpy_designing_loop", link, usual, None))
    for name, settings in hybd_variants(size, options.frame_length):
        held = not settings["channel.coherence_frames"]
        entries.append((name, sys.executable, "hybd_link", link, settings, held and ber))
    with ExitStack() as stack:
        contenders = {}
        for name, *details in entries:
            if name.startswith((LOOP, DESIGNING, CEILING)) or any(
                word in name for word in options.only or [""]
            ):
                contender = stack.enter_context(closing(Contender(name, *details)))
                try:
                    contender.warm_up(options.seconds)
                    contenders[name] = contender
                except ChildProcessError:
                    if name not in OPTIONAL:
                        raise
                    print(f"{name} is left out of {size}: it failed, as above.", file=sys.stderr)
        speeds = interleave({n: c.run for n, c in contenders.items()}, options.rounds, False)
    drawn = [each.ber for name, each in contenders.items() if ", new" in name]
    if max(drawn) > 3 * min(drawn):  # They meet different channels, and errors gather on few.
        raise SystemExit(f"with new channels, the BERs range from {min(drawn)} to {max(drawn)}")
    medians = {name: statistics.median(samples) for name, samples in speeds.items()}
    loop = max(speed for name, speed in medians.items() if name.startswith(LOOP))
    return [
        {
            "size": size,
            "contender": name,
            "frame_length": contender.frame_length,
            "vectors_per_second": medians[name],
            "spread": (max(speeds[name]) - min(speeds[name])) / medians[name],
            "over_loop": medians[name] / loop,
            "over_designing_loop": medians[name] / medians[DESIGNING],
            "over_ceiling": medians[name] / medians[CEILING],
            "ber": contender.ber,
            "expected_ber": ber,
            "peak_mb": contender.peak_bytes / 1e6,
        }
        for name, contender in contenders.items()
    ]


def features(options, folder, console):
    """A row of figures for each feature, with a new channel in every epoch."""
    link, size = folder / "features.npz", "256x16"
    ber, usual = save_link(size, link), {LENGTH: options.frame_length}
    entries = {
        LOOP: ("numpy_loop", link, usual, ber),
        LOOP + LONG: ("numpy_loop", link, {LENGTH: LONG_LENGTH[size]}, ber),
    }
    for name, keys in FEATURES.items():
        if any(word in name for word in options.only or [""]):
            entries[name] = "hybd_link", link, usual | keys, None
    with ExitStack() as stack:
        contenders = {
            name: stack.enter_context(closing(Contender(name, sys.executable, *details)))
            for name, details in entries.items()
        }
        for contender in contenders.values():
            contender.warm_up(2 * options.seconds)
        speeds = interleave({n: c.run for n, c in contenders.items()}, options.rounds, False)
    medians = {name: statistics.median(samples) for name, samples in speeds.items()}
    loop = max(medians[LOOP], medians[LOOP + LONG])
    table = Table("", title=f"{size}, 8 users, a new channel in every epoch")
    for heading in "k vectors/s", "spread", "× loop", "MB":
        table.add_column(heading, justify="right")
    rows = []
    for name, speed in medians.items():
        spread = (max(speeds[name]) - min(speeds[name])) / speed
        megabytes = contenders[name].peak_bytes / 1e6
        table.add_row(
            name, f"{speed / 1e3:,.1f}", f"{spread:.0%}", f"{speed / loop:.2f}", f"{megabytes:.0f}"
        )
        figures = {"vectors_per_second": speed, "spread": spread, "over_loop": speed / loop}
        rows.append({"size": size, "feature": name, **figures, "peak_mb": megabytes})
    console.print(table)
    return rows


def show(size, rows, console):
    title = f"{size}, {SIZES[size][0]} users; BER {rows[0]['expected_ber']:.2e} if held"
    table = Table("", title=title)
    headings = (
        "frame",
        "k vectors/s",
        "spread",
        "× loop",
        "× designing",
        "of ceiling",
        "new costs",
        "BER",
        "MB",
    )
    for heading in headings:
        table.add_column(heading, justify="right")
    speeds = {row["contender"]: row["vectors_per_second"] for row in rows}
    for row in rows:
        name = row["contender"]
        held = speeds.get(name.replace(", new,", ", held,")) if ", new," in name else None
        table.add_row(
            name.removesuffix(LONG),
            str(row["frame_length"]),
            f"{speeds[name] / 1e3:,.1f}",
            f"{row['spread']:.0%}",
            f"{row['over_loop']:.2f}",
            f"{row['over_designing_loop']:.2f}" if ", new" in name else "",
            f"{row['over_ceiling']:.0%}",
            f"{held / speeds[name] - 1:+.0%}" if held else "",
            "" if row["ber"] is None else f"{row['ber']:.2e}",
            f"{row['peak_mb']:.0f}",
        )
    console.print(table)


def long_runs(size, length, seconds, folder, console):
    """Whether memory stays flat while every frame brings a new channel."""
    table = Table("", "frames", *(f"quarter {n}" for n in "1234"), title=f"{size}: peak MB")
    for name, settings in hybd_variants(size, length):
        if name.endswith("new, threads"):
            details = sys.executable, "hybd_link", folder / f"{size}.npz", settings, None
            with closing(Contender(name, *details)) as contender:
                contender.warm_up(1)
                contender.frames *= seconds
                contender.run(memory := [])
            peaks = (f"{quarter.max() / 1e6:.0f}" for quarter in np.array_split(memory, 4))
            table.add_row(name, str(contender.frames), *peaks)
    console.print(table)


def parse_options():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("part", nargs="?", choices=["features", "peers"], help="default: both")
    add("--quick", action="store_true", help="one round of 256x16, on threads, beside NumPy")
    add("--size", action="append", choices=SIZES, help="default: all")
    add("--only", action="append", metavar="TEXT", help="the contenders with TEXT in their name")
    add("--frame-length", type=int, default=2048, help="in vectors")
    add("--rounds", type=int, default=3)
    add("--seconds", type=float, default=1.0, help="of each contender in each round")
    add("--json", type=Path, help="write the figures here too")
    for package, default in ("gnuradio", "/usr/bin/python3"), ("sionna", sys.executable):
        variable = f"{package.upper()}_PYTHON"
        text = f"a Python that has {package}; default: ${variable}, or {default}"
        add(f"--{package}-python", default=os.environ.get(variable, default), help=text)
    if parser.parse_args().quick:
        parser.set_defaults(rounds=1)
    options = parser.parse_args()
    options.size = options.size or (["256x16"] if options.quick else list(SIZES))
    if options.quick and options.part != "features":
        options.part, options.only = "peers", options.only or ["threads"]
    return options


def main():
    options, rows = parse_options(), []
    console = Console(width=max(120, Console().width), markup=False, highlight=False)
    console.print(
        f"{machine()}. Rounds: {options.rounds}, medians. MB is the peak resident memory."
    )
    console.print('"held" keeps one channel; "new" draws and designs one for every frame.')
    if (load := psutil.cpu_percent(1)) > 15:
        console.print(
            f"The machine is {load:.0f}% busy. That slows threaded BLAS most, so ratios mislead."
        )
    sizes = [] if options.part == "features" else options.size
    peers = find_peers(options, console) if sizes else {}
    with tempfile.TemporaryDirectory() as scratch:
        if options.part != "peers":
            rows += features(options, Path(scratch), console)
        for size in sizes:
            rows += (found := compare(size, peers, options, Path(scratch)))
            show(size, found, console)
        if "256x16" in sizes and not options.only:
            long_runs("256x16", options.frame_length, 10, Path(scratch), console)
    if options.json:
        options.json.write_text(json.dumps(rows, indent=2) + "\n")


if __name__ == "__main__":
    main()
