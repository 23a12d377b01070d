from concurrent.futures import Future
from types import SimpleNamespace

from hypothesis import given
from hypothesis import strategies as st

from hybd.flowgraphs.sweeps.schedule import Schedule


class Counting:
    """A job whose batches give these counts, and which has enough at 10."""

    def __init__(self, counts):
        self.counts, self.batches = counts, [range(n, n + 1) for n in range(len(counts))]

    def task(self, draws):
        return lambda: self.counts[draws.start]

    def enough(self, outcomes):
        return sum(outcomes) >= 10


@given(
    st.lists(st.lists(st.integers(0, 6), min_size=1, max_size=8), min_size=1, max_size=3),
    st.integers(1, 5),
    st.randoms(),
)
def test_any_order_of_finishing_and_any_journal_give_the_serial_outcome(series, slots, random):
    def submit(task):
        future = Future()
        future.set_result(task())
        return future

    known = {
        f"{job}/{n}:{n + 1}": count
        for job, counts in enumerate(series)
        for n, count in enumerate(counts)
        if random.random() < 0.3
    }
    schedule, ran = Schedule([Counting(counts) for counts in series], known), []
    schedule.run(SimpleNamespace(slots=lambda: slots, submit=submit), lambda n, _: ran.append(n))
    for counts, outcomes in zip(series, schedule.outcomes, strict=True):
        ends = (n for n in range(len(counts)) if sum(counts[:n]) >= 10)
        assert outcomes == counts[: next(ends, None)]
    assert len({*ran, *known}) == len(ran) + len(known)
    assert schedule.done == schedule.total
