"""What a run of a flowgraph measured."""

from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from typing import Any, NamedTuple

from ..blocks.fusion.fusing import Fusion
from ..blocks.measure.rate_sink import figures
from ..blocks.medium.polarization import polarization_of
from ..blocks.roles import Cast, Role
from ..mimo.arrays import ArraySize
from ..runtime import Graph, Report
from .link.plan import all_measures, all_stages
from .notebook import Table, as_html


class Origin(NamedTuple):
    """What a table or a picture needs to know of the graph, as plain data.

    Attributes:
        heading: One line on the run.
        blocks: The name of the first block in each role that some block has.
        arrays: The size and the polarization of the BS's array and of an MS's, if there is a
            controller.
    """

    heading: str
    blocks: Mapping[Role, str]
    arrays: Sequence[tuple[ArraySize, str]] | None

    @classmethod
    def of(cls, graph: Graph, heading: str) -> "Origin":
        cast = Cast(graph)
        blocks = {role: block.name for role in Role if (block := cast.first(role))}
        controller = cast.first(Role.CONTROLLER)
        sizes = controller and (controller.bs_antennas, controller.ms_antennas)
        return cls(heading, blocks, sizes and [(s, polarization_of(cast, s)) for s in sizes])


@dataclass(frozen=True)
class Result:
    """The figures of a run. Without a rate sink, or with nothing to measure by, they are None.

    Attributes:
        sum_rate: By formula, from the true channel and the realized weights, in bit/s/Hz.
        sum_rate_measured: From the samples that reached the sink.
        sum_rate_net: With pilots or OFDM, ``sum_rate`` times the share of the air's time that
            carried data.
        sum_rate_measured_net: ``sum_rate_measured`` times that share.
        training_vectors: What training took in each epoch.
        pilot_vectors: What the preambles and tracking pilots took in all.
        estimation_error_db: With training, the normalized squared error of the W^H·H·F that the
            weights rest on, ageing included.
        sweep_error_db: The same for W^H·H, which the sweep gives.
        energy: With a profile or pilots, ``sum_rate``, ``sum_rate_measured``, ``mbps``,
            ``power_w`` and ``bits_per_joule`` for ``hybrid``, and for ``full_digital``: BD on the
            same parts and channels, known exactly. Each side's two rates are over its first
            ``epochs``, at most 32. Bit/J rests on ``mbps``, the net rate that the symbols deliver
            or a coded link's goodput.
        sinr_db: The mean over streams, subcarriers and epochs of the measured SINR in dB.
        evm: The rms error of all symbols, relative to their rms. The weakest streams rule it.
        ber: ``bit_errors`` over ``bits``.
        active_streams: The mean number of streams that were on.
        bits_per_vector: ``bits`` over ``vectors``.
        vectors: That reached the sink; without one, the most that any block handled.
        vectors_per_second: From the first frame to the last.
        users: The same figures for each user.
        report: Every block's result and load.
        fusion: What was fused, if ``run.fuse`` is set.
        more: The figures that further stages of the link add. They are attributes too.
            Those of an uplink are under ``uplink``, and all others are the downlink's.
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
    _origin: Origin = field(default=Origin("", {}, None), repr=False, compare=False)

    def __getattr__(self, key: str) -> Any:
        more = vars(self).get("more", {})
        if key in more or key in all_measures() or key == "overhead":
            return more.get(key)
        raise AttributeError(f"a result has no figure {key!r}")

    @classmethod
    def from_report(
        cls,
        report: Report,
        sink: str | None,
        fusion: Fusion | None = None,
        *,
        results: Sequence[Any] | None = None,
    ) -> "Result":
        """The result of a run whose rate sink, if it has one, is named ``sink``.

        The figures rest on ``results``, which by default are those of all the report's blocks.
        """

        def timed(values: dict[str, Any]) -> dict[str, Any]:
            speed = values["vectors"] / report.seconds if report.seconds else 0.0
            return values | {"vectors_per_second": speed}

        results = list(report.results.values()) if results is None else results
        if sink is None:
            users = []
            whole = timed({"vectors": max(block.vectors for block in report.blocks.values())})
        else:
            totals = report.results[sink]["totals"]
            users = [timed(figures(totals, user)) for user in range(len(totals["vectors"]))]
            whole, results = timed(figures(totals)), [report.results[sink], *results]
        found = ChainMap(*(result for result in results if isinstance(result, dict)))
        for stage in all_stages():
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
        others = ("report", "fusion", "more", "_origin")
        return {key: value for key, value in vars(self).items() if key not in others} | self.more

    def _repr_html_(self) -> str:
        """What a notebook shows: the table and the lines that ``hybd run`` prints."""
        if self.users:
            table, notes = users_table(self), ["Rates are in bit/s/Hz."]
        else:
            counts = ([name, f"{each.vectors:,}"] for name, each in self.report.blocks.items())
            table, notes = Table(["block", "vectors"], list(counts)), []
        return as_html(table, self._origin.heading, [*notes, *stage_lines(self)])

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


def users_table(result: Result) -> Table:
    """A row for each user, and a footer for all."""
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

    return Table(
        ["user", *(title for title, _ in columns.values())],
        [[str(number), *cells(user)] for number, user in enumerate(result.users)],
        ["all", *cells(result.figures())],
    )


def stage_lines(result: Result) -> list[str]:
    """What the link's stages have to say below that table."""
    return [line for stage in all_stages() for line in stage.report(result.figures())]


def result_of(
    graph: Graph, report: Report, fusion: Fusion | None = None, beside: Sequence[Any] = ()
) -> Result:
    """Each direction's figures, from its own blocks. ``beside`` adds results to the downlink's."""

    def of(cast: Cast, more: Sequence[Any]) -> Result:
        sink, own = cast.first(Role.SINK), [report.results.get(name) for name in cast.blocks]
        return Result.from_report(report, sink and sink.name, fusion, results=[*own, *more])

    result, uplink = of(Cast(graph), beside), Cast(graph, "uplink")
    if uplink.first(Role.SINK | Role.BLOCK_SINK):
        result.more["uplink"] = of(uplink, ()).figures()
    return result
