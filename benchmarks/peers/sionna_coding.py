"""Sionna's LDPC decoder and its transport-block chain, for ../coding.py.

Each line of standard input is a case and a variant, and each line of output the information bits
a second. The link has white noise in place of the MIMO stages, which only spares Sionna work.
"""

import os
import sys
import time
from functools import cache

import torch
from sionna.phy.channel import AWGN
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from sionna.phy.mapping import BinarySource, Demapper, Mapper
from sionna.phy.nr import TBDecoder, TBEncoder

ITERATIONS = 8


def decoder_case(rule, wrap):
    encoder = LDPC5GEncoder(8448, 2 * 8448)
    decoder = wrap(LDPC5GDecoder(encoder, cn_update=rule, num_iter=ITERATIONS))
    bits = BinarySource()([16, 8448])
    noise_power = 10**-0.3
    heard = 2 * encoder(bits) - 1 + noise_power**0.5 * torch.randn(16, 2 * 8448)
    return lambda: (bits, decoder(2 * heard / noise_power))


def link_case(rule, wrap):
    encoder = TBEncoder(44040, 10296 * 2 * 4, 553 / 1024, 4, num_layers=2, channel_type="PDSCH")
    decoder = TBDecoder(encoder, num_bp_iter=ITERATIONS, cn_update=rule)
    decoder._decoder.call = wrap(decoder._decoder.call)
    source, mapper, awgn, demapper = (
        BinarySource(),
        Mapper("qam", 4),
        AWGN(),
        Demapper("app", "qam", 4),
    )
    noise_power = torch.tensor(0.1)

    def slot():
        bits = source([8, encoder.tb_size])
        return bits, decoder(demapper(awgn(mapper(encoder(bits)), noise_power), noise_power))[0]

    return slot


@cache
def prepared(case, rule, mode):
    make = {"decoder": decoder_case, "link": link_case}[case]
    run = make(rule, torch.compile if mode == "compiled" else lambda function: function)
    run()
    return run


@torch.no_grad()
def main():
    # Libraries print on standard output too, so the answers get a descriptor of their own.
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    for line in sys.stdin:
        run = prepared(*line.split())
        start = time.perf_counter()
        sent, decoded = run()
        seconds = time.perf_counter() - start
        assert (sent != decoded).float().mean() < 1e-3
        print(sent.numel() / seconds, file=answers, flush=True)


if __name__ == "__main__":
    main()
