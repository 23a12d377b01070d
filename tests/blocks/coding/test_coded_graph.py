"""The coding blocks in a graph of a user's own, over channels whose answer is known."""

import numpy as np
import pytest

from hybd import blocks, phy
from hybd.runtime import Block, Graph, Stream, param

ELEMENTS = 600


class Noise(Block):
    """White noise, whose SNR may differ from element to element and from slot to slot."""

    snr_db: object = param("A function of the slot's number.")
    gain: object = param("On signal and noise alike.", default=1.0)

    inputs = (Stream("in"),)
    outputs = (Stream("out"), Stream("sinr", width=2, dtype="float32", count=2, optional=True))

    def work(self, x):
        sinr = np.broadcast_to(10 ** (self.snr_db(self.frame.offset // ELEMENTS) / 10), x.shape)
        noise = self.rng().standard_normal((*x.shape, 2)).view(complex)[..., 0]
        return self.gain * (x + noise / np.sqrt(2 * sinr)), *np.split(
            sinr.astype(np.float32), 2, axis=1
        )


def run(snr_db, *between, gain=1.0, tell=False, output=None, sizes=(), **settings):
    sizes = {"users": 2, "streams": 2, "resource_elements": ELEMENTS} | dict(sizes)
    encoder = blocks.TransportEncoder(**sizes, **settings)
    demapper, decoder = blocks.SoftDemapper(**sizes), blocks.TransportDecoder(**sizes)
    sink = blocks.BlerSink(users=2, bandwidth_hz=1e6, file=output)
    noise = Noise(snr_db=snr_db if callable(snr_db) else lambda _: snr_db, gain=gain)
    graph = Graph(seed=1)
    graph.connect(encoder, noise, *between, demapper, decoder)
    graph.connect((decoder, "blocks"), sink)
    graph.connect((decoder, "acks"), (encoder, "acks"))
    graph.connect((demapper, "reports"), (encoder, "reports"))
    for port in ("sinr0", "sinr1") * tell:
        graph.connect((noise, port), (demapper, port))
    return graph.run().results[sink.name]["delivery_figures"]


def test_a_clean_link_delivers_every_block_at_the_standards_size():
    figures = run(30, mcs=14, frames=10, gain=0.5j)
    size = phy.TransportBlock(14, resource_elements=ELEMENTS - 18, layers=2).size
    assert (figures["transport_blocks"], figures["bler"], figures["mcs"]) == (20, 0, 14)
    assert figures["goodput"] == pytest.approx(2 * size / ELEMENTS)
    assert figures["goodput_mbps"] == pytest.approx(2 * size / ELEMENTS)
    assert figures["users"][1]["delivered_bits"] == 10 * size


@pytest.mark.parametrize(("mcs", "snr_db"), [(2, -1.2), (8, 6.5), (24, 21.4)])
def test_the_demapper_loses_nothing_against_exact_llrs(mcs, snr_db):
    block, rng = (
        phy.TransportBlock(mcs, resource_elements=ELEMENTS, layers=2),
        np.random.default_rng(0),
    )
    symbols, sinr = (
        block.modulate(block.encode(rng.integers(0, 2, (200, block.size)))),
        10 ** (snr_db / 10),
    )
    noise = rng.standard_normal((*symbols.shape, 2)).view(complex)[..., 0] / np.sqrt(2 * sinr)
    exact = 1 - block.decode(block.demodulate(symbols + noise, sinr))[1].mean()
    settings = {"mcs": mcs, "transmissions": 1, "frames": 100, "tell": True, "sizes": {"pilots": 0}}
    assert run(snr_db + 0.15, **settings)["bler"] < exact < run(snr_db - 0.15, **settings)["bler"]


def test_each_elements_own_sinr_carries_a_block_through_deep_fades():
    faded = np.where(np.arange(ELEMENTS) % 5 == 0, -20.0, 20.0)[:, None]
    settings = {"mcs": 8, "transmissions": 1, "frames": 10}
    assert run(faded, tell=True, **settings)["bler"] == 0
    assert run(faded, **settings)["bler"] == 1


def test_harq_delivers_what_no_single_transmission_can():
    alone = run(4, mcs=8, transmissions=1, frames=40)
    assert (alone["residual_bler"], alone["goodput"], alone["retransmissions"]) == (1, 0, 0)
    combined = run(4, mcs=8, delay=5, frames=40)
    assert (combined["bler"], combined["residual_bler"]) == (1, 0)
    assert combined["transport_blocks"] == combined["retransmissions"] == 40


def test_feedback_takes_exactly_its_delay():
    def first_slot_lost(slot):
        return 30 if slot else -10

    assert run(first_slot_lost, mcs=2, delay=6, frames=6)["retransmissions"] == 0
    assert run(first_slot_lost, mcs=2, delay=6, frames=7)["retransmissions"] == 2


@pytest.mark.parametrize("target", [0.1, 0.3])
def test_the_mcs_follows_a_changing_snr_at_the_target_bler(target):
    def snr_db(slot):
        return np.array([3, 6, 15, 15]) + 4 * np.sin(slot / 30)

    figures = run(snr_db, target_bler=target, frames=400)
    assert figures["bler"] == pytest.approx(target, abs=0.03)
    assert figures["residual_bler"] == figures["undetected_errors"] == 0
    capacity = np.log2(1 + 10 ** (snr_db(np.arange(400)[:, None]) / 10)).sum(axis=1).mean()
    assert 0.55 * capacity < figures["goodput"] < capacity
    assert figures["users"][0]["mcs"] + 5 < figures["users"][1]["mcs"]


class Regroup(Block):
    inputs, outputs = (Stream("in", multiple=250),), (Stream("out"),)

    def work(self, x):
        return x


def test_slots_survive_a_block_that_cuts_frames_anew():
    assert run(9, Regroup(), frames=20) == run(9, frames=20)


@pytest.fixture
def payload(tmp_path):
    (tmp_path / "sent").write_bytes(np.random.default_rng(0).integers(1, 256, 30_001, "u1").data)
    return tmp_path / "sent"


def test_a_file_arrives_whole_and_in_order_despite_retransmissions(payload, tmp_path):
    figures = run(10, file=payload, output=tmp_path / "got", target_bler=0.4)
    assert figures["retransmissions"] > 5
    assert (figures["payload_lost"], figures["delivered_bits"]) == ([], 8 * 30_001)
    assert (tmp_path / "got").read_bytes() == payload.read_bytes()


def test_the_wait_for_a_files_last_acknowledgement_is_no_air_time(payload):
    short, long = (run(30, file=payload, mcs=20, delay=delay) for delay in (1, 20))
    assert short["goodput"] == long["goodput"]


def test_lost_bytes_are_named_exactly(payload, tmp_path):
    settings = {"file": payload, "output": tmp_path / "got", "mcs": 8, "transmissions": 1}
    with pytest.warns(UserWarning, match="of the payload's 30,001 bytes were lost: bytes 0 to "):
        figures = run(lambda slot: 20 if slot % 7 and slot < 45 else 0, **settings)
    expected = bytearray(payload.read_bytes())
    for start, stop in figures["payload_lost"]:
        expected[start:stop] = bytes(stop - start)
    assert len(figures["payload_lost"]) == 8
    assert (tmp_path / "got").read_bytes() == expected


def test_silence_passes_no_block():
    assert run(20, gain=0.0, frames=20)["goodput"] == 0


def test_faults_are_named():
    with pytest.raises(RuntimeError, match="vector 0 holds NaN"):
        run(10, gain=np.nan)
    with pytest.raises(ValueError, match="mcs = 28 is not in the table"):
        blocks.TransportEncoder(mcs=28)
    with pytest.raises(ValueError, match="resource_elements = 16 is too few"):
        blocks.TransportEncoder(resource_elements=16, pilots=0)
    for encoder, message in [
        (blocks.TransportEncoder(), "needs a transport_decoder"),
        (blocks.TransportEncoder(mcs=1, transmissions=1, pilots=8), "the encoder's are"),
        (blocks.SymbolSource(), "no tag 'grants'"),
    ]:
        graph = Graph()
        graph.connect(encoder, blocks.SoftDemapper(), blocks.NullSink())
        with pytest.raises(RuntimeError, match=message):
            graph.run()
