from sample_blocks import Count

from hybd import blocks
from hybd.runtime import Graph
from hybd.runtime.cluster.progress import Progress

EDGE = "test_count.out -> null_sink.in"


def test_a_stall_counts_only_the_time_that_was_watched():
    graph = Graph()
    graph.connect(Count(), blocks.NullSink())
    plan = graph.check()
    plan.nodes = {"test_count": "a", "null_sink": "b"}
    progress = Progress(plan)
    progress.counters = {
        "test_count": {"state": "ready", "waiting": None, "sent": {EDGE: 3}, "received": {}},
        "null_sink": {"state": "ready", "waiting": EDGE, "sent": {}, "received": {EDGE: 2}},
    }
    assert progress.stuck(100.0, fresh=True) is None
    assert progress.stuck(160.0, fresh=True) is None  # suspended for a minute
    verdicts = [progress.stuck(160.0 + tick / 10, fresh=True) for tick in range(1, 35)]
    assert not any(verdicts[:30])
    assert "do not arrive" in verdicts[-1]
