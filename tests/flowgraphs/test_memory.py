"""A graph that cannot fit in memory is refused before it runs, in the name of the right key."""

import contextlib
import re
import resource
import tracemalloc

import numpy as np
import psutil
import pytest
from batch_sizes import fix_batches

from hybd import blocks, flowgraphs
from hybd.blocks.basic import arrays
from hybd.runtime import Block, Graph, GraphError, Node, Stream, param
from hybd.runtime.authoring.parameters import model
from hybd.runtime.planning import batching, memory
from hybd.runtime.planning.footprints import footprints
from hybd.system import memory as machine

HUGE = 10**9
SMALL = {"link.users": 2, "link.bs_antennas": 16, "link.ms_antennas": 4, "run.frame_length": 256}
OFDM = {"ofdm.resource_blocks": 8}
LINKS = {
    "plain": {},
    "trained": {"link.csi": "trained", "hardware.profile": "typical"},
    "bursts": {"sync.preamble": 128},
    "coded cell": {"coding.mcs": 5, "scheduling.candidates": 3},
    "wideband": OFDM,
    "trained wideband": OFDM | {"link.csi": "trained"},
}


@pytest.fixture(autouse=True)
def small_machine(monkeypatch):
    monkeypatch.setattr(memory, "usable_memory", lambda: 8 * 10**9)


@contextlib.contextmanager
def allocating_little():
    """The cap keeps a block that fails this from taking the machine's memory."""
    limits = resource.getrlimit(resource.RLIMIT_AS)
    with contextlib.suppress(ValueError):  # macOS has no such cap
        cap = psutil.Process().memory_info().vms + 10**9
        resource.setrlimit(resource.RLIMIT_AS, (cap, limits[1]))
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()
        resource.setrlimit(resource.RLIMIT_AS, limits)


def never():
    pytest.fail("the graph was about to start")


def chain(*parts, **options):
    graph = Graph(**options)
    graph.connect(*parts)
    return graph


def noise(channels, frames=0, frame_length=256):
    sizes = {"channels": channels, "frames": frames, "frame_length": frame_length}
    return blocks.NoiseSource(**sizes, sample_rate=1e6)


def needed(graph):
    graph.check()
    return memory.total(footprints(graph.blocks, graph.connections, graph.queue_frames))


def test_an_edge_holds_its_queue_and_two_more_frames_but_no_more_than_its_stream():
    assert needed(chain(noise(10), blocks.NullSink(), queue_frames=7)) == 9 * 256 * 10 * 8
    assert needed(chain(noise(10, frames=2), blocks.NullSink())) == 2 * 256 * 10 * 8
    whole = blocks.ArraySource(data=np.zeros(5, np.float32), frame_length=10**12)
    assert needed(chain(whole, blocks.NullSink())) == 5 * 4


@pytest.mark.parametrize(
    ("kind", "values", "key"),
    [
        (blocks.Fft, {"size": 1 << 22}, "fft.size = 4194304"),
        (blocks.Resampler, {"decimation": 1024}, "resampler.decimation = 1024"),
        (blocks.FirFilter, {"cutoff": 1e3, "transition": 50}, "fir_filter.transition = 50.0"),
        (blocks.BurstModulator, {"payload": 1 << 19}, "burst_modulator.payload = 524288"),
    ],
)
def test_a_size_times_the_width_is_refused_in_the_name_of_both(kind, values, key):
    graph = chain(noise(16384), kind(**values), blocks.NullSink())
    with pytest.raises(GraphError, match="but this machine allows 8 GB") as refusal:
        graph.start(prepare=never)
    assert key in str(refusal.value) and "noise_source.channels = 16384" in str(refusal.value)


