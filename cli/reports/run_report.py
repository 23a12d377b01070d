"""A run's result as text."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from ...blocks.fusion.fusing import Fusion
from ...flowgraphs import Result
from ...flowgraphs.result import stage_lines, users_table
from .terminal import print_table, say


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def print_result(result: Result, heading: str = "", *, profile: bool = False) -> None:
    """The table of users, the speed, and what was fused; with ``profile``, each block's load."""
    report = result.report
    if heading:
        say(heading + "\n", "bold")
    if result.users:
        print_table(*users_table(result))
        say("\nRates are in bit/s/Hz.")
    lines = stage_lines(result)
    for line in lines:
        say(line)
    if profile or not (result.users or lines):
        print_blocks({name: asdict(status) for name, status in report.blocks.items()})
    slowest = report.blocks[report.bottleneck]
    say(
        f"{'Stopped after ' * report.stopped}{count(result.vectors, 'vector')} in "
        f"{report.seconds:.2f} s: {result.vectors_per_second / 1e3:,.0f} thousand a second. "
        f"Bottleneck: {report.bottleneck}, {slowest.busy_share:.0%} busy."
    )
    if result.fusion:
        print_fusion(result.fusion)


def print_fusion(fusion: Fusion) -> None:
    for name, members in fusion.fused.items():
        say(f"Fused into {name!r}: {', '.join(members)}.")
    if not fusion.fused:
        say("Nothing was fused: no two linear blocks are next to each other alone.")
    for limit in fusion.limits:
        say(f"Not fused: {limit}.")


def print_blocks(blocks: Mapping[str, Mapping[str, Any]]) -> None:
    """Each block's throughput and load."""
    print_table(
        ["block", "runs on", "frames", "vectors/s", "busy", "queue", "dropped"],
        (
            [
                name,
                each["node"],
                f"{each['frames']:,}",
                f"{each['vectors_per_second']:,.0f}" if each["vectors"] else "",
                f"{each['busy_share']:.0%}",
                str(each["queue_depth"]),
                f"{each['dropped']:,}" if each["dropped"] else "",
            ]
            for name, each in blocks.items()
        ),
        numbers_from=2,
    )
