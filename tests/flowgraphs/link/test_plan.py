"""A new stage is one class and one line."""

import inspect
import pickle
import re
from dataclasses import replace

import numpy as np
import pytest

from hybd import blocks, flowgraphs
from hybd.flowgraphs.link import plan
from hybd.flowgraphs.link.stage import Measure, Stage
from hybd.flowgraphs.link.stages.analog import Analog
from hybd.flowgraphs.link.wiring import Wiring
from hybd.runtime import Block, GraphError, Message, Stream

SMALL = {"link.users": 3, "link.bs_antennas": 24, "link.ms_antennas": 4, "run.frames": 4}


class Turn(Block):
    """Negates every other vector, which a second one undoes."""

    inputs, outputs = (Stream("in"),), (Stream("out"),)

    def work(self, x):
        signs = 1 - 2 * ((self.frame.offset + np.arange(len(x))) % 2)
        self.turned = self.frame.offset + len(x)
        return x * signs[:, None].astype(np.float32)

    def result(self):
        return {"turned": self.turned}


class Turning(Stage):
    measures = (Measure("turned", "turned"),)

    @classmethod
    def resolve(cls, link):
        return replace(link, split_receivers=True)

    def transmit(self, wiring):
        wiring.in_line("turn", Turn)

    def receive(self, wiring):
        wiring.in_line("unturn{user}", Turn)

    @staticmethod
    def figures(found, so_far):
        return {"turned": found["turned"]} if "turned" in found else {}


@pytest.mark.parametrize(
    "keys", [{}, {"link.pilots": True}, {"hardware.seed": 1, "link.pilots": False}]
)
def test_a_waveform_fits_between_the_baseband_and_analog_stages(monkeypatch, keys):
    link = flowgraphs.load("downlink", SMALL | keys | {"link.snr_db": 5})
    plain = link.run()
    place = plan.STAGES.index(Analog)
    monkeypatch.setattr(plan, "STAGES", [*plan.STAGES[:place], Turning, *plan.STAGES[place:]])
    edges = set(map(str, link.graph().connections))
    assert {"turn.out -> rf.in", "analog2.out -> unturn2.in", "unturn2.out -> baseband2.in"} < edges
    turned = link.run()
    assert turned.sum_rate == pytest.approx(plain.sum_rate, rel=1e-6)
    assert turned.sum_rate_measured == pytest.approx(plain.sum_rate_measured, rel=0.01)
    assert turned.turned == turned.to_dict()["turned"] == turned.report.blocks["rf"].vectors
    assert not link.has_formula


class Uplink(Stage):
    """One MS sends to the BS through the downlink's own blocks, on weights of its own."""

    def receive(self, wiring):
        wiring.direction = "uplink"
        one = {"users": 1, "streams": 1, "modulation": "qpsk"}
        source = wiring.in_line("ms_source", blocks.SymbolSource, **one, frames=4, frame_length=100)
        source.gives({"reference": "reference"})
        station = {"antennas": 1, "chains": 1, "digital": True}
        wiring.in_line("ms_rf", blocks.RFStage, **station, side="ms")
        wiring.aside("beams", Beams).gives({"out": "bs weights"})
        combiner = wiring.in_line("bs_analog", blocks.AnalogCombiner, **station, side="bs")
        combiner.takes({"weights": "bs weights"})
        wiring.tap("bs_sink", blocks.RateSink, **one).takes({"reference": "reference"})
        wiring.direction = "downlink"


class Beams(Block):
    outputs = (Message("out"),)

    def work(self):
        self.publish("out", {"codes": None})


@pytest.mark.parametrize("place", [0, len(plan.STAGES)])
def test_an_uplink_is_one_more_stage_and_has_a_result_of_its_own(monkeypatch, place):
    link = flowgraphs.load("downlink", SMALL | {"run.join_frames": False})
    alone = link.run()
    monkeypatch.setattr(plan, "STAGES", [*plan.STAGES[:place], Uplink, *plan.STAGES[place:]])
    both = link.run()
    assert (both.vectors, both.bit_errors) == (alone.vectors, alone.bit_errors)
    assert (both.uplink["vectors"], both.uplink["bit_errors"]) == (400, 0)


def test_no_stage_imports_another():
    for stage in plan.all_stages():
        source = inspect.getsource(inspect.getmodule(stage))
        assert not re.search(r"^from (\.\w|\S*\.stages\b)", source, re.MULTILINE), stage


def test_a_message_of_another_type_is_refused_before_the_run():
    graph = flowgraphs.load("downlink", SMALL).graph()
    swapped = {"rf": "precoder", "precoder": "rf"}
    graph.connections = [
        c._replace(output=swapped.get(c.output, c.output)) for c in graph.connections
    ]
    with pytest.raises(GraphError, match=r"gives (Codes|Precoding), which lacks the key"):
        graph.check()


def test_a_topic_comes_from_the_last_giver_before_or_else_the_first_after():
    wiring = Wiring(2)
    for name in "abc":
        wiring.aside(name, blocks.Probe).takes({"in": "t"}).gives({"out": "t"})
    wiring.aside("ms{user}", blocks.Probe).takes({"in": "t"})
    edges = [
        "b.out -> a.in",
        "a.out -> b.in",
        "b.out -> c.in",
        "c.out -> ms0.in",
        "c.out -> ms1.in",
    ]
    assert wiring.connections() == edges


def test_the_link_keeps_its_own_blocks_when_a_user_takes_their_names(monkeypatch):
    monkeypatch.setattr("hybd.runtime.registry.BLOCK_TYPES.own", {"merge": Turn})
    graph = flowgraphs.load("downlink", SMALL).graph()
    assert type(graph.blocks["merge"]) is blocks.Merge


def test_a_flowgraph_with_the_keys_of_stages_can_be_pickled():
    link = flowgraphs.load("testbed", SMALL)
    assert pickle.loads(pickle.dumps(link)).settings.link.csi == "trained"
