"""The channel product alone, by NumPy's BLAS on every core."""

import time

import numpy as np


def prepare(link, settings):
    channel, length = link["channel"], settings["run.frame_length"]
    parts = np.random.default_rng(1).standard_normal((length, 2 * channel.shape[1]), np.float32)
    x, y = parts.view(np.complex64), np.empty((length, len(channel)), np.complex64)

    def run(frames):
        start = time.perf_counter()
        for _ in range(frames):
            np.matmul(x, channel.T, out=y)
        return time.perf_counter() - start, None

    return run
