"""Whether the fast noise is Gaussian far into its tails, down to a bit error rate of 1e-7.

python benchmarks/noise.py [--errors 400] [--samples 1e10]

Each deviation is in standard errors of the count. The exit status is 1 if one is beyond 4.
"""

import argparse
import os
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from rich.console import Console
from rich.table import Table
from scipy import optimize, stats
from timing import machine

from hybd.mimo import kernels
from hybd.phy import modulation

SHAPE = 4096, 16
EDGES = np.array([3, 4, 4.5, 5, 5.5, 6])
TARGETS = [("qpsk", 1e-3), ("qpsk", 1e-5), ("qpsk", 1e-7), ("16qam", 1e-7), ("256qam", 1e-7)]


def on_every_core(job, frames):
    """Deal the frames' offsets among threads, and return what each gives."""
    cores, offsets = len(os.sched_getaffinity(0)), range(0, frames * SHAPE[0], SHAPE[0])
    with ThreadPoolExecutor(cores) as pool:
        return list(pool.map(job, (offsets[core::cores] for core in range(cores))))


def far_samples(frames):
    """The sizes, in σ, of the real and imaginary parts beyond the first edge."""

    def job(offsets):
        frame, counts, largest = np.empty(SHAPE, np.complex64), np.zeros(len(EDGES), int), 0
        for offset in offsets:
            kernels.fill_noise(1, offset, 2**0.5, frame)
            sizes = np.abs(frame.view(np.float32))
            counts += (sizes[sizes > EDGES[0], None] > EDGES).sum(axis=0)
            largest = np.maximum(largest, sizes.max())
        return counts, largest

    counts, largest = zip(*on_every_core(job, frames), strict=True)
    return sum(counts), np.max(largest)


def bit_errors(bits, sinr, frames, key):
    """The errors of a fused link that is noise and nothing else."""
    identity = np.eye(SHAPE[1])
    link = kernels.Affine(identity, identity / sinr**0.5)

    def job(offsets):
        labels, (sent, received) = np.empty(SHAPE, np.uint8), np.empty((2, *SHAPE), np.complex64)
        tally = kernels.Tally(SHAPE[1], 1, bits)
        for offset in offsets:
            kernels.draw_symbols(key, offset, bits, labels, sent)
            link.apply(sent, received, key, offset)
            tally.add(received, labels)
        return tally.bit_errors.sum()

    return sum(on_every_core(job, frames))


def sinr_for(bits, ber):
    return optimize.brentq(lambda sinr: modulation.bit_error_rate(bits, sinr) - ber, 0, 1e5)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--errors", type=int, default=400, help="to expect at each error rate")
    parser.add_argument("--samples", type=float, default=1e10, help="real samples for the tails")
    options, per_frame = parser.parse_args(), SHAPE[0] * SHAPE[1]
    table, deviations = Table("Event", title=machine()), []
    for heading in "trials", "counted", "expected", "rate", "deviation":
        table.add_column(heading, justify="right")

    def report(event, trials, counted, probability):
        expected = trials * probability
        deviations.append((counted - expected) / expected**0.5)
        figures = f"{trials:.2e}", f"{counted:,}", f"{expected:,.1f}", f"{counted / trials:.3e}"
        table.add_row(event, *figures, f"{deviations[-1]:+.1f}")

    kernels.warm_up()
    began, frames = time.perf_counter(), int(np.ceil(options.samples / (2 * per_frame)))
    counts, largest = far_samples(frames)
    for edge, count in zip(EDGES, counts, strict=True):
        report(f"beyond ±{edge:g} σ", 2 * per_frame * frames, count, 2 * stats.norm.sf(edge))
    for key, (name, ber) in enumerate(TARGETS, 2):
        bits = modulation.BITS[name]
        sinr, frames = sinr_for(bits, ber), int(np.ceil(options.errors / ber / (bits * per_frame)))
        event = f"{name} bit error, {10 * np.log10(sinr):.2f} dB"
        report(event, bits * per_frame * frames, bit_errors(bits, sinr, frames, key), ber)
    table.caption = f"Largest sample {largest:.2f} σ; {time.perf_counter() - began:.0f} s"
    Console(width=max(100, Console().width)).print(table)
    raise SystemExit(not (np.isfinite(largest) and np.abs(deviations).max() < 4))


if __name__ == "__main__":
    main()
