"""Whether a UPA beats a ULA, under each convention for the angles: the table of docs/paper.md.

The link is the paper's: 256×16 mmWave, 8 users, 2 streams, 0 dB. It takes under a minute.
"""

import numpy as np
from threadpoolctl import threadpool_limits

from hybd import mimo
from hybd.mimo.arrays import steering

DRAWS, USERS, CLUSTERS, PATHS = 200, 8, 8, 10
ARRAYS = {"ULA": (256, 16), "UPA": ((16, 16), (4, 4))}
SCHEMES = {
    "hybd": {"scheme": "hybd"},
    "hybd, dft-2d": {"scheme": "hybd", "codebook": "dft-2d"},
    "bd": {"scheme": "bd"},
    "sparse": {"scheme": "sparse"},
}


def turned(rng, bs, ms):
    """As in the authors' scripts: one random angle turns a user's sector, in both directions."""
    half_widths = np.radians([60, 180]).reshape(2, 1, 1, 1, 1)
    means = half_widths * rng.uniform(-1, 1, (2, 2, USERS, CLUSTERS, 1))
    means[0] += rng.uniform(0, 2 * np.pi, (USERS, 1, 1))
    spread = rng.laplace(0, np.radians(7.5) / np.sqrt(2), (2, 2, USERS, CLUSTERS, PATHS))
    departing, arriving = (
        steering(size, azimuth, np.pi / 2 - from_zenith).mT
        for size, (azimuth, from_zenith) in zip(
            (bs, ms), (means + spread).reshape(2, 2, USERS, -1), strict=True
        )
    )
    gains = rng.normal(size=(USERS, 1, CLUSTERS * PATHS, 2)) @ [1, 1j]
    power = rng.uniform(0.5, 1.5, (USERS, 1, 1)) * np.prod(bs) * np.prod(ms) / (CLUSTERS * PATHS)
    matrix = np.sqrt(power / 2) * (arriving * gains) @ departing.conj().mT
    return mimo.Channel(matrix, mimo.Paths(departing, arriving))


def draw(convention, rng, bs, ms):
    if convention == "turned":
        return turned(rng, bs, ms)
    sizes = {"users": USERS, "bs_antennas": bs, "ms_antennas": ms}
    return mimo.draw_channel("mmwave", rng, elevation_from=convention, **sizes)


def rate(channel, ms, options):
    design = mimo.design(
        channel.matrix, streams=2, snr_db=0, paths=channel.paths, ms_array=ms, **options
    )
    return mimo.sum_rate(channel.matrix, design, 0)


def main():
    print(f"Mean bit/s/Hz ± standard error, {DRAWS} draws")
    print(" " * 14 + "".join(f"{name:>15}" for name in SCHEMES))
    for convention in ("horizon", "zenith", "turned"):
        for array, (bs, ms) in ARRAYS.items():
            rng = np.random.default_rng(1)
            channels = (draw(convention, rng, bs, ms) for _ in range(DRAWS))
            rates = np.array([[rate(c, ms, each) for each in SCHEMES.values()] for c in channels])
            errors = rates.std(axis=0, ddof=1) / np.sqrt(DRAWS)
            cells = (f"{m:9.1f} ± {e:.1f}" for m, e in zip(rates.mean(0), errors, strict=True))
            print(f"{convention:10}{array:4}{''.join(cells)}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
