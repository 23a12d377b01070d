"""The link gives in batches what it gives frame by frame."""

import numpy as np
import pytest
from batch_sizes import fix_batches
from jig import gaussian
from waiting import until

from hybd import blocks, flowgraphs, mimo
from hybd.blocks.station.devices import Station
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


def steady(figures):
    """Without those that depend on the machine's speed."""
    timed = ("vectors_per_second", "seconds", "blocks", "decoded_bits_per_second")
    users = [{k: v for k, v in user.items() if k not in timed} for user in figures["users"]]
    return {k: v for k, v in figures.items() if k not in timed} | {"users": users}


TYPICAL = {"hardware.profile": "typical", "hardware.compare_digital": False}
# The channel is applied at the beams of such frames.
LARGE = {"link.bs_antennas": 256, "link.ms_antennas": 64, "run.frame_length": 700, "run.frames": 15}
GAIN = {"blocks.g": {"type": "gain", "gain_db": 1}, "connections": ["rf -> g -> channel"]}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"run.fuse": True},
        {"run.placement": "processes", "run.processes": 2},
        {"channel.coherence_frames": 2, "link.modulation": "gaussian", "link.snr_db": -12},
        {"channel.coherence_frames": 0, "run.frame_length": 1500},
        {"channel.coherence_frames": 5, "run.fuse": True},
        {"link.scheme": "bd", "run.fuse": True, "link.estimation_error_db": -10},
        {"channel.doppler": 0, "link.feedback_delay": 3, "hardware.connectivity": "subarray"},
        {"channel.doppler": 0.05, "channel.coherence_frames": 3},
        {"channel.doppler": 0.05, "channel.coherence_frames": 3, "run.fuse": True},
        {"link.modulation": "adaptive", "link.snr_db": 8, "hardware.phase_bits": 0},
        {"link.pilots": True, "channel.coherence_frames": 2},
        {"link.pilots": True, "run.fuse": True},
        {"hardware.bs.array.phase_error_deg": 9, "hardware.ms.chains.converter_bits": 6},
        {"hardware.bs.array.phase_error_deg": 9, "link.pilots": False, "run.fuse": True},
        TYPICAL,
        {"hardware.profile": "low-cost", "channel.coherence_frames": 0},
        TYPICAL | {"link.csi": "trained", "channel.coherence_frames": 9},
        {"coding.mcs": "adaptive", "run.frame_length": 512},
        {"sync.preamble": 64, "run.frame_length": 300, "run.frames": 20},
        {"scheduling.candidates": 5},
        TYPICAL | {"run.fuse": True},
        {"hardware.ms.chains.converter_bits": 6, "link.pilots": False, "run.fuse": True},
        {"hardware.bs.chains.converter_bits": 6, "link.pilots": True, "run.fuse": True},
        {"link.csi": "trained", "channel.coherence_frames": 9, "run.fuse": True},
        {"sync.preamble": 64, "run.frame_length": 300, "run.frames": 20, "run.fuse": True},
        LARGE,
        LARGE | {"link.pilots": True, "channel.coherence_frames": 2},
        GAIN,
        GAIN | {"run.fuse": True},
    ],
    ids=str,
)
def test_the_result_is_exactly_that_of_single_frames(keys, monkeypatch):
    fix_batches(monkeypatch)
    joined, apart = both_ways(keys)
    assert steady(joined.figures()) == steady(apart.figures())
    for name, key in ("sink", "epoch"), ("sink", "symbols"), ("controller", "stream_channel"):
        np.testing.assert_array_equal(*(r.report.results[name][key] for r in (joined, apart)))


@pytest.mark.parametrize(
    "listed", [{}, {"blocks.n.type": "null_sink", "connections": ["merge -> n"]}]
)
def test_a_recording_and_a_listed_block_leave_the_batches_alone(listed, tmp_path, monkeypatch):
    fix_batches(monkeypatch, 16)
    calls, send = [], Station.send
    monkeypatch.setattr(Station, "send", lambda *given: calls.append(1) or send(*given))
    folders = tmp_path / "joined", tmp_path / "apart"
    link = flowgraphs.load("downlink", SMALL | listed)
    link.set({"record.directory": folders[0]}).run()
    assert len(calls) <= 6
    link.set({"record.directory": folders[1], "run.join_frames": False}).run()
    samples = [{f.name: f.read_bytes() for f in each.glob("*.sigmf-data")} for each in folders]
    assert samples[0] and samples[0] == samples[1]


def test_a_users_subclass_of_a_links_block_gets_each_epoch_by_itself(monkeypatch):
    seen = []

    class Watched(blocks.RFStage, name="test_watched_rf"):
        def on_weights(self, message):
            seen.append(self.frame.epoch)
            super().on_weights(message)

        def work(self, x):
            assert len(x) == 50
            return super().work(x)

    fix_batches(monkeypatch)
    plain = flowgraphs.load("downlink", SMALL)
    table = {k: v for k, v in plain.graph().blocks["rf"].parameters.items() if v is not None}
    watched = plain.set({"blocks.rf": table | {"type": "test_watched_rf"}}).run()
    assert seen == list(range(71)) and watched.bit_errors == plain.run().bit_errors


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
        Products(matrices).apply(x, out, rows=rows, ends=[20, 20, len(x)])
    expected = np.concatenate([x[:20] @ matrices[0].T, x[20:] @ matrices[2].T])
    np.testing.assert_allclose(np.hstack(out), expected, atol=1e-5)


def test_without_ends_the_matrices_of_a_stack_take_equal_shares():
    matrices, x = gaussian(1, 3, 6, 5), gaussian(2, 3 * 37, 5)
    out = np.empty((len(x), 6), np.complex64)
    for rows in slice(50), slice(50, None):
        Products(matrices).apply(x, out, rows=rows)
    np.testing.assert_allclose(out.reshape(3, 37, 6), x.reshape(3, 37, 5) @ matrices.mT, atol=1e-5)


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


def test_a_live_scheme_with_larger_messages_takes_hold():
    with flowgraphs.load("downlink", {"run.frames": 0, "run.fuse": True}).start() as run:
        epoch = run.change({"link.scheme": "sparse"})
        until(lambda: run.runtime.peek("sink")["sink"]["epoch"] > epoch)
    assert run.wait().sum_rate_measured == pytest.approx(run.wait().sum_rate, rel=0.02)
