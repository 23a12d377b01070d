import numpy as np
import pytest
from jig import gaussian

from hybd import blocks, flowgraphs
from hybd.runtime import Graph, Stream, function_block, param

SMALL = {"link.users": 3, "link.bs_antennas": 32, "link.ms_antennas": 8, "run.frames": 4}


class Mix(blocks.LinearBlock):
    """A user's own linear block."""

    seed_of_matrix: int = param("Picks the matrix.")
    noise: float = param("The noise power.", default=0.0)

    inputs = (Stream("in", width=2),)
    outputs = (Stream("out", width=2),)

    def linear_map(self):
        return blocks.LinearMap(gaussian(self.seed_of_matrix, 2, 2), self.noise)


def combined(overrides, fuse):
    """What reaches the sink of a downlink, what was sent, and what was fused."""
    graph = flowgraphs.load("downlink", SMALL | overrides).graph()
    graph.connect("merge", received := blocks.ArraySink())
    graph.connect("source", sent := blocks.ArraySink())
    fusion = blocks.fuse(graph) if fuse else None
    graph.run()
    return received.data, sent.data, fusion


@pytest.mark.parametrize(
    "overrides",
    [{}, {"hardware.phase_bits": 1}, {"link.scheme": "bd"}, {"link.scheme": "sparse"}],
    ids=str,
)
def test_without_noise_fused_and_unfused_agree_to_rounding(overrides):
    overrides = overrides | {"blocks.channel.snr_db": 200}
    (plain, _, _), (fused, _, fusion) = (combined(overrides, fuse) for fuse in (False, True))
    assert fusion.fused == {
        "fused": ["precoder", "rf", "channel", "combiner0", "combiner1", "combiner2", "merge"]
    }
    np.testing.assert_allclose(fused, plain, atol=1e-5 * abs(plain).max())


def test_the_noise_has_the_same_covariance_for_non_orthogonal_combiners():
    overrides = {"link.scheme": "sparse", "hardware.phase_bits": 1, "channel.coherence_frames": 0}
    overrides |= {"run.frames": 20, "link.snr_db": -10}
    quiet, _, _ = combined(overrides | {"blocks.channel.snr_db": 200}, False)
    noises = [combined(overrides, fuse)[0] - quiet for fuse in (False, True)]
    plain, fused = (noise.T @ noise.conj() / len(noise) for noise in noises)
    scale = np.sqrt(np.outer(plain.diagonal(), plain.diagonal()).real)
    assert abs(np.triu(plain / scale, 1)).max() > 0.2
    assert abs((fused - plain) / scale).max() < 4 * np.sqrt(2 / len(quiet))


def test_a_users_blocks_fuse_and_noise_on_two_paths_stays_correlated():
    graph, merge, sink = Graph(), blocks.Merge(streams=2, width=2), blocks.ArraySink()
    first = Mix(seed_of_matrix=1, noise=0.5)
    graph.connect(blocks.ArraySource(data=np.zeros((40_000, 2), complex)), first)
    graph.connect(first, Mix(seed_of_matrix=2, noise=0.25), (merge, "in0"))
    graph.connect(first, Mix(seed_of_matrix=3), (merge, "in1"))
    graph.connect(merge, sink)
    assert len(blocks.fuse(graph).fused["fused"]) == 4
    graph.run()
    both = np.vstack([gaussian(2, 2, 2), gaussian(3, 2, 2)])
    exact = 0.5 * both @ both.conj().T + np.diag([0.25, 0.25, 0, 0])
    measured = sink.data.T @ sink.data.conj() / 40_000
    np.testing.assert_allclose(measured, exact, atol=4 * abs(exact).max() / 200)


def test_fusion_stops_at_a_nonlinear_block_even_on_a_side_path():
    def run(fuse):
        graph, merge, sink = Graph(), blocks.Merge(streams=2, width=2), blocks.ArraySink()
        split = Mix(seed_of_matrix=2)
        source = blocks.ArraySource(data=gaussian(0, 100, 2))
        graph.connect(source, Mix(seed_of_matrix=1), split, Mix(seed_of_matrix=3), (merge, "in0"))
        graph.connect(
            split, graph.add("limiter", function_block(lambda x: np.sign(x))()), (merge, "in1")
        )
        graph.connect(merge, sink)
        fusion = blocks.fuse(graph) if fuse else None
        graph.run()
        return sink.data, fusion

    (plain, _), (fused, fusion) = run(False), run(True)
    assert fusion.fused == {"fused": ["mix", "mix2"], "fused2": ["mix3", "merge"]}
    assert "limiter stays: it does not declare itself linear" in fusion.limits
    np.testing.assert_allclose(fused, plain, atol=1e-4)


@pytest.mark.parametrize("tapped", [["ms1"], ["ms0", "ms1", "ms2"]])
def test_fusion_stops_at_an_edge_that_is_read_and_keeps_its_very_noise(tapped):
    def run(fuse):
        graph = flowgraphs.load("downlink", SMALL).graph()
        for port in tapped:
            graph.connect(f"channel.{port}", graph.add(f"tap {port}", blocks.ArraySink()))
        fusion = blocks.fuse(graph) if fuse else None
        return graph.run().results["tap ms1"], fusion

    (plain, _), (fused, fusion) = run(False), run(True)
    assert fusion.fused["fused"][:3] == ["precoder", "rf", "channel"]
    assert "combiner1" in fusion.fused["fused2"]
    assert "the output of channel is recorded or read by tap" in fusion.limits[0]
    if len(tapped) == 3:
        np.testing.assert_allclose(fused, plain, atol=1e-4)
    assert np.var(fused) == pytest.approx(np.var(plain), rel=0.05)


class Stepping(blocks.LinearBlock):
    """A gain of 1, 2, 3 and so on for 6 vectors each, and noise on the first column alone."""

    inputs, outputs = (Stream("in", width=2),), (Stream("out", width=2),)

    def linear_map(self):
        steps = np.arange(1.0, 5)[:, None, None, None] * np.eye(2)
        return blocks.Response(steps, step_vectors=6, noise_factor=np.array([[0.5], [0]]))


@pytest.mark.parametrize("fused", [False, True])
def test_a_response_in_steps_with_coloured_noise_is_the_same_when_fused(fused):
    graph, sink = Graph(), blocks.ArraySink()
    source = blocks.ArraySource(data=np.ones((4000, 2), complex), frame_length=10)
    graph.connect(source, Stepping(), blocks.Gain(), sink)
    assert not fused or blocks.fuse(graph).fused
    graph.run()
    gains = np.minimum(1 + np.arange(4000) // 6, 4)
    assert np.allclose(sink.data[:, 1], gains)
    assert np.var(sink.data[:, 0] - gains) == pytest.approx(0.25, rel=0.06)
