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
    assert sink.formats["in"].sample_rate == pytest.approx(1e6 * 100 / modulator.burst.length)


def test_missed_bursts_and_finding_none_are_reported():
    bursts = BurstFormat(**LAYOUT).modulate(gaussian(2, 400)).reshape(4, -1)
    bursts[2] = 0
    with pytest.warns(UserWarning, match="missed 1 of 4 bursts"):
        run_block(blocks.BurstDemodulator(**LAYOUT), bursts.ravel())
    with pytest.warns(UserWarning, match="found no burst"):
        run_block(blocks.BurstDemodulator(), bursts.ravel())


SIX = BurstFormat().modulate(gaussian(3, 6 * 1024)) + 0.06 * gaussian(4, 6 * 5164)


def silenced(start, stop, value=0):
    samples = SIX.copy()
    samples[start:stop] = value
    return samples


@pytest.mark.parametrize(
    ("samples", "parameters", "found", "warning"),
    [
        (SIX[:-500], {}, 5, "left out 1 damaged"),
        (silenced(1000, 4500), {"back_to_back": False}, 5, "left out 1 damaged"),
        (np.delete(SIX, range(2000, 2004)), {"back_to_back": False}, 5, "left out 1 damaged"),
        (SIX, {"pilot_spacing": 33}, 0, "left out 6 damaged"),
        (SIX, {"payload": 1023}, 0, "left out 6 damaged"),
        (silenced(5164, None), {}, 1, "0 more .* before its first, and 5 after"),
        (silenced(0, 2 * 5164), {}, 4, "2 more .* before its first, and 0 after"),
        (silenced(10, 12, np.nan), {}, 6, "2 sample.* not finite"),
    ],
    ids=["cut", "dropout", "slip", "pilots", "payload", "ends", "begins", "nan"],
)
def test_every_kind_of_loss_draws_a_warning(samples, parameters, found, warning):
    with pytest.warns(UserWarning, match=warning):
        result = run_block(blocks.BurstDemodulator(**parameters), samples).result
    assert result["bursts"] == found
