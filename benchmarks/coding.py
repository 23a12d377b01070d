"""The speed of the LDPC decoder and of the coded link, beside Sionna, in information bits.

python benchmarks/coding.py [--sionna-python PYTHON] [--no-compile] [--memory] [--floor]

The decoder has base graph 1, Z = 384, rate 1/2 and 8 full iterations. hybd's runs on one core, from
float LLRs to checked bytes. The link is the bundled `nr`, fused, at MCS 14 of qam64 on a held
channel. Sionna may use every core, and counts with the fastest of its variants.
"""

import argparse
import itertools
import os
import shutil
import subprocess
import sys
import time
from fractions import Fraction
from functools import partial
from pathlib import Path

import numpy as np
import psutil
from timing import machine, medians

from hybd import flowgraphs, phy
from hybd.phy.coding.code_blocks import segment
from hybd.phy.coding.decoder import SoftBuffer
from hybd.phy.coding.encoder import encode
from hybd.phy.coding.soft_bits import soft_words

PEER = Path(__file__).with_name("peers") / "sionna_coding.py"
LINK = {"coding.mcs": 14, "coding.table": "qam64", "channel.coherence_frames": 0, "run.fuse": True}
# An SNR at which every user's blocks pass, though not all at the first iterations.
LINK |= {"link.snr_db": 10.0}


def decoder():
    # No MCS gives a full code block at just this rate, so this goes one level below TransportBlock.
    code, sent = segment(8448 - 24, Fraction(1, 2)), 2 * 8448
    assert (code.graph, code.lifting, code.blocks) == (1, 384, 1)
    rng, noise_power, plain = np.random.default_rng(0), 10**-0.3, np.zeros(sent // 2, np.uint8)
    payloads = rng.integers(0, 256, (1000, code.size // 8), np.uint8)
    labels = np.array([encode(code, payload, 0, 2, 1, plain) for payload in payloads])
    coded = np.stack([labels & 1, labels >> 1], axis=-1).reshape(-1, sent)
    heard = 1 - 2.0 * coded + noise_power**0.5 * rng.normal(size=coded.shape)
    llrs = (2 * heard / noise_power).astype(np.float32)

    def decode(own):
        soft = SoftBuffer(code)
        soft.add(soft_words(own, 2), 0, 2, 1, plain)
        return soft.decode(8, stop_early=False)[0]

    def run():
        start = time.perf_counter()
        decoded = [decode(own) for own in llrs]
        seconds = time.perf_counter() - start
        np.testing.assert_array_equal(decoded, payloads)
        return len(llrs) * code.size / seconds

    return run


def link():
    result = flowgraphs.load("nr", LINK | {"run.frames": 400}).run()
    assert result.bler < 0.01, result.bler
    return result.decoded_bits_per_second


def ask(peer, *words):
    print(*words, file=peer.stdin, flush=True)
    return float(peer.stdout.readline())


def compare(options):
    probe = "import importlib.util as u; raise SystemExit(not u.find_spec('sionna'))"
    python, peer = options.sionna_python, None
    if shutil.which(python) and not subprocess.run([python, "-c", probe]).returncode:
        environment = {k: v for k, v in os.environ.items() if not k.endswith("_NUM_THREADS")}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        peer = subprocess.Popen([python, PEER], env=environment, **pipes)
    else:
        print(f"Sionna is left out: {python} lacks it. See --sionna-python.")
    modes = ["eager"] if options.no_compile else ["eager", "compiled"]
    variants = list(itertools.product(options.rule or ["boxplus-phi", "minsum"], modes))
    for case, own in ("decoder", decoder()), ("link", link):
        if options.only in (None, case):
            theirs = {v: partial(ask, peer, case, *v) for v in variants} if peer else {}
            speeds = medians({"hybd": own} | theirs, options.rounds)
            line = f"{case}: hybd {speeds['hybd'] / 1e6:.1f} Mbit/s"
            if peer:
                line += f", {speeds['hybd'] / max(map(speeds.get, variants)):,.0f}× Sionna's best"
            print(line)
            for variant in theirs:
                print(f"    Sionna, {', '.join(variant)}: {speeds[variant] / 1e6:.3f} Mbit/s")
    if peer:
        peer.communicate()


def memory():
    """With HARQ kept busy: every block needs a retransmission, and many need three."""
    flowgraph = flowgraphs.load("nr", LINK | {"link.snr_db": -8.0, "run.frames": 0})
    resident = []
    with flowgraph.start() as run:
        for _ in range(200):
            time.sleep(0.1)
            resident.append(psutil.Process().memory_info().rss / 1e6)
        run.stop()
        result = run.wait()
    peaks = ", ".join(f"{quarter.max():.0f}" for quarter in np.array_split(resident, 4))
    print(f"Peak MB in each quarter, over {result.retransmissions:,} retransmissions: {peaks}")


def floor():
    """Block errors in white noise, 1 dB above the SNR that loses a tenth."""
    for table, mcs, elements, snr_db in [
        ("qam64", 5, 1872, 0.67),
        ("qam64", 14, 1872, 8.03),
        ("qam256", 24, 936, 23.12),
    ]:
        block = phy.TransportBlock(mcs, table=table, resource_elements=elements)
        rng, sinr, lost, wrong = np.random.default_rng(0), 10 ** (snr_db / 10), 0, 0
        for _ in range(50):
            bits = rng.integers(0, 2, (1000, block.size), np.uint8)
            sent = block.modulate(block.encode(bits))
            noise = rng.standard_normal((*sent.shape, 2), np.float32).view(np.complex64)[..., 0]
            decoded, passed = block.decode(block.demodulate(sent + noise / (2 * sinr) ** 0.5, sinr))
            lost, wrong = lost + (~passed).sum(), wrong + (decoded != bits).any(1)[passed].sum()
        print(f"MCS {mcs} of {table} at {snr_db} dB: {lost} of 50,000 failed, {wrong} passed wrong")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("--sionna-python", default=os.environ.get("SIONNA_PYTHON", sys.executable))
    add("--no-compile", action="store_true", help="leave out torch.compile, which takes minutes")
    add("--rule", action="append", help="Sionna's check rule; default: boxplus-phi and minsum")
    add("--only", choices=["decoder", "link"])
    add("--rounds", type=int, default=3)
    add("--memory", action="store_true", help="watch the memory of a link with HARQ instead")
    add("--floor", action="store_true", help="look for an error floor instead")
    options = parser.parse_args()
    print(f"{machine()}.")
    if options.memory:
        memory()
    elif options.floor:
        floor()
    else:
        compare(options)


if __name__ == "__main__":
    main()
