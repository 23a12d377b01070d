"""The link as a careful NumPy user writes it: a frame at a time, in single precision."""

import time

import numpy as np

GRAY = np.array([0, 1, 3, 2], np.uint8)


def decide(values):
    return GRAY[np.clip(values * np.float32(10**0.5 / 2) + 2, 0, 3).astype(np.uint8)]


def bit_errors(rng, link, length):
    """The wrong bits in each symbol of one frame, ``(vectors, streams)``."""
    width, (users, _, antennas) = link["baseband"].shape[1], link["rf_combiners"].shape
    std = np.float32(np.sqrt(link["noise_power"] / 2))
    labels = rng.integers(0, 16, (length, width), np.uint8)
    y = link["points"][labels] @ link["baseband"].T @ link["rf"].T @ link["channel"].T
    y += std * rng.standard_normal((length, 2 * y.shape[1]), np.float32).view(np.complex64)
    by_user = y.reshape(length, users, antennas).swapaxes(0, 1)
    combined = by_user @ link["rf_combiners"].mT @ link["equalizers"].mT
    z = combined.swapaxes(0, 1).reshape(length, width)
    return np.bitwise_count((decide(z.real) << 2 | decide(z.imag)) ^ labels)


def prepare(link, settings):
    rng = np.random.default_rng(1)
    length, width = settings["run.frame_length"], link["baseband"].shape[1]

    def run(frames):
        start = time.perf_counter()
        errors = sum(bit_errors(rng, link, length).sum() for _ in range(frames))
        return time.perf_counter() - start, errors / (4 * frames * length * width)

    return run
