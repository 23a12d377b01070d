"""The bundled wideband link beside Sionna: 256×16, 8 users, and a new channel in every slot.

python benchmarks/wideband.py [--sionna-python PYTHON] [--wide] [--nr] [--rates] [--training]

hybd's time includes drawing the channel and designing the weights. Sionna's includes neither. Each
contender has a process of its own, so that its peak memory is its own.
"""

import argparse
import gc
import json
import os
import resource
import shutil
import statistics
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
from timing import interleave, machine

from hybd import flowgraphs, mimo, phy

ROOT = Path(__file__).parents[1]


# Each case of the bundled nr, with its keys and the slots that are timed.
NR = {
    "nr": ({}, 12),
    "nr, trained": ({"link.csi": "trained"}, 4),
    "nr, typical parts": ({"hardware.profile": "typical"}, 8),
}


def serve(name, keys):
    keys, gap = (
        json.loads(keys) | {"hardware.compare_digital": False},
        0.02 if name == "wideband" else 0.4,
    )
    for line in sys.stdin:
        result = flowgraphs.load(name, keys | {"run.frames": int(line)}).run()
        assert abs(result.sum_rate_measured / result.sum_rate - 1) < gap
        peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        print(result.report.seconds / int(line), peak, flush=True)
        gc.collect()  # A finished graph has cycles, and its buffers would count against the next.


def ask(process, slots):
    print(slots, file=process.stdin, flush=True)
    return tuple(map(float, process.stdout.readline().split()))


def served(name, keys, how):
    keys = json.dumps(keys | {"run.fuse": how == "fused"})
    return [sys.executable, __file__, "--serve", name, keys]


def speed(options):
    commands = {}
    for blocks in (66, 264) if options.wide else (66,):
        for how, slots in ("at the antennas", 10), ("fused", 50):
            command = served("wideband", {"ofdm.resource_blocks": blocks}, how)
            commands[f"hybd, {blocks} blocks, {how}"] = command, max(4, slots * 66 // blocks)
    for name, (keys, slots) in NR.items() if options.nr else ():
        for how in "at the antennas", "fused":
            commands[f"{name}, {how}"] = served("nr", keys, how), slots
    probe = "import importlib.util as u; raise SystemExit(not u.find_spec('sionna'))"
    python = options.sionna_python
    if shutil.which(python) and not subprocess.run([python, "-c", probe]).returncode:
        peer = Path(__file__).with_name("peers") / "sionna_wideband.py"
        commands["Sionna, 66 blocks"] = [python, peer, "66"], 2
    else:
        print(f"Sionna is left out: {python} lacks it. See --sionna-python.")
    environment = {k: v for k, v in os.environ.items() if not k.endswith("_NUM_THREADS")}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "env": environment}
    processes = {name: subprocess.Popen(each[0], **pipes) for name, each in commands.items()}
    for process in processes.values():
        ask(process, 1)
    asks = {name: partial(ask, process, commands[name][1]) for name, process in processes.items()}
    samples = interleave(asks, options.rounds, warm_up=False)
    seconds = {name: statistics.median(s for s, _ in each) for name, each in samples.items()}
    for name, process in processes.items():
        process.communicate()
        line = f"{name}: {1e3 * seconds[name]:,.0f} ms a slot, {samples[name][-1][1] / 1e9:.2f} GB"
        if name.startswith("hybd, 66") and (theirs := seconds.get("Sionna, 66 blocks")):
            line += f", {theirs / seconds[name]:.1f}× Sionna"
        print(line)


def rates():
    """The schemes on Sionna's UMi: the stored 64×4 drops, and larger ones if Sionna is here."""
    stored = np.load(ROOT / "tests/data/channels/umi-28ghz-cir.npz")
    small = mimo.TapChannel.from_cir(stored["a"], stored["tau"]).normalized("per-user")
    offsets = phy.ResourceGrid().subband_offsets_hz
    cases = {"64×4, 4 users": small.response(offsets)}
    sizes = {"users": 8, "bs_antennas": (16, 16), "ms_antennas": (4, 4), "large_scale": (1, 1)}
    try:
        large = mimo.draw_channel(
            "umi", np.random.default_rng(2), draws=4, element="38.901", **sizes
        )
        cases["256×16, 8 users"] = large.response(offsets[3::6])
    except ImportError as error:
        print(f"256×16 is left out: {error}")
    for name, response in cases.items():
        print(name)
        for scheme, bits in (
            ("wmmse", 0),
            ("optimized", 0),
            ("optimized", 3),
            ("hybd", 0),
            ("bd", 0),
        ):
            design = mimo.design_wideband(response, scheme, streams=2, snr_db=0, phase_bits=bits)
            rate = mimo.sum_rate(response, design, 0).mean()
            print(f"    {scheme}{f', {bits} bits' * bool(bits)}: {rate:.2f} bit/s/Hz")


def training():
    link = flowgraphs.load("wideband", {"run.frames": 10, "hardware.compare_digital": False})
    perfect, trained = link.set({"run.fuse": True}).run(), link.set({"link.csi": "trained"}).run()
    print(
        f"Measured: {perfect.sum_rate_measured:.1f} bit/s/Hz with perfect CSI, and "
        f"{trained.sum_rate_measured:.1f} trained with {trained.training_vectors // 792} symbols"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("--sionna-python", default=os.environ.get("SIONNA_PYTHON", sys.executable))
    add("--wide", action="store_true", help="time 264 resource blocks too")
    add("--nr", action="store_true", help="time the bundled nr too, also trained and impaired")
    add("--rounds", type=int, default=3)
    add("--rates", action="store_true", help="rate the schemes on UMi instead")
    add("--training", action="store_true", help="rate trained CSI on CDL-C instead")
    add("--serve", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.serve:
        serve(*options.serve)
    elif options.rates:
        rates()
    elif options.training:
        training()
    else:
        print(f"{machine()}.")
        speed(options)


if __name__ == "__main__":
    main()
