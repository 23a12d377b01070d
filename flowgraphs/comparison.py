"""The full-digital link beside a hybrid one: a second plan of that link, on the same channels."""

import copy
import math
import warnings
from typing import Any

from ..blocks import ChannelSource, fuse
from ..blocks.measure.totals import FIRST_EPOCHS
from ..blocks.roles import Cast, Role
from ..runtime import Block, Graph, Run, RunError
from .blueprint import Blueprint
from .building import build
from .link.description import Link
from .link.keys import PROFILE_KEYS
from .link.plan import LinkPlan
from .result import Result

# A short epoch measures the sum rate of 16 streams to about 0.4 bit/s/Hz.
_VECTORS = 512
# A brief comparison sends about so many samples through the BS's antennas, and at least so many
# epochs. With OFDM, they may be the slots of fewer epochs.
_SAMPLES, _FEWEST_FRAMES = 1 << 23, 4
# These of a channel source's parameters follow from how long the link's epochs are.
_COUNTS, _TIMING = ("epochs", "send_paths"), ("duration_s", "lead_s", "sample_rate_hz")


class Comparison:
    """What an assessor's ``twin`` asks for. It is made before the run can change any parameter."""

    def __init__(self, graph: Graph, assessor: Any, source: Block) -> None:
        self._seed, self._tables = graph.seed, _as_tables(assessor.twin)
        self._whole_run = self._tables.pop("whole_run", False)
        self._tables["link"] |= {"scheme": "bd", "snr_db": assessor.snr_db}
        self._running: Run | None = None
        self._moves, parameters = False, dict(source.parameters)
        if isinstance(source, ChannelSource) and source.moves:
            # Its epochs may be shorter, so it takes a speed, and not a shift for each epoch.
            motion = {"speed_kmh": source.options.speed_kmh, "carrier_ghz": source.carrier_ghz}
            self._tables["channel"] |= motion
            self._moves, parameters = True, parameters | motion | {"doppler": None}
        self._source = source.name, type(source), parameters

    @classmethod
    def of(cls, graph: Graph) -> "Comparison | None":
        """None if the graph asks for none, or if its channel cannot be had a second time."""
        cast = Cast(graph)
        if not getattr(assessor := cast.first(Role.ASSESSOR), "twin", None):
            return None
        source = cast.feeding(assessor, "channel")
        stands_alone = all(each.target != source.name for each in graph.connections)
        return cls(graph, assessor, source) if stands_alone else None

    def run(self, sink: dict[str, Any]) -> dict[str, Any]:
        """Its figures, beside those of the run whose rate sink had this result."""
        try:
            with warnings.catch_warnings(action="ignore"):  # The link's own run has said it all.
                plan = self._plan(int(sink["totals"]["vectors"][0]), sink["epochs"])
                with self._graph(plan).start() as self._running:
                    report = self._running.wait()
        except (ValueError, OSError, RunError) as error:
            warnings.warn(
                f"the full-digital link could not be measured beside this one: {error}; "
                "hardware.compare_digital = false leaves it out",
                stacklevel=1,
            )
            return {}
        if report.stopped:
            return {}
        found, result = report.results["sink"], Result.from_report(report, "sink")
        costs = (report.results.get("assessor") or {}).get("costs", {})
        return {
            "first_rates": found["first_rates"],
            "formula": costs.get("full_digital", {}).get("sum_rate", [result.sum_rate]),
            "delivered_rate": found["delivered_rate"] if self._is_typical(plan.link) else None,
            "gross_mbps": (mbps := result.goodput_mbps)
            and mbps / (1 - result.more.get("overhead", 0)),
        }

    def stop(self) -> None:
        """Give it up, if it is under way."""
        if self._running:
            self._running.stop()

    def _plan(self, vectors: int, epochs: int) -> LinkPlan:
        whole = Blueprint(self._tables).set({"run.seed": self._seed, "run.queue_frames": 2})
        link = LinkPlan(whole.settings).link
        frames, keys = math.ceil(vectors / link.frame_length), {}
        if not self._whole_run:
            per_epoch = link.frames_per_epoch if self._moves else min(link.frames_per_epoch, 1)
            length = link.frame_length if link.grid or self._moves else _VECTORS
            epoch = max(per_epoch, 1) * length * link.bs_size
            fewest = math.ceil(_FEWEST_FRAMES / (per_epoch if link.grid and per_epoch else 1))
            epochs = min(epochs, FIRST_EPOCHS, max(fewest, _SAMPLES // epoch))
            frames = min(frames, epochs * max(per_epoch, 1))
            keys = {"channel.coherence_frames": per_epoch}
            keys |= {} if link.grid else {"run.frame_length": length}
        return LinkPlan(whole.set(keys | {"run.frames": frames}).settings)

    def _graph(self, plan: LinkPlan) -> Graph:
        """With the first run's channel source under its own name, which its draws depend on."""
        settings: Any = plan.link.settings
        graph, (name, kind, parameters) = build(settings, plan), self._source
        planned = Cast(graph).first(Role.CHANNEL_SOURCE)
        if issubclass(kind, ChannelSource):
            keys = _COUNTS + _TIMING * self._moves
            parameters = parameters | {key: planned.parameters[key] for key in keys}
        edges = [each for each in graph.connections if each.source == planned.name]
        graph.remove(planned.name)
        source = graph.add(name, kind(**parameters))
        vars(source)["is_explained"] = True
        for each in edges:
            graph.connect(source, f"{each.target}.{each.input}")
        fuse(graph)
        return graph

    def _is_typical(self, link: Link) -> bool:
        """Whether short epochs stand for long ones: no oscillator wanders, or pilots track it."""
        stations = link.parts.bs, link.parts.ms
        wanders = any(s.chains.carrier_offset_hz or s.chains.linewidth_hz for s in stations)
        is_tracked = link.pilots and (link.pilot_spacing or link.grid or link.sync)
        return bool(self._whole_run or self._moves or is_tracked or not wanders)


def _as_tables(twin: dict[str, Any]) -> dict[str, Any]:
    """An assessor's ``twin``. Release 0.2 gave the keys of [link], a ``profile`` and ``pilots``."""
    if "link" not in twin:
        link = {key: value for key, value in twin.items() if key not in ("profile", "pilots")}
        link["pilots"] = (pilots := twin.get("pilots")) is not None
        link |= {} if pilots is None else {"pilot_spacing": pilots.get("spacing", 64)}
        twin = {"link": link, "hardware": twin.get("profile", {})}
    tables = {"channel": {}} | copy.deepcopy(twin)
    # A grid sets the rate itself.
    keys = set(PROFILE_KEYS) - ({"sample_rate_hz"} if "ofdm" in tables else set())
    parts = {key: value for key, value in tables.get("hardware", {}).items() if key in keys}
    return tables | {"hardware": parts}
