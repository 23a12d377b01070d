"""Every scheme's rate beside its design time, as a table and a figure.

python benchmarks/schemes.py [--draws 12] [--band-draws 4] [--phase-bits 0] [--plot FILE]

The UMi channels need the sionna extra, and are left out without it.
"""

import argparse
import time
from importlib.util import find_spec

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter
from threadpoolctl import threadpool_limits
from timing import machine

from hybd import mimo

SNR_DB = 0.0
LINEAR = {"users": 8, "bs_antennas": 256, "ms_antennas": 16}
PLANAR = {"users": 8, "bs_antennas": (16, 16), "ms_antennas": (4, 4)}
BAND_HZ = (np.arange(22) - 10.5) * 36 * 120e3  # 66 resource blocks, three at a time
CHANNELS = {
    "Rayleigh": ("rayleigh", LINEAR, None),
    "mmWave": ("mmwave", LINEAR, None),
    "CDL-C": ("cdl-c", LINEAR, None),
    "UMi": ("umi", PLANAR, None),
    "CDL-C, 95 MHz": ("cdl-c", LINEAR, BAND_HZ),
    "UMi, 95 MHz": ("umi", PLANAR, BAND_HZ),
}
MARKERS = {
    "optimized": "*",
    "mo-altmin": "D",
    "phased-zf": "s",
    "hybd": "o",
    "sparse": "v",
    "limited-feedback": "X",
    "wmmse": "p",
    "rzf": "^",
    "zf": "v",
    "bd": "o",
    "mrt": "s",
}


def measure(model, sizes, offsets, draws, phase_bits):
    """Each scheme's rates and CPU milliseconds, ``(draws, 2)``. They take turns on each channel."""
    channels = mimo.draw_channel(model, np.random.default_rng(1), draws=draws, **sizes)
    has_paths = offsets is None and mimo.channels.model_info(model).has_paths
    schemes = [s for s in MARKERS if has_paths or not mimo.schemes.scheme_info(s).needs_paths]
    found = {scheme: [] for scheme in schemes}
    for draw in range(draws):
        if offsets is None:
            design, matrix = mimo.design, channels.matrix[draw]
        else:
            design, matrix = mimo.design_wideband, channels[draw].response(offsets)
        settings = {"snr_db": SNR_DB, "phase_bits": phase_bits}
        settings |= {"paths": channels.paths[draw]} if has_paths else {}
        for scheme in schemes:
            streams = 1 if scheme == "limited-feedback" else 2
            start = time.process_time()
            weights = design(matrix, scheme, streams=streams, **settings)
            milliseconds = 1e3 * (time.process_time() - start)
            found[scheme].append((mimo.sum_rate(matrix, weights, SNR_DB).mean(), milliseconds))
    return {scheme: np.array(pairs) for scheme, pairs in found.items()}


def summary(pairs):
    return pairs[:, 0].mean(), np.median(pairs[:, 1])


def is_digital(scheme):
    return mimo.schemes.scheme_info(scheme).digital


def table(results):
    """Markdown, for the manual."""

    def cell(pairs):
        rate, milliseconds = summary(pairs)
        return f"{rate:.1f} ({milliseconds:,.{int(milliseconds < 10)}f})"

    def lead(found):
        rivals = [p[:, 0] for s, p in found.items() if s != "optimized" and not is_digital(s)]
        gain = found["optimized"][:, 0] - max(rivals, key=np.mean)
        return f"{gain.mean():.1f} ± {gain.std(ddof=1) / len(gain) ** 0.5:.1f}"

    columns = results.values()
    rows = [["Scheme", *results], ["---", *["--:"] * len(results)]]
    rows += [[f"`{s}`", *(cell(c[s]) if s in c else "" for c in columns)] for s in MARKERS]
    shares = (summary(c["optimized"])[0] / summary(c["wmmse"])[0] for c in columns)
    rows.append(["`optimized` / `wmmse`", *(f"{share:.1%}" for share in shares)])
    rows.append(["`optimized` − next hybrid", *map(lead, columns)])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def figure(results):
    picture = Figure(figsize=(10, 6.4), layout="constrained")
    panels = picture.subplots(2, len(results) // 2, sharex=True).T.ravel()
    colours = "#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"
    styles = {s: {"color": c} for s, c in zip(MARKERS, colours, strict=False)}
    handles = {}
    for axes, (name, found) in zip(panels, results.items(), strict=True):
        for scheme, pairs in found.items():
            style = styles.get(scheme, {"color": "#333333", "markerfacecolor": "none"})
            size = 13 if scheme == "optimized" else 7
            point = summary(pairs)[::-1]
            (handles[scheme],) = axes.plot(*point, MARKERS[scheme], markersize=size, **style)
        axes.set(title=name, xscale="log")
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
        axes.grid(color="#e4e4e4")
        axes.spines[["top", "right"]].set_visible(False)
    names = [scheme for scheme in MARKERS if scheme in handles]
    title = "Filled: hybrid\nOpen: full-digital"
    picture.legend(map(handles.get, names), names, loc="outside right", title=title, frameon=False)
    picture.supxlabel("CPU time of a design (ms)", fontsize=11)
    picture.supylabel("Sum rate (bit/s/Hz)", fontsize=11)
    return picture


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--draws", type=int, default=12, help="channels at one frequency")
    parser.add_argument("--band-draws", type=int, default=4, help="channels over the band")
    parser.add_argument("--phase-bits", type=int, default=0, help="0 is continuous phase")
    parser.add_argument("--plot", help="a file for the figure")
    arguments = parser.parse_args()
    if min(arguments.draws, arguments.band_draws) < 2:
        parser.error("a standard error needs at least 2 draws")
    print(f"{machine()}. Mean bit/s/Hz (median CPU ms of one thread).")
    results = {}
    with threadpool_limits(1):
        for name, (model, sizes, offsets) in CHANNELS.items():
            if model != "umi" or find_spec("sionna"):
                draws = arguments.draws if offsets is None else arguments.band_draws
                results[name] = measure(model, sizes, offsets, draws, arguments.phase_bits)
    print(table(results))
    if arguments.plot:
        figure(results).savefig(arguments.plot, dpi=110)


if __name__ == "__main__":
    main()
