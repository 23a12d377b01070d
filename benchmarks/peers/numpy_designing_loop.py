"""The NumPy loop, but it also draws an mmWave channel and designs Hy-BD for every frame."""

import time

import numpy as np
from numpy_loop import bit_errors

CLUSTERS, PATHS, SPREAD, PHASE_BITS = 8, 10, np.radians(7.5), 4


def responses(rng, users, antennas, sector_deg):
    """``(users, antennas, paths)``, as products of two short series rather than exponentials."""
    means = np.radians(rng.uniform(-sector_deg, sector_deg, (users, 1, CLUSTERS, 1)))
    angles = means + rng.laplace(0, SPREAD / np.sqrt(2), (users, 1, CLUSTERS, PATHS))
    steps = np.pi * np.sin(angles).reshape(users, 1, 1, -1).astype(np.float32)
    run = min(antennas, 16)
    coarse = steps * np.arange(0, antennas, run, dtype=np.float32)[:, None, None]
    fine = steps * np.arange(run, dtype=np.float32)[:, None]
    along, down = (np.cos(turns) + 1j * np.sin(turns) for turns in (fine, coarse))
    return (along * down).reshape(users, antennas, -1)


def draw(rng, users, ms, bs):
    gains = rng.standard_normal((users, 1, CLUSTERS * PATHS, 2), np.float32).view(np.complex64)[
        ..., 0
    ]
    gains *= np.sqrt(rng.uniform(0.5, 1.5, (users, 1, 1)) / (2 * CLUSTERS * PATHS))
    # The angles are symmetric about broadside, so the BS's responses need no conjugate.
    return (gains * responses(rng, users, ms, 180)) @ responses(rng, users, bs, 60).mT


def phases(matrix):
    step = 2 * np.pi / 2**PHASE_BITS
    return np.exp(1j * step * np.rint(np.angle(matrix) / step)) / matrix.shape[-2] ** 0.5


def design(channel, streams, noise_power):
    """The paper's steps, with as many chains as streams, as the stages of `bit_errors`."""
    users, ms, _ = channel.shape
    codebook = phases(np.fft.ifft(np.eye(ms))).astype(np.complex64)
    heard = codebook.conj().T @ channel
    best = np.argsort(-abs(heard).sum(axis=-1))[:, :streams]
    intermediate = np.concatenate(np.take_along_axis(heard, best[..., None], 1))
    rf = phases(intermediate.conj().T)
    # The equivalent channel is square, so a user's columns of its inverse span its null space.
    equivalent = (intermediate @ rf).astype(complex)
    null = np.linalg.qr(np.linalg.inv(equivalent).reshape(-1, users, streams).swapaxes(0, 1))[0]
    left, gains, right = np.linalg.svd(equivalent.reshape(users, streams, -1) @ null)
    floors = noise_power / gains.ravel() ** 2
    level = ((1 + np.cumsum(np.sort(floors))) / np.arange(1, len(floors) + 1)).min()
    amplitudes = np.sqrt(np.maximum(level - floors, 0))
    baseband = np.hstack(null @ right.conj().mT) * amplitudes
    scale = 1 / np.linalg.norm(rf @ baseband)
    arriving = (scale * amplitudes).reshape(users, streams) * gains
    stages = {
        "baseband": scale * baseband,
        "rf": rf,
        "channel": np.concatenate(channel),
        "rf_combiners": codebook.T[best].conj(),
        "equalizers": left.conj().mT / np.where(arriving > 0, arriving, 1)[..., None],
    }
    return {name: np.asarray(each, np.complex64) for name, each in stages.items()}, amplitudes > 0


def prepare(link, settings):
    rng = np.random.default_rng(1)
    length, (users, streams, ms) = settings["run.frame_length"], link["rf_combiners"].shape

    def run(frames):
        start, errors, bits = time.perf_counter(), 0, 0
        for _ in range(frames):
            stages, on = design(draw(rng, users, ms, len(link["rf"])), streams, link["noise_power"])
            errors += bit_errors(rng, link | stages, length).sum(where=on)
            bits += 4 * length * on.sum()
        return time.perf_counter() - start, errors / bits

    return run
