"""How fast the schemes design, beside the textbook methods.

python benchmarks/design.py [--rounds 5]
"""

import argparse
import time

import numpy as np
from rich.console import Console
from rich.table import Table
from threadpoolctl import threadpool_limits
from timing import machine, medians, timed

from hybd import mimo

USERS, STREAMS, SNR_DB = 8, 2, 0.0
LINK = {"streams": STREAMS, "snr_db": SNR_DB}
CHANNELS = {
    "Rayleigh 256×16": ("rayleigh", 256, 16),
    "mmWave ULA 256×16": ("mmwave", 256, 16),
}


def draw(name, draws=None, rng=None):
    model, bs, ms = CHANNELS[name]
    rng = rng or np.random.default_rng(1)
    sizes = {"users": USERS, "bs_antennas": bs, "ms_antennas": ms}
    return mimo.draw_channel(model, rng, draws=draws, **sizes).matrix


def textbook_baseband(channel):
    """BD as the paper writes it: for each user, a full SVD of the others and one of the rest."""
    precoders, combiners, gains = [], [], []
    for user, own in enumerate(channel):
        others = np.delete(channel, user, axis=0).reshape(-1, own.shape[1])
        _, values, right = np.linalg.svd(others)
        rank = np.count_nonzero(values > max(others.shape) * np.spacing(values[0]))
        null = right[rank:].conj().T
        left, values, right = np.linalg.svd(own @ null, full_matrices=False)
        precoders.append(null @ right[:STREAMS].conj().T)
        combiners.append(left[:, :STREAMS])
        gains.append(values[:STREAMS] ** 2 * 10 ** (SNR_DB / 10) / (USERS * STREAMS))
    powers = mimo.water_filling(np.concatenate(gains), USERS * STREAMS)
    return np.hstack(precoders) * np.sqrt(powers), np.array(combiners)


def textbook_bd(channel):
    precoder, combiners = textbook_baseband(channel)
    _, ms, bs = channel.shape
    return mimo.Design(np.eye(bs), precoder, np.array([np.eye(ms)] * USERS), combiners)


def textbook_hybd(channel):
    _, ms, bs = channel.shape
    dft = np.fft.ifft(np.eye(ms), norm="ortho")
    beams = [dft[:, np.argsort(-np.abs(dft.conj().T @ own).sum(1))[:STREAMS]] for own in channel]
    intermediate = np.vstack([w.conj().T @ own for w, own in zip(beams, channel, strict=True)])
    rf = np.exp(1j * np.angle(intermediate.conj().T)) / np.sqrt(bs)
    precoder, combiners = textbook_baseband((intermediate @ rf).reshape(USERS, STREAMS, -1))
    precoder *= np.sqrt(USERS * STREAMS) / np.linalg.norm(rf @ precoder)
    return mimo.Design(rf, precoder, np.array(beams), combiners)


def cpu_seconds(rounds, **functions):
    contenders = {name: timed(function, time.process_time) for name, function in functions.items()}
    return medians(contenders, rounds)


def compare(channels, scheme, textbook, rounds):
    """Milliseconds a design for the textbook and for ours, once they are seen to agree."""

    def ours():
        if scheme == "hybd":
            return mimo.design(channels, scheme, **LINK)
        return [mimo.design(channel, scheme, **LINK) for channel in channels]

    rates = [mimo.sum_rate(h, d, SNR_DB) for h, d in zip(channels, ours(), strict=True)]
    expected = [mimo.sum_rate(h, textbook(h), SNR_DB) for h in channels]
    np.testing.assert_allclose(rates, expected, rtol=1e-6)
    seconds = cpu_seconds(rounds, textbook=lambda: [textbook(h) for h in channels], ours=ours)
    return (1e3 * seconds[name] / len(channels) for name in ("textbook", "ours"))


def speed_table(rounds):
    table = Table("Scheme", "Channel", "Textbook", "Ours", "Ratio", "Target", title="ms a design")
    for label, scheme, textbook, draws, target in (
        ("bd", "bd", textbook_bd, 4, 20),
        ("hybd, 100 at once", "hybd", textbook_hybd, 100, 3),
    ):
        for name in ("Rayleigh 256×16", "mmWave ULA 256×16"):
            slow, fast = compare(draw(name, draws), scheme, textbook, rounds)
            figures = f"{slow:.2f}", f"{fast:.2f}", f"{slow / fast:.1f}×", f"{target}×"
            table.add_row(label, name, *figures)
    return table


def epoch_milliseconds(rounds):
    """What a streaming link computes for each new channel."""
    rng = np.random.default_rng(1)

    def epochs():
        for _ in range(100):
            channel = draw("mmWave ULA 256×16", rng=rng)
            mimo.rates.reception(channel, mimo.design(channel, phase_bits=4, **LINK), SNR_DB)

    return 10 * cpu_seconds(rounds, epochs=epochs)["epochs"]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=5, help="rounds of timing")
    arguments = parser.parse_args()
    console = Console(width=100)
    console.print(f"{machine()}. CPU time of one thread; 8 users, 2 streams, 0 dB.")
    with threadpool_limits(1):
        console.print(speed_table(arguments.rounds))
        epoch = epoch_milliseconds(arguments.rounds)
        console.print(f"A 256×16 mmWave draw, 4-bit hybd, equalizers and rates: {epoch:.2f} ms")


if __name__ == "__main__":
    main()
