"""Fair comparisons on a machine whose speed drifts: take turns, and report medians."""

import os
import platform
import statistics
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TypeVar

Name = TypeVar("Name")
Sample = TypeVar("Sample")


def interleave(
    contenders: Mapping[Name, Callable[[], Sample]], rounds: int = 5, warm_up: bool = True
) -> dict[Name, list[Sample]]:
    """Call every contender once a round, and collect what each returns.

    Each round starts one further along, so that none always follows the same neighbour.
    """
    names = list(contenders)
    if warm_up:
        for name in names:
            contenders[name]()
    samples: dict[Name, list[Sample]] = {name: [] for name in names}
    for turn in range(rounds):
        first = turn % len(names)
        for name in names[first:] + names[:first]:
            samples[name].append(contenders[name]())
    return samples


def medians(
    contenders: Mapping[Name, Callable[[], float]], rounds: int = 5, warm_up: bool = True
) -> dict[Name, float]:
    """The median of the figure that each contender measures and returns."""
    samples = interleave(contenders, rounds, warm_up)
    return {name: statistics.median(figures) for name, figures in samples.items()}


def timed(
    function: Callable[[], object], clock: Callable[[], float] = time.perf_counter
) -> Callable[[], float]:
    """A contender that calls ``function`` and returns the seconds it took."""

    def measure() -> float:
        start = clock()
        function()
        return clock() - start

    return measure


def machine() -> str:
    """The processor, the usable cores and the Python version, to print beside figures."""
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    models = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    processor = models[0] if models else platform.machine()
    return f"{processor}, {len(os.sched_getaffinity(0))} cores, Python {platform.python_version()}"
