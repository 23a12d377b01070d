"""What a run of a flowgraph measured."""

from collections import ChainMap
from dataclasses import asdict, dataclass, field, fields
from typing import Any

from ..blocks.linear.fusing import Fusion
from ..blocks.measure.rate_sink import figures
from ..runtime import Report
from .link.plan import all_measures, all_stages


@dataclass(frozen=True)
class Result:
    """The figures of a run. Without a rate sink, or with nothing to measure by, they are None.

    Attributes:
        sum_rate: By formula, from the true channel and the realized weights, in bit/s/Hz.
        sum_rate_measured: From the samples that reached the sink.
        sum_rate_net: With pilots, ``sum_rate`` times the share of all vectors that carried data.
        sum_rate_measured_net: ``sum_rate_measured`` times that share.
        training_vectors: What training took in each epoch.
        pilot_vectors: What the preambles and tracking pilots took in all.
        estimation_error_db: With training, the normalized squared error of the W^H·H·F that the
            weights rest on, ageing included.
        sweep_error_db: The same for W^H·H, which the sweep gives.
        energy: With a profile, ``sum_rate``, ``sum_rate_measured``, ``power_w`` and the measured
            ``bits_per_joule`` for ``hybrid``, and for ``full_digital``: BD on the same parts and
            channels, known exactly. Both are over the first ``epochs``, at most 32.
        sinr_db: The mean over streams and epochs of the measured SINR in dB.
        evm: The rms error of all symbols, relative to their rms.
        ber: ``bit_errors`` over ``bits``.
        active_streams: The mean number of streams that were on.
        bits_per_vector: ``bits`` over ``vectors``.
        vectors: That reached the sink; without one, the most that any block handled.
        vectors_per_second: From the first frame to the last.
        users: The same figures for each user.
        report: Every block's result and load.
        fusion: What was fused, if ``run.fuse`` is set.
        more: The figures that further stages of the link add. They are attributes too.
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
    sum_rate_measured_net: float | None = None
    active_streams: float | None = None
    bits_per_vector: float | None = None
    more: dict[str, Any] = field(default_factory=dict)

    def __getattr__(self, key: str) -> Any:
        more = vars(self).get("more", {})
        if key in more or key in all_measures():
            return more.get(key)
        raise AttributeError(f"a result has no figure {key!r}")

    @classmethod
    def from_report(
        cls, report: Report, sink: str | None, fusion: Fusion | None = None
    ) -> "Result":
        """The result of a run whose rate sink, if it has one, is named ``sink``."""

        def timed(values: dict[str, Any]) -> dict[str, Any]:
            speed = values["vectors"] / report.seconds if report.seconds else 0.0
            return values | {"vectors_per_second": speed}

        results = list(report.results.values())
        if sink is None:
            users = []
            whole = timed({"vectors": max(block.vectors for block in report.blocks.values())})
        else:
            totals = report.results[sink]["totals"]
            users = [timed(figures(totals, user)) for user in range(len(totals["vectors"]))]
            whole, results = timed(figures(totals)), [report.results[sink], *results]
        found = ChainMap(*(result for result in results if isinstance(result, dict)))
        for stage in (each for each in all_stages() if sink or not each.needs_rate_sink):
            added = stage.figures(found, whole)
            by_user = added.pop("users", ())
            users = users or [{} for _ in by_user]
            for user, own in zip(users, by_user, strict=False):
                user |= own
            whole |= added
        named = {each.name: whole.pop(each.name) for each in fields(cls) if each.name in whole}
        return cls(report, fusion=fusion, users=users, more=whole, **named)

    def figures(self) -> dict[str, Any]:
        """Every figure, by its key."""
        others = ("report", "fusion", "more")
        return {key: value for key, value in vars(self).items() if key not in others} | self.more

    def to_dict(self) -> dict[str, Any]:
        """Plain data, as ``hybd run --json`` prints it."""
        report = self.report
        return {
            **self.figures(),
            "seconds": report.seconds,
            "stopped": report.stopped,
            "bottleneck": report.bottleneck,
            "blocks": {name: asdict(status) for name, status in report.blocks.items()},
            "fusion": self.fusion and asdict(self.fusion),
        }
