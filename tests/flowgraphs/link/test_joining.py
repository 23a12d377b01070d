"""Epochs that travel together give what they give one by one."""

import numpy as np
import pytest
from jig import gaussian
from waiting import until

from hybd import flowgraphs, mimo
from hybd.mimo.kernels.linear import Products

SMALL = {
    "link.users": 3,
    "link.bs_antennas": 24,
    "link.ms_antennas": 4,
    "link.snr_db": -5,
    "run.frames": 71,
    "run.frame_length": 50,
}


def both_ways(keys):
    link = flowgraphs.load("downlink", SMALL | keys)
    return [link.set({"run.join_frames": joined}).run() for joined in (True, False)]


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"run.fuse": True},
        {"run.placement": "processes", "run.processes": 2},
        {"channel.coherence_frames": 2, "link.modulation": "gaussian", "link.snr_db": -12},
        {"link.scheme": "bd", "run.fuse": True, "link.estimation_error_db": -10},
        {"channel.doppler": 0, "link.feedback_delay": 3, "hardware.connectivity": "subarray"},
        {"link.modulation": "adaptive", "link.snr_db": 8, "hardware.phase_bits": 0},
    ],
    ids=str,
)
def test_the_result_is_that_of_single_epochs(keys):
    joined, apart = both_ways(keys)
    assert joined.report.blocks["sink"].frames <= 4 < 71 == apart.report.blocks["sink"].frames
    for one, other in zip(joined.users, apart.users, strict=True):
        del one["vectors_per_second"], other["vectors_per_second"]
        assert one == {k: pytest.approx(v) if type(v) is float else v for k, v in other.items()}
    for name, key in ("sink", "epoch"), ("sink", "symbols"), ("controller", "stream_channel"):
        if key != "symbols" or "channel.coherence_frames" not in keys:
            np.testing.assert_allclose(
                *(r.report.results[name][key] for r in (joined, apart)), atol=1e-9
            )


def test_a_model_that_fills_one_array_again_gives_each_epoch_its_own(monkeypatch):
    registry = mimo.channels.registry
    monkeypatch.setattr(registry.REGISTRY, "own", {})
    kept = np.empty((3, 4, 24), complex)

    @mimo.register_channel("refilled")
    def refilled(rng):
        kept[...] = rng.normal(size=(*kept.shape, 2)) @ [1, 1j]
        return kept

    joined, apart = both_ways({"channel.model": "refilled"})
    assert joined.bit_errors == apart.bit_errors


@pytest.mark.parametrize("fuse", [False, True])
def test_a_live_change_holds_from_the_epoch_that_it_names(fuse):
    link = flowgraphs.load("downlink", SMALL | {"run.frames": 0, "run.fuse": fuse})
    changes = [{}, {"link.snr_db": 5}, {"link.scheme": "sparse"}, {"link.scheme": "hybd"}]
    with link.start() as run:
        epochs = [0, *map(run.change, changes[1:])]
        until(lambda: run.runtime.peek("sink")["sink"]["epoch"] > epochs[-1])
        run.stop()
        result = run.wait()
    total, source = 0.0, link.graph().blocks["channel_source"]
    for change, start, stop in zip(
        changes, epochs, [*epochs[1:], result.vectors // 50], strict=True
    ):
        link = link.set(change)
        channel = source.draws(1, range(start, stop), paths=True)
        policy = link.graph().blocks["controller"].policy
        total += policy.decide(channel).expected.rates.sum()
    assert result.sum_rate == pytest.approx(total / (result.vectors // 50))
    assert result.sum_rate_measured == pytest.approx(result.sum_rate, rel=0.05)


def test_each_matrix_of_a_stack_takes_its_share_of_a_frame():
    matrices, x = gaussian(1, 3, 6, 5), gaussian(2, 3 * 37, 5)
    out = np.empty((2, len(x), 3), np.complex64)
    for rows in slice(50), slice(50, None):
        Products(matrices).apply(x, out, rows=rows)
    expected = np.concatenate(x.reshape(3, 37, 5) @ matrices.mT)
    np.testing.assert_allclose(np.hstack(out), expected, atol=1e-5)


@pytest.mark.parametrize(("ms", "bs"), [(1, 1), (3, 7), ([5, 7], [3, 5]), (40, [4, 4])], ids=str)
def test_a_drawn_channel_is_the_sum_of_its_paths(ms, bs):
    from hybd.mimo.channels.superposition import superpose

    rng = np.random.default_rng(0)
    gains, (arrivals, departures) = (
        gaussian(1, 2, 9).astype(complex),
        rng.uniform(-3, 3, (2, 2, 9, 2)),
    )
    waves = [
        np.exp(2j * steps @ mimo.arrays.positions(size).T) / mimo.arrays.antenna_count(size) ** 0.5
        for size, steps in ((ms, arrivals), (bs, departures))
    ]
    expected = np.einsum("kp,kpm,kpb->kmb", gains, waves[0], waves[1].conj())
    superpose(gains, ms, arrivals, bs, departures, out := np.empty(expected.shape, complex))
    np.testing.assert_allclose(out, expected, atol=1e-12)


def test_a_live_scheme_with_larger_messages_keeps_the_frames_size():
    with flowgraphs.load("downlink", {"run.frames": 0, "run.fuse": True}).start() as run:
        epoch = run.change({"link.scheme": "sparse"})
        until(lambda: run.runtime.peek("sink")["sink"]["epoch"] > epoch)
    assert run.wait().sum_rate_measured == pytest.approx(run.wait().sum_rate, rel=0.02)
