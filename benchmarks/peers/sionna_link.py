"""The link from Sionna's mapper, AWGN channel and demapper, with torch products between them.

Products over whole frames are much faster than Sionna's ApplyFlatFadingChannel, which multiplies
vector by vector.
"""

import time

import torch
from sionna.phy.channel import AWGN
from sionna.phy.mapping import BinarySource, Mapper, SymbolDemapper, SymbolInds2Bits
from sionna.phy.utils import count_errors


def prepare(link, settings):
    length, width = settings["run.frame_length"], link["baseband"].shape[1]
    users, _, antennas = link["rf_combiners"].shape
    baseband, rf, channel, combiners, equalizers = (
        torch.from_numpy(link[stage]).mT
        for stage in ("baseband", "rf", "channel", "rf_combiners", "equalizers")
    )
    noise_power = torch.tensor(float(link["noise_power"]))
    source, mapper, awgn = BinarySource(), Mapper("qam", 4), AWGN()
    demapper, to_bits = SymbolDemapper("qam", 4, hard_out=True), SymbolInds2Bits(4)

    @torch.no_grad()
    def frame():
        bits = source([length, 4 * width])
        y = awgn(mapper(bits) @ baseband @ rf @ channel, noise_power)
        combined = y.reshape(length, users, antennas).transpose(0, 1) @ combiners @ equalizers
        z = combined.transpose(0, 1).reshape(length, width)
        return int(count_errors(bits, to_bits(demapper(z, noise_power)).reshape(bits.shape)))

    def run(frames):
        start = time.perf_counter()
        errors = sum(frame() for _ in range(frames))
        return time.perf_counter() - start, errors / (4 * frames * length * width)

    return run
