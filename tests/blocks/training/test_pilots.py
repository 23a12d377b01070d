"""A pilot precoder straight into a pilot combiner, with no scheduler."""

from dataclasses import replace

import numpy as np
import pytest

from hybd import blocks
from hybd.runtime import Frame, Tag, run_block

VECTORS = 6000
SYMBOLS = np.exp(0.5j * np.pi * np.random.default_rng(0).integers(4, size=(VECTORS, 2)))
MIXING = np.array([[1, 0.5j], [-0.3, 0.8]])


def send(symbols=SYMBOLS, spacing=16, **options):
    precoder = blocks.PilotPrecoder(streams=2, chains=2, ms_chains=2, spacing=spacing, guard=3)
    return run_block(precoder, symbols, messages={"weights": [{"matrix": MIXING}]}, **options)


def hear(frames, spacing=16, tuning=None, **figures):
    layout = {"users": 1, "streams": 2, "spacing": spacing, "guard": 3}
    parts = {"antennas": 2, "chains": 2, "digital": True, "snr_db": 30}
    profile = {"ms": {"chains": figures}}
    combiner = blocks.PilotCombiner(profile=profile, **layout, **parts, **tuning or {})
    weights = {"codes": None, "matrix": np.eye(2)}
    return run_block(combiner, frames, messages={"weights": [weights]})["out"]


def error_db(received):
    return 10 * np.log10(np.mean(np.abs(received - SYMBOLS) ** 2))


@pytest.mark.parametrize("spacing", [0, 1, 16, 10**6])
def test_the_receiver_undoes_a_channel_that_it_was_never_told(spacing):
    sent = send(spacing=spacing)
    pilots = 3 + 64 + (VECTORS // spacing if spacing else 0)
    assert len(sent["out"]) == VECTORS + pilots
    assert sent.result["sent_vectors"]["pilots"] == pilots
    assert error_db(hear(sent.frames["out"], spacing)) < -100


@pytest.mark.parametrize("length", [1, 17, 1000])
def test_frame_size_changes_nothing(length):
    def cut(frame):
        starts = range(0, len(frame.data), length)
        return [replace(frame, data=frame.data[start : start + length]) for start in starts]

    whole = send(SYMBOLS[:400])
    assert np.array_equal(send(SYMBOLS[:400], frame_length=length)["out"], whole["out"])
    faults = {"carrier_offset_hz": 2e4, "linewidth_hz": 500, "noise_figure_db": 3}
    pieces = [piece for frame in whole.frames["out"] for piece in cut(frame)]
    assert np.allclose(hear(pieces, **faults), hear(whole.frames["out"], **faults), atol=1e-6)


def test_a_carrier_offset_is_tracked():
    faults = {"carrier_offset_hz": -20e3, "noise_figure_db": 3}
    floor = error_db(hear(send().frames["out"], noise_figure_db=3))
    assert error_db(hear(send().frames["out"], **faults)) < floor + 0.5
    assert error_db(hear(send(spacing=0).frames["out"], 0, **faults)) > 0


def test_phase_noise_leaves_only_what_it_gains_between_pilots():
    gained = 2 * np.pi * 2000 / 100e6
    received = hear(send().frames["out"], tuning={"phase_noise": gained}, linewidth_hz=2000)
    # The pilots are nearly noiseless, and the data come 1 to 16 vectors after one.
    assert error_db(received) == pytest.approx(10 * np.log10(8.5 * gained), abs=1.5)


def test_tags_pass_the_preamble():
    frame = Frame(SYMBOLS[:100].astype(np.complex64), tags=(Tag(0, "a", 1), Tag(40, "b", 2)))
    assert send([frame]).tags("out") == [Tag(67, "a", 1), Tag(67 + 42, "b", 2)]


def test_data_without_a_preamble_are_refused():
    with pytest.raises(ValueError, match="its precoder needs the same pilots"):
        hear(SYMBOLS)


@pytest.mark.parametrize(
    ("change", "message"),
    [({"budget": 1}, "needs"), ({"guard": "long"}, "guard: "), ({"bduget": 1}, "not one of")],
)
def test_a_bad_plan_is_refused(change, message):
    plan = {"bs_antennas": 8, "bs_chains": 2, "ms_codebook": 2, "ms_chains": 2} | change
    with pytest.raises(ValueError, match=f"training: .*{message}"):
        blocks.PilotPrecoder(streams=2, chains=2, ms_chains=2, training=plan)