@pytest.mark.parametrize(
    "middle",
    [
        lambda: blocks.Fft(size=4096, window="hann", shift=True),
        lambda: blocks.FirFilter(taps=[1] * 4096, decimation=512, tail=True),
        blocks.Agc,
    ],
)
def test_the_estimate_is_near_what_a_run_allocates(middle):
    chain(noise(1, frames=16), middle(), blocks.NullSink()).run()  # loads the libraries
    graph = chain(noise(256, frames=16), middle(), blocks.NullSink(), join_frames=False)
    assert 0.2 < peak_of(graph) / needed(graph) < 1.2


def peak_of(graph):
    tracemalloc.start()
    graph.run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


@pytest.mark.parametrize("limit", [None, 0.04])
def test_batches_take_a_bounded_share_of_what_the_limit_leaves(limit, monkeypatch):
    fix_batches(monkeypatch, 10**6)
    tables = {"noise": {"type": "noise_source", "channels": 64, "frames": 400}}
    tables |= {"agc": {"type": "agc"}, "end": {"type": "null_sink"}}
    run = {"memory_limit_gb": limit} if limit else {}
    flowgraph = flowgraphs.Flowgraph(
        {"version": 1, "run": run, "blocks": tables, "connections": ["noise -> agc -> end"]}
    )
    flowgraph.set({"blocks.noise.frames": 1}).run()  # loads the libraries
    graph = flowgraph.graph()
    assert peak_of(graph) < (1e9 * limit if limit else needed(graph) + batching.MOST_BYTES)


def test_an_array_sink_refuses_a_long_stream_and_ends_an_endless_one(monkeypatch):
    with pytest.raises(GraphError, match=r"^noise_source.frames = 10000000 .*about 410 GB"):
        chain(noise(10, frames=10**7), blocks.ArraySink()).start(prepare=never)
    monkeypatch.setattr(arrays, "usable_memory", lambda: 10**6)
    with pytest.raises(RuntimeError, match="all that fits in memory"):
        chain(noise(10), blocks.ArraySink()).run()
    with pytest.raises(ValueError, match=r"data of shape \(1000000000, 1000\) needs 8,000 GB"):
        blocks.ArraySource(data=np.broadcast_to(1j, (HUGE, 1000)))


def test_a_users_block_may_say_what_it_holds_and_is_otherwise_not_suspected():
    class Echo(Block):
        lag: int = param("How long ago.", default=1)
        inputs, outputs = (Stream("in"),), (Stream("out"),)

        def bytes_held(self, vectors, width):
            return 8 * self.lag * width

        def work(self, x):
            return x

    class Spectrum(Block):
        inputs, outputs = (Stream("in"),), (Stream("out", width=1 << 22),)
        expected_length = message_bytes = longest_frame = 3

        def work(self, x):
            self.end()

    with pytest.raises(GraphError, match=rf"^echo.lag = {HUGE} needs about 16 GB"):
        chain(noise(2), Echo(lag=HUGE), blocks.NullSink()).start(prepare=never)
    chain(noise(1, frames=HUGE), Spectrum(), blocks.ArraySink()).run()


def test_a_node_answers_only_for_its_own_blocks():
    graph = chain(noise(16384), blocks.Fft(size=1 << 22), blocks.NullSink())
    nodes = {
        "a": Node("tcp://127.0.0.1:1", ["noise*"]),
        "b": Node("tcp://127.0.0.1:2", ["f*", "nu*"]),
    }
    graph._check_memory(nodes, "a")
    with pytest.raises(GraphError, match=r"fft\.size"):
        graph._check_memory(nodes, "b")


