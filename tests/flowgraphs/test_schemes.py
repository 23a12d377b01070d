"""The baselines and users' own schemes in whole links: run, swept and trained."""

from dataclasses import replace

import numpy as np
import pytest

from hybd import mimo
from hybd.flowgraphs import load, sweep
from hybd.flowgraphs.link.stage import ResultWarning
from hybd.mimo.schemes import baseband_design, hybd, registry
from hybd.runtime import RunError

BASELINES = ["mrt", "zf", "rzf", "phased-zf", "mo-altmin"]
SMALL = {"link.users": 2, "link.bs_antennas": 16, "link.ms_antennas": 4, "link.effort": 0.1}
LINKS = {
    "downlink": {"run.frames": 2, "run.frame_length": 2000},
    "wideband": {"run.frames": 2, "ofdm.resource_blocks": 12, "ofdm.subband": 36},
}
TRAINED = {"link.csi": "trained", "link.snr_db": 15}


@pytest.fixture(autouse=True)
def _own_registry(monkeypatch):
    monkeypatch.setattr(registry.REGISTRY, "own", {})


def link(name, scheme, keys=None):
    return load(name, SMALL | LINKS[name] | {"link.scheme": scheme} | (keys or {}))


def centre(problem):
    """Hy-BD's RF stages for the middle frequency, and BD at each."""
    middle = replace(problem, channel=problem.channel[len(problem.channel) // 2])
    rf, _, combiners, _ = hybd.design(middle)(problem.snr_db).matrices
    heard = combiners.conj().mT @ problem.channel @ rf
    return baseband_design(heard, rf, combiners, streams=problem.streams, snr_db=problem.snr_db)


def first_user_only(design):
    return replace(design, baseband_precoder=design.baseband_precoder * [1, 1, 0, 0])


@pytest.mark.parametrize("name", LINKS)
@pytest.mark.parametrize("scheme", BASELINES)
def test_a_run_measures_what_the_formula_says(name, scheme):
    result = link(name, scheme, {"link.modulation": "gaussian"}).run()
    assert result.sum_rate > 5
    assert result.sum_rate_measured == pytest.approx(result.sum_rate, rel=0.04)


def test_equal_power_leaves_rzf_regularized_for_the_links_snr(tmp_path):
    rows = np.random.default_rng(0).normal(size=(4, 4, 2)) @ [1, 1j] * [[1], [1], [1], [0.1]]
    np.save(tmp_path / "H.npy", rows[:, None])
    keys = {"channel.file": str(tmp_path / "H.npy"), "link.power_allocation": "equal"}
    sizes = {"link.users": 4, "link.bs_antennas": 4, "link.ms_antennas": 1, "link.ms_chains": 1}
    equal = link("downlink", "rzf", keys | sizes | {"link.streams": 1})
    (row,) = sweep(equal, {"link.snr_db": [0]}, draws=1, workers=1)
    precoder = rows.conj().T @ np.linalg.inv(rows @ rows.conj().T + 4 * np.eye(4))
    heard = abs(rows @ (precoder / np.linalg.norm(precoder, axis=0))) ** 2 / 4
    sinr = heard.diagonal() / (1 + heard.sum(axis=1) - heard.diagonal())
    assert row["sum_rate"] == pytest.approx(np.log2(1 + sinr).sum(), rel=1e-5)


@pytest.mark.parametrize("name", LINKS)
@pytest.mark.parametrize("scheme", ["phased-zf", "mo-altmin"])
def test_hybrid_baselines_can_be_trained(name, scheme):
    perfect = link(name, scheme, TRAINED | {"link.csi": "perfect"}).run()
    assert link(name, scheme, TRAINED).run().sum_rate == pytest.approx(perfect.sum_rate, rel=0.12)


@pytest.mark.parametrize("name", LINKS)
def test_training_keeps_a_users_own_baseband_stage(name):
    mimo.register_scheme("mine", lambda problem: first_user_only(centre(problem)), wideband=True)
    perfect = link(name, "mine", TRAINED | {"link.csi": "perfect"}).run()
    with pytest.warns(ResultWarning, match="without baseband="):
        trained = link(name, "mine", TRAINED | {"link.feedback_delay": 0}).run()
    assert [user["bits"] > 0 for user in trained.users] == [True, False]
    assert trained.sum_rate == pytest.approx(perfect.sum_rate, rel=0.12)


@pytest.mark.parametrize("name", LINKS)
def test_a_stage_that_is_offered_or_is_bd_gets_the_measured_channel(name):
    def stage(*given, **aims):
        return first_user_only(baseband_design(*given, **aims))

    mimo.register_scheme("silent", centre, wideband=True)
    mimo.register_scheme("offered", centre, wideband=True, baseband=baseband_design)
    mimo.register_scheme("other", centre, wideband=True, baseband=stage)
    with pytest.warns(ResultWarning, match="without baseband="):
        silent = link(name, "silent", TRAINED).run()
    assert silent.sum_rate == pytest.approx(link(name, "offered", TRAINED).run().sum_rate, rel=1e-6)
    assert [user["bits"] > 0 for user in link(name, "other", TRAINED).run().users] == [True, False]


def test_a_stage_that_returns_no_design_is_named():
    mimo.register_scheme("mine", centre, wideband=True, baseband=lambda *given, **aims: given[0])
    with pytest.raises(RunError, match=r"'mine' must return a mimo\.Design"):
        link("downlink", "mine", TRAINED).run()
