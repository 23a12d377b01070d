"""A filter chain beside GNU Radio, at several numbers of channels.

python benchmarks/filters.py [--channels 1 16 256] [--samples 6.7e7] [--rounds 3]

Each channel is shifted in frequency, filtered by 63 taps, decimated by 4, and filtered by 31 taps.
Every contender's output is checked against SciPy's.
"""

import argparse
import json
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from rich.console import Console
from rich.table import Table
from scipy import signal
from timing import machine, medians

from hybd import blocks
from hybd.runtime import Graph, Stream

PERIOD = np.random.default_rng(1).normal(size=2 * 8192).astype(np.float32).view(np.complex64)
FIRST, SECOND, DOWN, CYCLES = signal.firwin(63, 0.2), signal.firwin(31, 0.5), 4, 0.1
VARIANTS = {"fir": "fir_filter", "fft": "fft_filter", "xlating": "freq_xlating_fir_filter"}


def check(name, samples):
    shifted = PERIOD * np.exp(2j * np.pi * CYCLES * np.arange(len(PERIOD)))
    expected = signal.lfilter(SECOND, 1, signal.lfilter(FIRST, 1, shifted)[::DOWN])
    # GNU Radio's translating filter has another constant phase.
    if not abs(abs(samples[: len(expected)]) - abs(expected)).max() < 1e-3:
        raise SystemExit(f"{name} gave other samples than SciPy")


class Repeat(blocks.ArraySource):
    """Repeats an array, as GNU Radio's vector source does, at a sample rate of 1."""

    outputs = (Stream("out", width="width", sample_rate=1),)


def ours(channels, samples, frame_length):
    period = np.tile(PERIOD[:, None], (-(-frame_length // len(PERIOD)), channels))
    graph, kept = Graph(), blocks.ArraySink()
    graph.connect(
        Repeat(data=period, repeat=True, frame_length=frame_length),
        blocks.Head(vectors=samples),
        blocks.FrequencyShift(frequency=CYCLES),
        blocks.FirFilter(taps=FIRST, decimation=DOWN),
        last := blocks.FirFilter(taps=SECOND),
        blocks.NullSink(),
    )
    graph.connect(last, blocks.Head(vectors=len(PERIOD) // DOWN), kept)
    seconds = graph.run().seconds
    check("hybd", kept.data[:, -1])
    return channels * samples / seconds


def theirs(peer, variant, channels, samples):
    print(variant, channels, samples, file=peer.stdin, flush=True)
    seconds, parts = json.loads(peer.stdout.readline())
    check("GNU Radio", np.array(parts).view(complex))
    return channels * samples / seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--channels", type=int, nargs="+", default=[1, 16, 256])
    parser.add_argument("--samples", type=float, default=2**26, help="in a round, of all channels")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--gnuradio-python", default="/usr/bin/python3")
    options, columns = parser.parse_args(), []
    with tempfile.NamedTemporaryFile(suffix=".npz") as chain:
        np.savez(chain.name, period=PERIOD, first=FIRST, second=SECOND, down=DOWN, cycles=CYCLES)
        command = [options.gnuradio_python, Path(__file__).parent / "peers/gnuradio_filters.py"]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        with subprocess.Popen([*command, chain.name], **pipes) as peer:
            ours(1, len(PERIOD), 2048)  # loads the kernels
            for channels in options.channels:
                size = channels, int(options.samples) // channels
                contenders = {
                    f"GNU Radio, {block}": partial(theirs, peer, variant, *size)
                    for variant, block in VARIANTS.items()
                }
                contenders["hybd, default frames of 2,048 vectors"] = partial(ours, *size, 2048)
                long = max(2048, 2**18 // channels)
                contenders["hybd, frames of 2 MiB or more"] = partial(ours, *size, long)
                columns.append(medians(contenders, options.rounds, warm_up=False))
    table = Table("Million samples a second", *map(str, options.channels), title=machine())
    best = [max(v for name, v in column.items() if "GNU" in name) for column in columns]
    for name in columns[0]:
        speeds = (column[name] for column in columns)
        cells = (
            f"{own / 1e6:.0f} ({own / top:.2f}×)" for own, top in zip(speeds, best, strict=True)
        )
        table.add_row(name, *cells)
    Console(width=max(100, Console().width)).print(table)


if __name__ == "__main__":
    main()
