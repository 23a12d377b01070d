"""What a run of a flowgraph measured."""

from dataclasses import asdict, dataclass, field
from typing import Any

from ..blocks.linear.fusing import Fusion
from ..blocks.measure.rate_sink import figures
from ..runtime import Report


@dataclass(frozen=True)
class Result:
    """The figures of a run. Without a rate sink, or with nothing to measure by, they are None.

    Attributes:
        sum_rate: By formula, from the true channel and the realized weights, in bit/s/Hz.
        sum_rate_measured: From the samples that reached the sink.
        sum_rate_net: With pilots, ``sum_rate`` times the share of all vectors that carried data.
        training_vectors: What training took in each epoch.
        pilot_vectors: What the preambles and tracking pilots took in all.
        estimation_error_db: With training, the normalized squared error of the W^H·H·F that the
            weights rest on, ageing included.
        sweep_error_db: The same for W^H·H, which the sweep gives.
        energy: With a profile, ``sum_rate``, ``power_w`` and ``bits_per_joule`` for ``hybrid``,
            and for ``full_digital``: BD on the same channels, known exactly. Both are over the
            first ``epochs``, at most 32.
        sinr_db: The mean over streams and epochs of the measured SINR in dB.
        evm: The rms error of all symbols, relative to their rms.
        ber: ``bit_errors`` over ``bits``.
        vectors: That reached the sink; without one, the most that any block handled.
        vectors_per_second: From the first frame to the last.
        users: The same figures for each user.
        report: Every block's result and load.
        fusion: What was fused, if ``run.fuse`` is set.
    """

    report: Report = field(repr=False)
    vectors: int
    vectors_per_second: float
    sum_rate: float | None = None
    sum_rate_measured: float | None = None
    sum_rate_net: float | None = None
    training_vectors: int = 0
    pilot_vectors: int = 0
    estimation_error_db: float | None = None
    sweep_error_db: float | None = None
    energy: dict[str, dict[str, float]] | None = None
    sinr_db: float | None = None
    evm: float | None = None
    ber: float | None = None
    bits: int = 0
    bit_errors: int = 0
    users: list[dict[str, Any]] = field(default_factory=list, repr=False)
    fusion: Fusion | None = field(default=None, repr=False)

    @classmethod
    def from_report(
        cls, report: Report, sink: str | None, fusion: Fusion | None = None
    ) -> "Result":
        """The result of a run whose rate sink, if it has one, is named ``sink``."""

        def timed(values: dict[str, Any]) -> dict[str, Any]:
            speed = values["vectors"] / report.seconds if report.seconds else 0.0
            return values | {"vectors_per_second": speed}

        if sink is None:
            vectors = max(block.vectors for block in report.blocks.values())
            return cls(report, fusion=fusion, **timed({"vectors": vectors}))
        totals = report.results[sink]["totals"]
        users = [timed(figures(totals, user)) for user in range(len(totals["vectors"]))]
        whole = timed(figures(totals))
        return cls(report, fusion=fusion, users=users, **whole, **_costs(report, whole["sum_rate"]))

    def to_dict(self) -> dict[str, Any]:
        """Plain data, as ``hybd run --json`` prints it."""
        report = self.report
        return {
            **{key: value for key, value in vars(self).items() if key not in ("report", "fusion")},
            "seconds": report.seconds,
            "stopped": report.stopped,
            "bottleneck": report.bottleneck,
            "blocks": {name: asdict(status) for name, status in report.blocks.items()},
            "fusion": self.fusion and asdict(self.fusion),
        }


def _costs(report: Report, sum_rate: float | None) -> dict[str, Any]:
    """What an assessor and a pilot precoder have to report, where the graph has them."""
    costs: dict[str, Any] = {}
    for result in report.results.values():
        if isinstance(result, dict):
            costs |= result.get("assessment", {})
            if (sent := result.get("sent_vectors")) and sent["data"]:
                share = sent["data"] / (sent["data"] + sent["pilots"] + sent["training"])
                costs["sum_rate_net"] = None if sum_rate is None else share * sum_rate
                costs["training_vectors"] = sent["training"] // sent["epochs"]
                costs["pilot_vectors"] = sent["pilots"]
    return costs
