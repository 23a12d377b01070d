"""The chain of ../filters.py from stock GNU Radio blocks, with a stream for each channel.

python gnuradio_filters.py CHAIN.npz

Each line of standard input is a variant, the channels and the samples of each, and each line of
output is the seconds taken and the first output samples of channel 0, as JSON.
"""

import json
import os
import sys
import time

import numpy as np
from gnuradio import blocks, filter, gr
from gnuradio_link import choose_mapped_buffers


def stages(variant, chain):
    """The shift and the first filter in one of three ways, and then the second filter."""
    first, second, down = chain["first"].tolist(), chain["second"].tolist(), int(chain["down"])
    cycles = float(chain["cycles"])
    if variant == "xlating":
        return filter.freq_xlating_fir_filter_ccf(down, first, -cycles, 1), filter.fir_filter_ccf(
            1, second
        )
    kind = filter.fft_filter_ccf if variant == "fft" else filter.fir_filter_ccf
    return blocks.rotator_cc(2 * np.pi * cycles), kind(down, first), kind(1, second)


def build(chain, variant, samples, sinks):
    top, period = gr.top_block(), chain["period"].tolist()
    for sink in sinks:
        source = blocks.vector_source_c(period, True), blocks.head(gr.sizeof_gr_complex, samples)
        top.connect(*source, *stages(variant, chain), sink)
    return top


def run(chain, variant, channels, samples):
    # A branch that ends would end the whole channel, so the check gets a run of its own.
    kept = blocks.vector_sink_c()
    build(chain, variant, 2 * len(chain["period"]), [kept]).run()
    sinks = [blocks.null_sink(gr.sizeof_gr_complex) for _ in range(channels)]
    top = build(chain, variant, samples, sinks)
    # Starting the threads is not timed, although the first of them are already at work.
    top.start()
    start = time.perf_counter()
    top.wait()
    return time.perf_counter() - start, np.array(kept.data(), complex).view(float).tolist()


if __name__ == "__main__":
    choose_mapped_buffers()
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    chain = dict(np.load(sys.argv[1]))
    for variant, channels, samples in map(str.split, sys.stdin):
        print(
            json.dumps(run(chain, variant, int(channels), int(samples))), file=answers, flush=True
        )
