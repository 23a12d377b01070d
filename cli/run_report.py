"""A run's result as text."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from ..blocks.linear.fusing import Fusion
from ..flowgraphs import Result
from ..flowgraphs.link.plan import all_measures, all_stages
from .terminal import print_table, say


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def print_result(result: Result, heading: str = "", *, profile: bool = False) -> None:
    """The table of users, the speed, and what was fused; with ``profile``, each block's load."""
    report = result.report
    if heading:
        say(heading + "\n", "bold")
    if result.users:
        print_users(result)
        say("\nRates are in bit/s/Hz.")
    stages = (each for each in all_stages() if result.users or not each.needs_rate_sink)
    lines = [line for stage in stages for line in stage.report(result.figures())]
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


def print_users(result: Result) -> None:
    columns = {}
    for key, measure in all_measures().items():
        # A coded link has block errors in place of bit errors.
        replaced = key == "ber" and result.ber is None and "bler" in result.users[0]
        if measure.per_user and key in result.users[0] and not replaced:
            columns[key] = measure.title, measure.form
            columns |= {measure.counts[0]: ("errors", ",")} if measure.counts else {}

    def cells(figures: Mapping[str, Any]) -> list[str]:
        values = ((figures.get(key), form) for key, (_, form) in columns.items())
        return ["–" if value is None else format(value, form) for value, form in values]

    print_table(
        ["user", *(title for title, _ in columns.values())],
        ([str(number), *cells(user)] for number, user in enumerate(result.users)),
        ["all", *cells(result.figures())],
    )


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
