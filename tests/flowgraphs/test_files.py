"""The flowgraph file format."""

import re

import numpy as np
import pytest
import sample_blocks  # noqa: F401  (registers the test blocks)
from jig import gaussian

from hybd import flowgraphs


def load(tmp_path, text, **options):
    (tmp_path / "graph.toml").write_text(text, **options)
    return flowgraphs.load(tmp_path / "graph.toml")


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (
            {"link.streams": 3, "link.ms_chains": 2},
            "link.streams = 3 needs link.ms_chains >= 3, but it is 2",
        ),
        ({"link.snr": 1}, "link.snr is not a key; did you mean link.snr_db?"),
        ({"lnk.users": 1}, "lnk is not a key; did you mean link?"),
        ({"snr_db": 1}, "did you mean link.snr_db?"),
        ({"link.phase_bits": 1}, "did you mean hardware.phase_bits?"),
        ({"link.users": 0}, "link.users = 0: should be greater than or equal to 1"),
        ({"link.users": 2.5}, "link.users = 2.5: should be a valid integer"),
        ({"link.users": 200}, "link.bs_antennas"),
        ({"link.snr_db": float("nan")}, "link.snr_db = nan"),
        ({"link.bs_antennas": [4, 0]}, "link.bs_antennas = [4, 0]"),
        ({"link.modulation": "8psk"}, "link.modulation = '8psk': should be 'bpsk'"),
        ({"link.scheme": "hybrid"}, "hybd"),
        ({"link.scheme": "sparse", "channel.model": "rayleigh"}, "needs the paths"),
        ({"link": 3}, "link = 3: should be a table"),
        ({"link.users.count": 3}, "users is not a table"),
        ({"channel.model": "file"}, "needs channel.file"),
        ({"link.bs_antennas": 10**7}, "run.memory_limit_gb is 4"),
        ({"run.frame_length": 10**9}, "run.memory_limit_gb is 4"),
        ({"run.frame_length": 200_000, "run.memory_limit_gb": 99}, "the limit is 256 MiB"),
        ({"version": 2}, "version = 2, but this hybd reads 1"),
        ({"blocks.x.type": "hed"}, "'hed' is not a block type; did you mean head?"),
        ({"blocks.x.type": "os.system"}, "is not a block type"),
        ({"blocks.x.vectors": 1}, "blocks.x needs a type"),
        ({"blocks.x.type": "head"}, "blocks.x.vectors is required"),
        ({"blocks.rf.chain": 1}, "did you mean blocks.rf.chains?"),
        ({"blocks.rf.chains": 3}, "precoder.out gives 16 × complex64, but rf.in takes 3"),
        ({"connections": ["rf"]}, "should read like"),
        ({"nodes.a.adress": "x"}, "did you mean nodes.a.address?"),
    ],
)
def test_bad_input_is_named_in_one_line(overrides, message):
    with pytest.raises(ValueError, match=re.escape(message)) as refusal:
        flowgraphs.load("downlink", overrides).graph()
    assert "\n" not in str(refusal.value)


def test_an_unknown_flowgraph_suggests_a_bundled_one():
    with pytest.raises(ValueError, match="did you mean downlink"):
        flowgraphs.load("downlnk")


def test_a_version_1_file_keeps_its_meaning(data):
    result = flowgraphs.load(data / "flowgraphs" / "version-1.toml").run()
    assert (result.vectors, result.bits, len(result.users)) == (1536, 1536 * 2 * 4, 2)
    assert result.sum_rate_measured == pytest.approx(result.sum_rate, rel=0.05)
    assert result.report.blocks["limit"].vectors >= 1536


def test_an_explicit_graph_takes_its_lengths_from_the_run_table(tmp_path):
    text = """
        connections = ["count -> triple -> keep"]
        [run]
        frames = 2
        [blocks]
        count = { type = "test_count", frame_length = 3 }
        triple = { type = "test_scale", factor = 3 }
        keep = { type = "array_sink" }
    """
    result = load(tmp_path, text).run()
    assert result.report.results["keep"].ravel().tolist() == [0, 3, 6, 9, 12, 15]
    assert (result.vectors, result.sum_rate, result.users) == (6, None, [])


def test_connections_below_a_table_are_explained(tmp_path):
    with pytest.raises(ValueError, match=r"connections is in \[blocks\.a\]; move it above"):
        load(tmp_path, '[blocks.a]\ntype = "probe"\nconnections = []')


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    flowgraph = load(tmp_path, "[link] # 4×4\nusers = 3\n", encoding=encoding, newline="\r\n")
    assert flowgraph.settings.link.users == 3


def test_a_channel_file_sets_the_sizes_unless_the_user_has(tmp_path):
    np.save(tmp_path / "H.npy", gaussian(0, 3, 4, 16))
    bundled = flowgraphs.load("downlink", {"channel.file": tmp_path / "H.npy"})
    beside = load(tmp_path, '[link]\nbs_antennas = [4, 4]\n[channel]\nfile = "H.npy"')
    for flowgraph, bs in ((bundled, 16), (beside, (4, 4))):
        link = flowgraph.settings.link
        assert (link.users, link.ms_antennas, link.bs_antennas) == (3, 4, bs)
    with pytest.raises(ValueError, match=r"link\.ms_antennas = 8, but .*H\.npy has 4"):
        bundled.set({"link.ms_antennas": 8})


@pytest.mark.parametrize("name", flowgraphs.bundled_names())
def test_a_flowgraph_survives_the_trip_through_plain_data(name):
    flowgraph = flowgraphs.load(name)
    again = flowgraphs.Flowgraph(flowgraph.to_dict())
    assert again.settings.model_dump() == flowgraph.settings.model_dump()
    assert again.graph().connections == flowgraph.graph().connections
