"""Random graphs beside the same operations on whole arrays, one after the other."""

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
import pytest
import reshaping_blocks as reshaping
from sample_blocks import Add, Weights, subtract

from hybd import blocks
from hybd.runtime import Graph

FRAMES, LENGTH = 40, 24


@dataclass
class Whole:
    values: np.ndarray
    epochs: np.ndarray
    tags: list
    rate: Fraction = Fraction(1)

    def cut(self, vectors):
        tags = [tag for tag in self.tags if tag[0] < vectors]
        return Whole(self.values[:vectors], self.epochs[:vectors], tags, self.rate)

    def resampled(self, up, down):
        kept = self.cut(len(self.values) // down * down)
        picks = np.arange(len(kept.values) * up // down) * down // up
        tags = [[at * up // down, value] for at, value in kept.tags]
        return Whole(kept.values[picks], kept.epochs[picks], tags, self.rate * up / down)

    def minus(self, other):
        vectors = min(len(self.values), len(other.values))
        a, b = self.cut(vectors), other.cut(vectors)
        tags = a.tags + [tag for tag in b.tags if tag[0] not in {at for at, _ in a.tags}]
        return Whole(a.values - b.values, a.epochs, sorted(tags, key=lambda tag: tag[0]), a.rate)


def grow(graph, streams, weights, rng):
    """Add one block after a stream that is there, with what it should give."""
    before = list(streams)[rng.integers(len(streams))]
    whole, port = streams[before], ""
    few, many = int(rng.integers(2, 5)), int(rng.integers(1, 99))
    match rng.integers(11):
        case 0:
            block = reshaping.GatherFrames(frames=2 * few)
        case 1:
            block = reshaping.WholeGroups(length=many)
        case 2:
            block = reshaping.Ring(length=many, ratio=1)
        case 3:
            block = reshaping.Split(pieces=few)
        case 4 if (LENGTH * whole.rate) % few == 0:
            block, whole = reshaping.Decimate(factor=few), whole.resampled(1, few)
        case 5 if whole.rate <= 1:
            block, whole = reshaping.repeat(times=few), whole.resampled(few, 1)
        case 6:
            block, whole = blocks.Head(vectors=9 * many), whole.cut(9 * many)
        case 7:
            block, whole = reshaping.StopAfter(vectors=9 * many), whole.cut(9 * many)
        case 8:
            block, whole = Add(), replace(whole, values=whole.values + 10 * whole.epochs)
            graph.connect(weights, block)
        case 9:
            alike = [each for each in streams if streams[each].rate == whole.rate]
            other = alike[rng.integers(len(alike))]
            block, port, whole = subtract(), "a", whole.minus(streams[other])
            graph.connect(other, (block, "b"))
        case _:
            block, whole = reshaping.Reuse(), replace(whole, values=whole.values + 1)
    graph.connect(before, (block, port))
    streams[block] = whole


def check_random_graph(seed, placement):
    rng = np.random.default_rng(seed)
    per_epoch = int(rng.integers(1, 4))
    graph = Graph(queue_frames=int(rng.integers(4, 7)), frames_per_epoch=per_epoch)
    values = np.arange(FRAMES * LENGTH)
    whole = Whole(values, values // (LENGTH * per_epoch), [[n, n] for n in range(0, 960, 13)])
    source, weights, first = reshaping.Marked(frames=FRAMES, frame_length=LENGTH), Weights(), Add()
    graph.connect(source, first)
    graph.connect(weights, first)
    streams = {source: whole, first: replace(whole, values=values + 10 * whole.epochs)}
    for _ in range(rng.integers(8, 20)):
        grow(graph, streams, weights, rng)
    for block in streams:
        graph.connect(block, graph.add(f"after {block.name}", reshaping.Collect()))
    results = graph.run(placement=placement, processes=2).results
    for block, whole in streams.items():
        got = results[f"after {block.name}"]
        assert got["values"] == whole.values.tolist(), block
        assert got["epochs"] == whole.epochs.tolist(), block
        assert got["tags"] == whole.tags, block


@pytest.mark.filterwarnings("ignore:block .*(was taken to hold|too few for a call|span epochs)")
@pytest.mark.parametrize(
    ("seed", "placement"),
    [*((seed, "threads") for seed in range(20)), *((seed, "processes") for seed in range(20, 24))],
)
def test_every_sample_tag_and_epoch_is_that_of_a_sequential_run(seed, placement):
    check_random_graph(seed, placement)
