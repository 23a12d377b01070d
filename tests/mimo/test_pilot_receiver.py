"""The single-carrier receiver, against its parts and an MMSE receiver that knows the channel."""

from typing import NamedTuple

import numpy as np
import pytest

from hybd.mimo.estimation.pilot_fit import pilot_equalizer
from hybd.mimo.estimation.tracking import PhaseTracker, PilotReceiver
from hybd.mimo.kernels import Product

PILOTS = np.exp(
    2j * np.pi * np.outer(np.arange(64), np.arange(4)) / 4 + 1j * np.arange(64)[:, None] ** 2
)
OWN, SPACING, VECTORS = slice(2, 4), 32, 4096
BOTH = np.ones(2, bool)


class Epoch(NamedTuple):
    preamble: np.ndarray
    heard: np.ndarray
    data: np.ndarray
    true_sinr: np.ndarray


def send(cycles, snr_db, offset=0.0, phase_noise=0.0, seed=0):
    """Two users on 4 chains, through 16 paths with Jakes's spectrum."""
    rng = np.random.default_rng(seed)

    def gaussian(*shape):
        return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)

    sent = np.exp(0.5j * np.pi * rng.integers(4, size=(VECTORS, 4)))
    pilot = np.arange(VECTORS) % (SPACING + 1) == SPACING
    sent[pilot] = PILOTS[np.arange(pilot.sum()) % 64]
    times, noise = np.arange(64 + VECTORS), 10 ** (-snr_db / 10)
    shifts = 2 * np.pi * cycles / VECTORS * np.cos(rng.uniform(0, 2 * np.pi, 16))
    channel = np.tensordot(np.exp(1j * times[:, None] * shifts), gaussian(16, 4, 4) / 4, 1)
    channel[..., :2] *= 0.3
    heard = (channel @ np.vstack([PILOTS, sent])[..., None])[..., 0]
    heard += noise**0.5 * gaussian(*heard.shape)
    heard *= np.exp(1j * np.cumsum(rng.normal(offset, phase_noise**0.5, len(times))))[:, None]
    h = channel[64:][~pilot]
    errors = np.linalg.inv(np.eye(4) + h.conj().mT @ h / noise).diagonal(0, 1, 2).real
    return Epoch(heard[:64], heard[64:].astype("F"), sent[~pilot, OWN], 1 / errors[:, OWN] - 1)


def receiver(cycles, offset=0.0, phase_noise=0.0, spacing=SPACING):
    return PilotReceiver(PILOTS, OWN, spacing, phase_noise, offset, 2 * np.pi * cycles / VECTORS)


def receive(ms, epoch, cuts=(), active=BOTH):
    ms.fit(epoch.preamble, active)
    frames = np.split(epoch.heard, cuts)
    return np.concatenate([ms.apply(x, np.empty((len(x), 2), "F")) for x in frames])


def loss_db(expected, cycles, snr_db, **oscillators):
    """Against the true channel's MMSE, for a receiver that is told to expect so many cycles."""
    ms, losses = receiver(expected, **oscillators), []
    for seed in range(4):
        epoch = send(cycles, snr_db, seed=seed, **oscillators)
        found = receive(ms, epoch)
        # An equalizer that shrinks its output would otherwise seem better at a low SINR.
        found = found / np.mean(found * epoch.data.conj(), axis=0).real
        losses.append(np.mean(abs(found - epoch.data) ** 2 * epoch.true_sinr))
    return 10 * np.log10(np.mean(losses))


@pytest.mark.parametrize(("cycles", "spacing"), [(0, SPACING), (0, 0), (0.1, 0)])
def test_with_no_doppler_or_no_pilots_it_is_the_preambles_equalizer(cycles, spacing):
    epoch = send(0, 20, 1e-3, 1e-5)
    combiner, sinr = pilot_equalizer(epoch.preamble, PILOTS[:, OWN], BOTH)
    expected = np.empty((VECTORS, 2), "F")
    Product(combiner.conj().T).apply(epoch.heard, expected)
    if spacing:
        tracker = PhaseTracker(spacing, 1e-5, 1e-3)
        tracker.restart(PILOTS[:, OWN], sinr)
        expected = tracker.apply(expected, np.empty_like(expected))
    ms = receiver(cycles, 1e-3, 1e-5, spacing)
    assert np.array_equal(receive(ms, epoch), expected)
    assert np.array_equal(ms.fit(epoch.preamble, BOTH), combiner)


@pytest.mark.parametrize(
    ("cycles", "snr_db", "most_db", "gain_db"),
    [(0.02, 30, 2.5, 3), (0.1, 15, 2, 3), (0.5, 0, 2.5, 1), (0.5, 15, 4, 8), (0.5, 30, 7, 15)],
)
def test_it_follows_a_moving_channel(cycles, snr_db, most_db, gain_db):
    loss = loss_db(cycles, cycles, snr_db)
    assert loss < min(most_db, loss_db(0, cycles, snr_db) - gain_db)


@pytest.mark.parametrize("snr_db", [0, 15, 30])
@pytest.mark.parametrize("oscillators", [{}, {"offset": 2e-3, "phase_noise": 1e-5}])
def test_expecting_motion_costs_little_on_a_still_channel(snr_db, oscillators):
    assert loss_db(0.5, 0, snr_db, **oscillators) < loss_db(0, 0, snr_db, **oscillators) + 0.2


def test_it_holds_nothing_back_and_the_frames_do_not_matter():
    epoch = send(0.3, 20, 1e-3, 1e-5)
    whole = receive(receiver(0.3, 1e-3, 1e-5), epoch)
    cuts = [0, 1, 32, 33, 33, 34, 500, 2000]
    assert np.array_equal(receive(receiver(0.3, 1e-3, 1e-5), epoch, cuts), whole)
    start = receive(receiver(0.3, 1e-3, 1e-5), epoch._replace(heard=epoch.heard[:100]))
    assert np.array_equal(start, whole[:97])


@pytest.mark.parametrize("active", [[True, False], [False, False]])
def test_a_stream_that_is_off_gives_zeros(active):
    found = receive(receiver(0.2), send(0.2, 20), active=np.array(active))
    assert np.isfinite(found).all() and found.any(axis=0).tolist() == active


@pytest.mark.parametrize(
    ("part", "value"), [("preamble", 0), ("preamble", np.nan), ("heard", np.nan)]
)
def test_it_recovers_at_the_preamble_after_a_lost_epoch(part, value):
    ms, epoch = receiver(0.1, 1e-3, 1e-6), send(0.1, 15, 1e-3, 1e-6)
    with np.errstate(invalid="ignore"):
        receive(ms, epoch._replace(**{part: getattr(epoch, part) * value}))
    assert np.mean(abs(receive(ms, epoch) - epoch.data) ** 2 * epoch.true_sinr) < 2


def test_wrong_use_is_refused():
    epoch, ms = send(0, 10), receiver(0.1)
    with pytest.raises(ValueError, match="before any preamble"):
        ms.apply(epoch.heard, np.empty((VECTORS, 2), "F"))
    ms.fit(epoch.preamble, BOTH)
    with pytest.raises(ValueError, match="out must be"):
        ms.apply(epoch.heard, np.empty((10, 2), "F"))
    with pytest.raises(ValueError, match="chains must have shape"):
        ms.apply(epoch.heard[:, :3], np.empty((VECTORS, 2), "F"))
    with pytest.raises(ValueError, match="doppler is 0 or more"):
        receiver(-1)
