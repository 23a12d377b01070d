"""The rates that the functions of the paper's authors give."""

import json
from pathlib import Path

import numpy as np
import pytest

from hybd import mimo

FOLDER = Path(__file__).parents[2] / "data" / "reference"
RATES = json.loads((FOLDER / "rates.json").read_text())
MEANS = json.loads((FOLDER / "means.json").read_text())


def curve(channel, scheme, case, paths):
    settings = {"streams": case["streams"], "ms_chains": case.get("ms_chains"), "paths": paths}
    designs = mimo.design_over_snr(channel, scheme, snr_db=case["snr_db"], **settings)
    return np.array(list(map(mimo.sum_rate, [channel] * len(designs), designs, case["snr_db"])))


@pytest.mark.parametrize(
    ("name", "scheme"), [(name, scheme) for name in RATES for scheme in RATES[name]["sum_rate"]]
)
def test_rates_on_stored_channels(name, scheme):
    paths = None
    if name.startswith("mmwave"):
        with np.load(FOLDER / f"{name}.paths.npz") as stored:
            paths = mimo.Paths(stored["bs_responses"], stored["ms_responses"])
    ours = curve(np.load(FOLDER / f"{name}.npy"), scheme, RATES[name], paths)
    np.testing.assert_allclose(ours, RATES[name]["sum_rate"][scheme], rtol=0, atol=1e-6)


@pytest.mark.parametrize("name", MEANS)
def test_means_over_random_channels(name):
    case = MEANS[name]
    sizes = {key: case[key] for key in ("users", "bs_antennas", "ms_antennas")}
    draws = min(case["draws"] // 2, 250)
    channel = mimo.draw_channel(case["model"], np.random.default_rng(1), draws=draws, **sizes)
    for scheme, expected in case["mean"].items():
        ours = curve(channel.matrix, scheme, case, channel.paths)
        error = np.hypot(case["standard_error"][scheme], ours.std(axis=1, ddof=1) / np.sqrt(draws))
        assert np.abs((ours.mean(axis=1) - expected) / error).max() < 3.5, scheme


@pytest.mark.parametrize(("scheme", "expected"), [("hybd", 12.883), ("bd", 13.070)])
def test_an_urban_microcell_channel(shared, scheme, expected):
    stored = np.load(shared / "samples" / "channels" / "umi-28ghz-64x4-k4.npy")
    channel = mimo.channels.normalize(stored, "per-user")
    design = mimo.design(channel, scheme, streams=2, snr_db=0.0)
    assert mimo.sum_rate(channel, design, 0.0).mean() == pytest.approx(expected, abs=5e-4)
