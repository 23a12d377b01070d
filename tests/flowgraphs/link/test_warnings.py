"""Results that would mislead are warned of, and healthy ones are not."""

import warnings
from functools import partial

import numpy as np
import pytest

from hybd import flowgraphs, mimo, system
from hybd.mimo.channels import registry

SMALL = {"link.bs_antennas": 16, "link.ms_antennas": 4, "link.users": 2, "link.snr_db": 10}
SMALL |= {"run.frames": 4}
OFDM = {"ofdm.resource_blocks": 2, "ofdm.subband": 1}
UNCORRECTED = {"hardware.profile": "typical", "link.pilots": False, "run.frames": 20}
UNCORRECTED |= {"hardware.compare_digital": False}


def link(keys):
    return flowgraphs.load("downlink", SMALL | keys)


def told(about, action):
    """What the action returns, and its warnings that have this text."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        returned = action()
    return returned, [text for each in caught if about in (text := str(each.message))]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (UNCORRECTED, "link.pilots = false"),
        (UNCORRECTED | {"link.modulation": "gaussian"}, "link.pilots = false"),
        (
            {"hardware.ms.chains.carrier_offset_hz": 1e7, "link.pilots": False}
            | {"run.frame_length": 4, "run.frames": 100, "link.snr_db": 30},
            "carrier_offset_hz = 1e+07",
        ),
        (
            {"hardware.bs.array.backoff_db": 0, "link.snr_db": 25, "link.modulation": "64qam"},
            "hardware.bs.array.backoff_db = 0",
        ),
        (OFDM | {"channel.delay_spread_ns": 1500, "link.snr_db": 30}, "delay_spread_ns = 1500"),
        (
            {"coding.mcs": 22, "coding.iterations": 1, "link.snr_db": 30}
            | {"hardware.ms.chains.converter_bits": 3, "run.frame_length": 256},
            "converter_bits = 3",
        ),
        ({"blocks.channel.snr_db": -10}, "the listed blocks (channel)"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_run_far_below_the_formula_names_the_cause(keys, cause):
    _, (warning,) = told("far worse", link(keys).run)
    assert cause in warning.partition("likely causes")[2]


def test_one_user_who_fails_is_named():
    keys = {"link.users": 4, "link.bs_antennas": 32, "link.modulation": "gaussian"}
    keys |= {"blocks.turn.type": "gain", "blocks.turn.phase_deg": 180}
    failing = link(keys | {"connections": ["combiner2 -> turn -> merge.in2"]})
    _, (warning,) = told("far worse", failing.run)
    assert warning.startswith("user 2 did")


@pytest.mark.parametrize(
    "keys",
    [
        {"link.snr_db": -30},
        {"link.snr_db": -10, "link.modulation": "256qam"},
        {"link.snr_db": -10, "link.modulation": "adaptive"},
        {"link.snr_db": -20, "run.frames": 1, "run.frame_length": 8},
        {"link.snr_db": 40, "channel.model": "single-path", "link.power_allocation": "equal"},
        {"link.estimation_error_db": 10},
        OFDM
        | {"link.users": 1, "channel.model": "single-path", "link.estimation_error_db": 0}
        | {"link.power_allocation": "equal", "link.modulation": "bpsk"},
        {"link.snr_db": -10, "coding.mcs": 20, "run.frame_length": 256, "run.frames": 20},
        {"hardware.profile": "typical"},
    ],
    ids=str,
)
def test_a_link_that_is_as_bad_as_the_formula_says_draws_no_warning(keys):
    assert told("far worse", link(keys).run)[1] == []


def test_a_sweep_names_each_kind_of_fault_once_even_on_threads(monkeypatch):
    monkeypatch.setattr(system, "can_fork", lambda: False)
    over = {"link.pilots": [True, False], "link.snr_db": [5, 10]}
    keys = {"hardware.ms.chains.carrier_offset_hz": 1e5}
    _, said = told("far worse", lambda: flowgraphs.sweep(link(keys), over, draws=2, workers=1))
    assert [each.partition(", the link")[0] for each in said] == [
        "at link.pilots = False, link.snr_db = 5 (and at 1 more)"
    ]


@pytest.mark.parametrize("scheme", ["sparse", "limited-feedback", "hybd"])
def test_a_scheme_that_keeps_the_true_angles_says_so(scheme):
    keys = {"link.scheme": scheme, "link.streams": 1, "link.ms_chains": 1, "run.frames": 1}
    noisy = keys | {"link.estimation_error_db": 10}
    over = {"link.snr_db": [0]}
    assert not told("true angles", link(keys).run)[1]
    for action in link(noisy).run, lambda: flowgraphs.sweep(link(noisy), over, draws=1, workers=1):
        assert bool(told("true angles", action)[1]) == (scheme != "hybd")


def test_a_delay_makes_the_angles_stale_too():
    keys = {"link.scheme": "limited-feedback", "link.streams": 1, "link.ms_chains": 1}
    keys |= {"channel.model": "single-path", "run.frames": 60, "run.frame_length": 16}
    fresh = link(keys).run()
    stale, _ = told("", lambda: link(keys | {"link.feedback_delay": 1}).run())
    assert stale.sum_rate < 0.2 * fresh.sum_rate


def test_a_run_that_is_short_beside_its_feedback_delay_says_so():
    keys = {"channel.doppler": 0.05, "link.feedback_delay": 2, "run.frame_length": 16}
    assert len(told("too short", link(keys).run)[1]) == 1
    assert not told("too short", link(keys | {"run.frames": 10}).run)[1]
    over = {"link.snr_db": [0]}
    assert len(told("too short", lambda: flowgraphs.sweep(link(keys), over, draws=8))[1]) == 1


def test_motion_that_told_equalizers_cannot_follow_draws_a_warning():
    about, keys = "lag behind it", {"channel.coherence_frames": 50, "run.frame_length": 2048}
    assert told(about, lambda: link(keys | {"channel.doppler": 20}))[1]
    assert not told(about, lambda: link(keys | {"channel.doppler": 0.1}))[1]
    assert not told(about, lambda: link(keys | {"channel.doppler": 20, "link.pilots": True}))[1]


def test_a_file_whose_last_snapshot_is_late_keeps_the_time_samples_in_runs_and_sweeps(tmp_path):
    gains = np.random.default_rng(0).normal(size=(8, 2, 4, 1, 16, 2, 2)).view(complex) / 2
    delays = np.zeros((8, 2, 1, 2))
    keys = OFDM | {"link.snr_db": 25, "run.frames": 8, "link.modulation": "16qam"}
    for name, last in ("early.npz", 50e-9), ("late.npz", 3e-6):
        delays[-1, ..., 1] = last
        np.savez(tmp_path / name, a=gains, tau=delays)
    assert link(keys | {"channel.file": tmp_path / "early.npz"}).has_formula
    late = link(keys | {"channel.file": tmp_path / "late.npz"})
    assert not late.has_formula
    with warnings.catch_warnings(action="ignore"):
        run = late.set({"run.fuse": True}).run()
        own, unfused = (
            flowgraphs.sweep(each, {"link.snr_db": [25]}, ber=True, draws=8, workers=1)
            for each in (late, late.set({"run.fuse": False}))
        )
    assert "ifft" not in run.fusion.fused["fused"] and run.isi_db > -30
    assert own[0]["bit_errors"] == pytest.approx(unfused[0]["bit_errors"], rel=0.03)
    assert own[0]["bit_errors"] > 1000


def test_a_model_without_a_bound_is_judged_by_every_draw_of_the_run(monkeypatch):
    def seldom_late(rng):
        gains = rng.normal(size=(2, 2, 4, 16, 2)).view(complex)[..., 0]
        return mimo.TapChannel(gains, np.tile([0, 3e-6 if rng.random() < 0.1 else 5e-8], (2, 1)))

    monkeypatch.setattr(registry.REGISTRY, "own", {})
    mimo.register_channel("seldom-late", seldom_late)
    model = link(OFDM | {"channel.model": "seldom-late", "run.frames": 6})
    fused = set()  # Of seed 5's channels only the sixth is late.
    with warnings.catch_warnings(action="ignore"):
        for seeded in (model.set({"run.seed": seed}) for seed in (1, 5)):
            fits = seeded.run().isi_db is None
            assert ("ifft" in seeded.set({"run.fuse": True}).run().fusion.fused["fused"]) == fits
            fused.add(fits)
    assert fused == {False, True}
    # Only some draws of this sweep meet a late path, whether it takes the formula or runs.
    assert model.has_formula
    for ber in False, True:
        sweep = partial(flowgraphs.sweep, model, {"run.seed": [2]}, draws=24, ber=ber, errors=0)
        assert len(told("into ISI", sweep)[1]) == 1
