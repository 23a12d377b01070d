"""One slot of a wideband link in Sionna, for ../wideband.py. Its weights are given, not designed.

python sionna_wideband.py RESOURCE_BLOCKS

Each line of standard input is a number of slots, and each line of output the seconds for one, and
the peak memory in bytes. The impulse responses are drawn beforehand. A slot is
`cir_to_ofdm_channel`, the products on each subcarrier, noise at the antennas, and decisions.
"""

import resource
import sys
import time

import torch
from sionna.phy.channel import AWGN, cir_to_ofdm_channel, subcarrier_frequencies
from sionna.phy.channel.tr38901 import CDL, PanelArray
from sionna.phy.mapping import BinarySource, Mapper

USERS, STREAMS, BS, MS, SYMBOLS = 8, 2, 256, 16, 14


def main():
    subcarriers, width = 12 * int(sys.argv[1]), USERS * STREAMS
    bs, ms = (PanelArray(1, count, "single", "V", "omni", 28e9) for count in (BS, MS))
    model = CDL("C", 30e-9, 28e9, ut_array=ms, bs_array=bs, direction="downlink")
    a, tau = model(USERS, 1, 1.0)
    frequencies = subcarrier_frequencies(subcarriers, 120e3)
    baseband, rf, combiners, equalizers = (
        torch.randn(*shape, dtype=torch.complex64) / shape[-1] ** 0.5
        for shape in (
            (subcarriers, width, width),
            (BS, width),
            (USERS, STREAMS, MS),
            (subcarriers, USERS, STREAMS, STREAMS),
        )
    )
    source, mapper, awgn = BinarySource(), Mapper("qam", 2), AWGN()

    @torch.no_grad()
    def slot():
        response = cir_to_ofdm_channel(frequencies, a, tau).reshape(USERS * MS, BS, subcarriers)
        bits = source([subcarriers, width, 2 * SYMBOLS])
        y = awgn(response.permute(2, 0, 1) @ (rf @ (baseband @ mapper(bits))), torch.tensor(1.0))
        z = equalizers @ (combiners @ y.reshape(subcarriers, USERS, MS, SYMBOLS))
        return int(((torch.view_as_real(z) < 0).reshape(bits.shape) != bits).sum())

    for line in sys.stdin:
        start = time.perf_counter()
        for _ in range(int(line)):
            slot()
        peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        print((time.perf_counter() - start) / int(line), peak, flush=True)


if __name__ == "__main__":
    main()
