import re
from dataclasses import replace

import numpy as np
import pytest

from hybd import mimo
from hybd.mimo.schemes import check_sizes, registry, scheme_names

LINK = {"streams": 1, "snr_db": 0.0}
CHANNEL = mimo.draw_channel(
    "mmwave", np.random.default_rng(0), users=3, bs_antennas=16, ms_antennas=4, draws=4
)


@pytest.fixture(autouse=True)
def own_registry(monkeypatch):
    monkeypatch.setattr(registry.REGISTRY, "own", {})


@pytest.mark.parametrize("scheme", registry.BUILT_IN)
def test_batches_of_channels_and_snrs_equal_single_designs(scheme):
    def square(array):
        return array.reshape(2, 2, *array.shape[1:])

    matrix = square(CHANNEL.matrix)
    paths = mimo.Paths(square(CHANNEL.paths.bs), square(CHANNEL.paths.ms))
    weights = np.random.default_rng(0).uniform(1, 2, (2, 2, 3))
    settings = {"streams": 1, "phase_bits": 3, "effort": 0.1}
    batches = mimo.design_over_snr(
        matrix, scheme, snr_db=[-20, 5], paths=paths, weights=weights, **settings
    )
    for snr_db, batch in zip([-20, 5], batches, strict=True):
        for at in np.ndindex(2, 2):
            single = mimo.design(
                matrix[at], scheme, snr_db=snr_db, paths=paths[at], weights=weights[at], **settings
            )
            for ours, expected in zip(batch[at].matrices, single.matrices, strict=True):
                np.testing.assert_allclose(ours, expected, atol=1e-9)


