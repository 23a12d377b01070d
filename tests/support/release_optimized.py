"""What `optimized` gives over a grid of links. Run under a release, this writes its results."""

import json
import sys
from pathlib import Path

import numpy as np

from hybd import flowgraphs, mimo

CASES = [
    ("rayleigh", {}),
    ("mmwave", {}),
    ("mmwave", {"snr_db": -15.0}),
    ("rayleigh", {"snr_db": 25.0, "phase_bits": 5}),
    ("mmwave", {"phase_bits": 3}),
    ("rayleigh", {"phase_bits": 1}),
    ("mmwave", {"phase_bits": 3, "connectivity": "subarray"}),
]


def mean_rate(model, settings):
    rng, settings = np.random.default_rng(1), {"snr_db": 0.0} | settings
    channel = mimo.draw_channel(model, rng, users=4, bs_antennas=64, ms_antennas=4, draws=6).matrix
    design = mimo.design(channel, "optimized", streams=2, **settings)
    return float(mimo.sum_rate(channel, design, settings["snr_db"]).mean())


def swept(journal):
    sizes = {"link.users": 2, "link.bs_antennas": 8, "link.ms_antennas": 2, "link.effort": 0.1}
    over = {"link.scheme": ["hybd", "optimized"]}
    return flowgraphs.sweep(
        flowgraphs.load("downlink", sizes), over, draws=2, workers=1, journal=journal
    )


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    (folder / "optimized.json").write_text(json.dumps([mean_rate(*case) for case in CASES]) + "\n")
    swept(folder / "optimized.journal")
