"""The link from stock GNU Radio blocks, with a stream for each antenna.

It uses the fast noise source, which draws from a pool, and repeats a fixed list of labels. Both
spare it work that the others do.
"""

import atexit
import os
import tempfile
import time
from pathlib import Path

import numpy as np
from gnuradio import analog, blocks, digital, gr


def build(link, vectors):
    """A flowgraph, and the sinks that get the wrong bits of each stream."""
    top, rng = gr.top_block(), np.random.default_rng(1)
    points, step = link["points"].tolist(), 2 / 10**0.5
    plain = digital.constellation.NO_NORMALIZATION
    qam = digital.constellation_rect(points, [], 4, 4, 4, step, step, plain)

    def chain(source, block):
        top.connect(source, block)
        return block

    def multiply(matrix, sources):
        stage = blocks.multiply_matrix_cc(matrix.tolist(), gr.TPP_DONT)
        for port, source in enumerate(sources):
            top.connect(source, (stage, port))
        return [(stage, port) for port in range(len(matrix))]

    def join(block, first, second):
        top.connect(first, (block, 0))
        top.connect(second, (block, 1))
        return block

    def noise(seed):
        return analog.fastnoise_source_c(analog.GR_GAUSSIAN, link["noise_power"] ** 0.5, seed, 8192)

    labels = [
        chain(blocks.vector_source_b(row.tolist(), True), blocks.head(gr.sizeof_char, vectors))
        for row in rng.integers(0, 16, (link["baseband"].shape[1], 10_000))
    ]
    signals = [chain(source, digital.chunks_to_symbols_bc(points)) for source in labels]
    for stage in "baseband", "rf", "channel":
        signals = multiply(link[stage], signals)
    antennas = [join(blocks.add_cc(), y, noise(seed)) for seed, y in enumerate(signals, 1)]
    received, count = [], link["rf_combiners"].shape[2]
    for user, combiner in enumerate(link["rf_combiners"]):
        own = antennas[user * count : (user + 1) * count]
        received += multiply(link["equalizers"][user], multiply(combiner, own))
    sinks = []
    for sent, z in zip(labels, received, strict=True):
        decided = chain(z, digital.constellation_decoder_cb(qam.base()))
        sinks.append(chain(join(blocks.xor_bb(), sent, decided), blocks.vector_sink_b()))
    return top, sinks


def choose_mapped_buffers():
    """1024 antennas need more of GNU Radio's default buffers than Linux's 4096 System V segments.

    Only a file in the home folder chooses another kind, so this process gets a home of its own.
    """
    home = tempfile.TemporaryDirectory()
    atexit.register(home.cleanup)
    Path(home.name, ".volk").symlink_to(Path.home() / ".volk")  # The user's tuning still counts.
    os.environ["HOME"] = home.name
    choice = Path(home.name, ".gnuradio", "prefs", "vmcircbuf_default_factory")
    choice.parent.mkdir(parents=True)
    choice.write_text("gr::vmcircbuf_mmap_shm_open_factory")


def prepare(link, settings):
    choose_mapped_buffers()

    def run(frames):
        top, sinks = build(link, frames * settings["run.frame_length"])
        # Starting the threads is not timed, although the first of them are already at work.
        top.start()
        start = time.perf_counter()
        top.wait()
        seconds = time.perf_counter() - start
        wrong = np.array([sink.data() for sink in sinks], np.uint8)
        return seconds, 2 * np.unpackbits(wrong).mean()

    return run
