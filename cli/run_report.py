"""A run's result as text."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from ..blocks.linear.fusing import Fusion
from ..flowgraphs import Flowgraph, Result
from ..mimo.arrays import antenna_count
from ..mimo.schemes import scheme_info
from .terminal import print_table, say

_COLUMNS = {
    "sum_rate": ("rate, formula", "{:.2f}"),
    "sum_rate_measured": ("rate, measured", "{:.2f}"),
    "sinr_db": ("SINR, dB", "{:.1f}"),
    "evm": ("EVM", "{:.1%}"),
    "ber": ("BER", "{:.2e}"),
    "bit_errors": ("errors", "{:,}"),
}


def describe(flowgraph: Flowgraph) -> str:
    """One line about the link, or else the file's own description."""
    settings = flowgraph.settings
    if not settings.has_link:
        return settings.description
    link, bits = settings.link, settings.hardware.phase_bits
    shifters = f"{bits}-bit phases" if bits else "continuous phases"
    hardware = settings.hardware
    conditions = {
        f"devices at {hardware.address}": hardware.address,
        f"profile {hardware.profile}": hardware.profile != "ideal" and not hardware.address,
        "calibrated": hardware.calibration,
        "trained CSI": link.csi == "trained",
    }
    extras = [text for text, holds in conditions.items() if holds]
    return (
        f"{antenna_count(link.bs_antennas)}×{antenna_count(link.ms_antennas)} "
        f"{settings.channel.model}, {count(link.users, 'user')} × {count(link.streams, 'stream')}, "
        f"{link.scheme}, {'full digital' if scheme_info(link.scheme).digital else shifters}, "
        f"{link.modulation}, SNR {link.snr_db:g} dB{''.join(f', {text}' for text in extras)}"
    )


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def print_result(
    result: Result, flowgraph: Flowgraph | None = None, *, profile: bool = False
) -> None:
    """The table of users, the speed, and what was fused; with ``profile``, each block's load."""
    report = result.report
    if flowgraph and (title := describe(flowgraph)):
        say(title + "\n", "bold")
    if result.users:
        print_table(
            ["user", *(title for title, _ in _COLUMNS.values())],
            ([str(number), *_cells(user)] for number, user in enumerate(result.users)),
            ["all", *_cells(vars(result))],
        )
        say("\nRates are in bit/s/Hz.")
        print_costs(result)
    if profile or not result.users:
        print_blocks({name: asdict(status) for name, status in report.blocks.items()})
    slowest = report.blocks[report.bottleneck]
    say(
        f"{'Stopped after ' * report.stopped}{count(result.vectors, 'vector')} in "
        f"{report.seconds:.2f} s: {result.vectors_per_second / 1e3:,.0f} thousand a second. "
        f"Bottleneck: {report.bottleneck}, {slowest.busy_share:.0%} busy."
    )
    if result.fusion:
        print_fusion(result.fusion)


def print_costs(result: Result) -> None:
    """What training and pilots cost in rate, and the parts in power."""
    if result.training_vectors:
        line = f"Training takes {count(result.training_vectors, 'vector')} an epoch."
        if result.estimation_error_db is not None and result.sweep_error_db is not None:
            line += (
                f" Estimation error: {result.sweep_error_db:.1f} dB from the sweep, "
                f"{result.estimation_error_db:.1f} dB in the equivalent channel."
            )
            if result.sweep_error_db > -3:
                line += " A larger link.training_vectors lowers it, unless it comes from ageing."
        say(line)
    if result.sum_rate_net is not None:
        spent = "training and pilots" if result.training_vectors else "pilots"
        say(f"Sum rate: {result.sum_rate:.2f} gross, {result.sum_rate_net:.2f} net of {spent}.")
    if result.energy:
        names = {"hybrid": "hybrid", "full_digital": "full-digital"}
        sides = (
            f"{names[name]} {each['bits_per_joule'] / 1e6:,.0f} Mbit/J "
            f"({each['sum_rate']:.1f} bit/s/Hz at {each['power_w']:.1f} W)"
            for name, each in result.energy.items()
        )
        epochs = count(int(next(iter(result.energy.values()))["epochs"]), "epoch")
        say(f"Energy, over {epochs}: {', '.join(sides)}.")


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


def _cells(figures: Mapping[str, Any]) -> list[str]:
    return [
        "–" if figures[key] is None else form.format(figures[key])
        for key, (_, form) in _COLUMNS.items()
    ]