def test_listed_blocks_have_only_the_machines_limit_unless_one_is_set():
    tables = {"a": {"type": "noise_source", "channels": 500}, "b": {"type": "null_sink"}}
    run = {"queue_frames": 600, "frame_length": 2048}
    listed = flowgraphs.Flowgraph({"blocks": tables, "connections": ["a -> b"], "run": run})
    assert needed(listed.graph()) == 602 * 2048 * 500 * 8
    causes = "blocks.a.channels = 500 with run.queue_frames = 600 needs about 4.93 GB"
    with pytest.raises(GraphError, match=rf"^{causes} of memory, but run.memory_limit_gb is 4;"):
        listed.set({"run.memory_limit_gb": 4}).graph()
    with pytest.raises(GraphError, match=r"^blocks.a.channels = 5000 with .* allows 8 GB"):
        listed.set({"blocks.a.channels": 5000}).run()


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"link.bs_antennas": [30000, 30000]}, "link.bs_antennas = [30000, 30000]"),
        ({"link.ms_antennas": 20000}, "link.ms_antennas = 20000"),
        ({"run.frame_length": 10**400}, "run.frame_length = 1000"),
        ({"channel.clusters": 1000, "channel.paths": 1000, "link.users": 8}, "channel.clusters"),
        (
            {"run.queue_frames": 1000, "run.frames": 0, "run.frame_length": 20000},
            "run.queue_frames",
        ),
        ({"hardware.profile": "typical", "link.bs_antennas": 20000}, "link.bs_antennas = 20000"),
        (OFDM | {"link.bs_antennas": HUGE}, f"link.bs_antennas = {HUGE}"),
        (OFDM | {"sync.lead_in": 1 << 20, "link.ms_chains": 4, "run.memory_limit_gb": 0.3}, "sync"),
        ({"blocks.channel_source.paths": HUGE}, f"blocks.channel_source.paths = {HUGE}"),
    ],
)
def test_a_link_is_refused_in_the_name_of_the_key_that_made_it_large(keys, named):
    with pytest.raises(GraphError, match=rf"^{re.escape(named)}.* but run.memory_limit_gb is"):
        flowgraphs.load("downlink", SMALL | keys).graph()


def test_a_fused_gain_is_a_matrix():
    tables = {"a": {"type": "noise_source", "channels": 30000, "frame_length": 4}}
    tables |= {"b": {"type": "gain"}, "c": {"type": "gain"}, "d": {"type": "null_sink"}}
    fused = {"blocks": tables, "connections": ["a -> b -> c -> d"], "run": {"fuse": True}}
    with pytest.raises(GraphError, match=r"^blocks.a.channels = 30000 .* is fused$"):
        flowgraphs.Flowgraph(fused).run()


def test_a_sweep_and_its_raised_limit_answer_to_the_machine():
    large = flowgraphs.load("downlink", SMALL | {"run.memory_limit_gb": 1000})
    with pytest.raises(GraphError, match=r"^link.ms_antennas = 20000 .* machine allows 8 GB"):
        flowgraphs.sweep(large, {"link.ms_antennas": [4, 20000]})


# These count what takes no memory.
_NOT_SIZES = {"frames", "epochs", "epoch_slots", "window", "most", "burst", "user", "threads"}


@pytest.mark.parametrize("link", LINKS)
def test_no_size_of_any_block_of_the_link_allocates_before_it_is_refused(link):
    graph = flowgraphs.load("downlink", SMALL | {"link.users": 1} | LINKS[link]).graph()
    for block in graph.blocks.values():
        fields = model(type(block)).model_fields
        sizes = [
            key for key, field in fields.items() if re.search(r"\bint\b", str(field.annotation))
        ]
        with allocating_little():
            for key in set(sizes) - _NOT_SIZES:
                with contextlib.suppress(ValueError):
                    huge = type(block)(**block.parameters | {key: HUGE})
                    huge.formats = block.formats
                    footprints(graph.blocks | {block.name: huge}, graph.connections, 4)


@pytest.mark.parametrize(
    ("membership", "file"),
    [("0::/job/step", "job/memory.max"), ("4:memory:/job", "memory/job/memory.limit_in_bytes")],
)
def test_a_batch_jobs_limit_counts(membership, file, tmp_path, monkeypatch):
    (tmp_path / "job/step").mkdir(parents=True)
    (tmp_path / "job/step/memory.max").write_text("max\n")
    (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / file).write_text("123456\n")
    (tmp_path / "cgroup").write_text(f"5:cpu:/other\n{membership}\n")
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    assert machine.usable_memory() == 123456