def test_more_chains_bring_sparse_nearer_to_bd():
    def rate(scheme, **settings):
        design = mimo.design(CHANNEL.matrix, scheme, **LINK, paths=CHANNEL.paths, **settings)
        return mimo.sum_rate(CHANNEL.matrix, design, 0.0).mean()

    assert rate("sparse") < rate("sparse", ms_chains=2) < rate("sparse", ms_chains=4) < rate("bd")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"streams": 3, "ms_chains": 2}, "link.streams = 3 needs link.ms_chains >= 3, but it is 2"),
        ({"streams": 5}, "link.ms_antennas >= 5, but it is 4"),
        ({"ms_chains": 5}, "link.ms_antennas >= 5, but it is 4"),
        ({"users": 9}, "link.bs_antennas >= 18, but it is 16"),
        ({"users": 5, "ms_chains": 4}, "link.bs_chains = 20 (by default users × ms_chains)"),
        ({"bs_chains": 5}, "link.bs_chains >= 6, but it is 5"),
        ({"streams": 0}, "link.streams must be a whole number"),
        ({"ms_chains": 2.5}, "link.ms_chains must be a whole number"),
        ({"connectivity": "subarray"}, "multiple of link.bs_chains = 6, but it is 16"),
        ({"scheme": "sparse", "connectivity": "subarray"}, "needs fully connected arrays"),
        ({"scheme": "sparse", "bs_chains": 7}, "multiple of link.users = 3, but it is 7"),
        ({"scheme": "limited-feedback"}, "needs link.streams = 1, but it is 2"),
        ({"scheme": "optimised"}, "did you mean 'optimized'?"),
    ],
)
def test_impossible_sizes_are_explained(settings, message):
    link = {"scheme": "hybd", "users": 3, "streams": 2, "bs_antennas": (4, 4), "ms_antennas": 4}
    with pytest.raises(ValueError, match=re.escape(message)):
        check_sizes(**link | settings)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"channel": np.ones((4, 16))}, "(4, 16)"),
        ({"channel": np.array([[[1, np.nan]]])}, "entry (0, 0, 1) is (nan"),
        ({"channel": np.array([[[np.inf, 1]]])}, "entry (0, 0, 0) is (inf"),
        ({"snr_db": np.nan}, "snr_db"),
        ({"phase_bits": -1}, "phase_bits"),
        ({"phase_bits": 2.5}, "phase_bits"),
        ({"ms_phase_bits": 33}, "ms_phase_bits"),
        ({"effort": 1e9}, "effort"),
        ({"weights": [1, 2]}, "each of the 3 users"),
        ({"weights": [1, -1, 1]}, "0 or more"),
        ({"weights": [0, 0, 0]}, "not all 0"),
        ({"codebook": "dft-2d"}, "needs ms_array"),
        ({"ms_array": (3, 3)}, "has 4 MS antennas"),
        ({"scheme": "sparse"}, "needs the channel's paths"),
        ({"scheme": "sparse", "paths": CHANNEL.paths[0]}, "do not fit"),
    ],
)
def test_a_bad_argument_is_explained(settings, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        mimo.design(**{"channel": CHANNEL.matrix, **LINK} | settings)


def loud_hybd(problem):
    assert problem.channel.ndim == 3
    design = mimo.design(problem.channel, streams=problem.streams, snr_db=problem.snr_db)
    return replace(design, baseband_precoder=10 * design.baseband_precoder)


def test_a_registered_scheme_gets_each_draw_and_snr_and_no_extra_power():
    mimo.register_scheme("loud")(loud_hybd)
    ours, expected = (
        mimo.design_over_snr(CHANNEL.matrix, name, streams=1, snr_db=[-20, 0])
        for name in ("loud", "hybd")
    )
    np.testing.assert_allclose(
        [design.baseband_precoder for design in ours],
        [design.baseband_precoder for design in expected],
    )


@pytest.mark.parametrize(
    ("spoil", "settings", "message"),
    [
        (lambda d: d.matrices, {}, "must return a mimo.Design"),
        (lambda d: replace(d, baseband_precoder=d.baseband_precoder * np.nan), {}, "not finite"),
        (lambda d: replace(d, rf_precoder=2 * d.rf_precoder), {}, "cannot apply"),
        (lambda d: d, {"phase_bits": 2}, "phase_only(matrix, 2, 'full')"),
        (lambda d: d, {"bs_chains": 4}, "(16, 3), not (16, 4)"),
    ],
)
def test_a_registered_scheme_is_held_to_the_hardware(spoil, settings, message):
    mimo.register_scheme("mine", lambda problem: spoil(loud_hybd(problem)))
    with pytest.raises(ValueError, match=re.escape(message)):
        mimo.design(CHANNEL.matrix, "mine", **LINK, **settings)


def test_a_users_scheme_wins_over_a_built_in_one_and_case_is_free():
    hybrid = mimo.design(CHANNEL.matrix, "HYBD", **LINK)
    mimo.register_scheme("bd", loud_hybd)
    for name in ("bd", "BD"):
        assert np.allclose(
            mimo.design(CHANNEL.matrix, name, **LINK).rf_precoder, hybrid.rf_precoder
        )
    # Two names that differ only in case both stay within reach.
    mimo.register_scheme("WMMSE", loud_hybd)
    assert registry.scheme_info("wmmse").built_in
    assert not registry.scheme_info("WMMSE").built_in


def test_the_manuals_scheme_loads_through_an_entry_point(tmp_path, monkeypatch, request):
    manual = (request.config.rootpath / "docs" / "own-scheme.md").read_text()
    source = re.search(r"## Replacing only the RF stages.*?```python\n(.*?)```", manual, re.DOTALL)[
        1
    ]
    (tmp_path / "eigenbeams.py").write_text(source)
    (metadata := tmp_path / "eigenbeams-1.dist-info").mkdir()
    (metadata / "METADATA").write_text("Name: eigenbeams\nVersion: 1\n")
    (metadata / "entry_points.txt").write_text(
        "[hybd.schemes]\neigen = eigenbeams:eigen\nbroken = eigenbeams:missing\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    assert "eigen" in scheme_names()
    design = mimo.design(CHANNEL.matrix, "eigen", **LINK, phase_bits=3)
    assert mimo.sum_rate(CHANNEL.matrix, design, 0.0).min() > 3
    with pytest.raises(ImportError, match="eigenbeams:missing"):
        mimo.design(CHANNEL.matrix, "broken", **LINK)


def test_a_scheme_that_works_in_place_leaves_the_callers_channel_alone(monkeypatch):
    from hybd.mimo.schemes import registry

    monkeypatch.setattr(registry.REGISTRY, "own", {})

    @mimo.register_scheme("in-place")
    def in_place(problem):
        problem.channel[...] *= 10
        return mimo.design(problem.channel, "hybd", streams=1, snr_db=problem.snr_db)

    sizes = {"users": 2, "bs_antennas": 8, "ms_antennas": 2}
    channel = mimo.draw_channel("rayleigh", np.random.default_rng(0), **sizes).matrix
    before = channel.copy()
    first, second = mimo.design_over_snr(channel, "in-place", streams=1, snr_db=[0, 0])
    np.testing.assert_array_equal(channel, before)
    np.testing.assert_array_equal(first.baseband_precoder, second.baseband_precoder)
