import re

import numpy as np
import pytest
from sample_blocks import Add, Count, Weights, scale, subtract

from hybd import blocks
from hybd.runtime import Graph, GraphError


@pytest.fixture
def graph():
    graph = Graph()
    graph.add("count", Count())
    graph.add("other", Count())
    graph.add("wide", blocks.ArraySource(data=np.ones((4, 3), complex)))
    graph.add("merge", blocks.Merge(streams=1, width=2))
    graph.add("minus", subtract())
    graph.add("scale", scale())
    graph.add("weights", Weights())
    graph.add("add", Add())
    graph.add("sink", blocks.NullSink())
    return graph


@pytest.mark.parametrize(
    ("chains", "message"),
    [
        (["wide merge sink"], "wide.out gives 3 × complex64, but merge.in0 takes 2 × complex64"),
        (["count merge sink"], "count.out gives 1 × int64, but merge.in0 takes 2 × complex64"),
        (["count minus.a", "minus sink"], "the input minus.b is not connected"),
        (["count scale"], "the output scale.out is not connected; a null_sink"),
        (["count sink", "other sink"], "has both count.out and other.out"),
        (["count minus.a", "minus scale minus.b"], "form a loop"),
        (["count add.weights"], "joins a stream port and a message port"),
        (["count minus"], "name one of minus.a, minus.b"),
        (["count.ot sink"], "count has no output 'ot'; did you mean count.out?"),
        (["cuont sink"], "there is no block 'cuont'; did you mean count?"),
        (["sink count"], "sink has no output"),
        (["count sink", "count sink"], "connected twice"),
    ],
)
def test_a_bad_graph_is_refused_before_it_starts(graph, chains, message):
    with pytest.raises(GraphError, match=re.escape(message)):
        for chain in chains:
            graph.connect(*chain.split())
        for name in set(graph.blocks) - set(re.findall(r"\w+", " ".join(chains))):
            graph.remove(name)
        graph.start()


def test_formats_pass_through_blocks_that_take_any():
    graph, sink = Graph(), blocks.NullSink()
    graph.connect(blocks.ArraySource(data=np.ones((4, 3), np.int16)), scale(), scale(), sink)
    graph.check()
    assert sink.formats["in"] == (3, "int16")
    assert list(graph.blocks) == ["array_source", "test_scale", "test_scale2", "null_sink"]


@pytest.mark.parametrize("name", ["", "a.b", "line\nbreak", "count"])
def test_a_name_is_plain_and_unique(graph, name):
    with pytest.raises(GraphError):
        graph.add(name, Count())
