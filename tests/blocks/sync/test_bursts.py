"""The burst blocks, alone and in a graph."""

import numpy as np
import pytest
from air import heard
from jig import gaussian, same_for_any_frame_length

from hybd import blocks
from hybd.phy.sync import BurstFormat
from hybd.runtime import Graph, run_block

LAYOUT = {"payload": 100, "samples_per_symbol": 2}


def test_both_ends_pass_the_jig_and_the_last_burst_is_filled():
    sent = gaussian(0, 250, 1)
    samples = same_for_any_frame_length(lambda: blocks.BurstModulator(**LAYOUT), sent)["out"]
    arriving = heard(samples, delay=31.4, offset=0.01, gains=(1, 1j))
    got = same_for_any_frame_length(
        lambda: blocks.BurstDemodulator(**LAYOUT), arriving, sample_rate=1e6
    )
    np.testing.assert_allclose(got["out"], np.pad(sent, [(0, 50), (0, 0)]), atol=0.03)
    assert [tag.offset for tag in got.tags("out")] == [0, 100, 200]
    assert got.result["carrier_offset_hz"] == pytest.approx(1e4, abs=1)


@pytest.mark.filterwarnings("error")
def test_a_graph_carries_the_symbols_without_a_warning():
    graph, sink, sent = Graph(), blocks.ArraySink(), gaussian(1, 5000, 1)
    modulator = blocks.BurstModulator(sample_rate=1e6, **LAYOUT)
    graph.connect(blocks.ArraySource(data=sent), modulator, blocks.BurstDemodulator(**LAYOUT), sink)
    graph.run()
    np.testing.assert_allclose(sink.data, sent, atol=0.03)
    assert sink.formats["in"].sample_rate == 5e5


def test_missed_bursts_and_finding_none_are_reported():
    bursts = BurstFormat(**LAYOUT).modulate(gaussian(2, 400)).reshape(4, -1)
    bursts[2] = 0
    with pytest.warns(UserWarning, match="missed 1 of 4 bursts"):
        run_block(blocks.BurstDemodulator(**LAYOUT), bursts.ravel())
    with pytest.warns(UserWarning, match="found no burst"):
        run_block(blocks.BurstDemodulator(), bursts.ravel())
