"""What the scope shows of a link: each user's figures and symbols, and the design behind them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...blocks.measure.bler_sink import delivery_figures
from ...blocks.measure.rate_sink import figures
from ...blocks.medium.polarization import polarization_of
from ...blocks.roles import Cast, Role
from ...flowgraphs import FlowgraphRun
from ...mimo.arrays import ArraySize, antenna_count, beam_pattern, grid
from ...mimo.phases import CONTINUOUS_BITS, wiring
from ...mimo.schemes import scheme_info
from ...phy.modulation import BITS, constellation
from ...runtime.stream.frames import Array
from .base64_arrays import levels, packed

MOST_USERS = 32
_MOST_ANTENNAS = 1024
_POINTS_OF_USER, _POINTS_OF_ALL = 512, 6144
_BEAM_RANGE_DB, _MATRIX_RANGE_DB = 20, 40


class Link:
    """Reads the run's rate sink and, if they have the same users, its controller and BLER sink."""

    def __init__(self, run: FlowgraphRun) -> None:
        cast = Cast(run.graph)
        self._sink = sink = cast.first(Role.SINK)
        self._shown = min(sink.users, MOST_USERS)
        self._controller = next(
            (
                each
                for each in cast.every(Role.CONTROLLER)
                if each.users == sink.users and antenna_count(each.bs_antennas) <= _MOST_ANTENNAS
            ),
            None,
        )
        self._cast = cast
        self._assessor = cast.first(Role.ASSESSOR)
        self._wideband = getattr(sink, "grid", None) is not None
        self._medium = cast.first(Role.MEDIUM) if self._wideband else None
        counters = cast.every(Role.BLOCK_SINK)
        self._counter = next((each for each in counters if each.users == sink.users), None)
        self._totals: dict[str, Array] = {}
        self._delivery: dict[str, Any] = {}
        self._figures: dict[str, Any] = {}

    @property
    def sizes(self) -> dict[str, Any]:
        """What there is to draw, and each modulation's points by its bits."""
        controller = self._controller
        return {
            "sink": self._sink.name,
            "users": self._sink.users,
            "shown": self._shown,
            "coded": self._counter is not None,
            "wideband": self._wideband,
            "has_design": controller is not None,
            "digital": controller and scheme_info(controller.scheme).digital,
            "constellations": {n: packed(constellation(n), np.complex64) for n in BITS.values()},
        }

    def blocks(self, pictures: bool) -> list[str]:
        """Whose snapshots :meth:`read` needs."""
        designers = [self._controller, self._assessor] if pictures and self._controller else []
        others = self._counter, *designers, self._medium if pictures else None
        return [block.name for block in (self._sink, *others) if block]

    def read(self, seen: Mapping[str, Any], pictures: bool) -> dict[str, Any]:
        """The figures since the last reading that found new vectors, and the latest pictures."""
        totals, epoch = (seen[self._sink.name][key] for key in ("totals", "epoch"))
        window = {key: total - self._totals.get(key, 0) for key, total in totals.items()}
        sums = seen[self._counter.name]["delivery"] if self._counter else {}
        delivered = {key: total - self._delivery.get(key, 0) for key, total in sums.items()}
        if window["vectors"][0] > 0 and delivered.get("seconds", 1) > 0:
            self._totals, self._delivery = totals, sums
            self._figures = self._measure(window, delivered)
        return {"epoch": epoch, **self._figures, **(self._pictures(seen) if pictures else {})}

    def summarize(self, results: Mapping[str, Any]) -> dict[str, Any]:
        """The same of a run that has ended, with the figures of all of it."""
        delivered = results[self._counter.name]["delivery"] if self._counter else {}
        return self._measure(results[self._sink.name]["totals"], delivered) | self._pictures(
            results
        )

    def _measure(self, totals: dict[str, Array], delivered: dict[str, Any]) -> dict[str, Any]:
        def of(user: int | None) -> dict[str, Any]:
            if self._counter is None:
                return figures(totals, user)
            return figures(totals, user) | delivery_figures(
                delivered, self._counter.bandwidth_hz, user
            )

        return {"all": of(None), "users": [of(user) for user in range(self._shown)]}

    def _pictures(self, seen: Mapping[str, Any]) -> dict[str, Any]:
        pictures: dict[str, Any] = {"symbols": self._symbols(seen[self._sink.name])}
        if band := seen[self._sink.name].get("band"):
            radiated = ((self._medium and seen.get(self._medium.name)) or {}).get("radiated")
            pictures["band"] = {
                "megahertz": packed(band["offsets_hz"] / 1e6, np.float32),
                "sinr_db": packed(band["sinr_db"].T[: self._shown], np.float32),
                "spectrum": radiated and _spectrum(radiated),
            }
        controller = self._controller
        if controller and (intended := seen.get(controller.name)):
            realized = seen.get(self._assessor.name) if self._assessor else None
            pictures["design"] = {
                **self._design(controller, realized or intended),
                "realized": realized is not None,
                "codes": _codes(intended, controller.connectivity),
            }
        return pictures

    def _symbols(self, seen: Mapping[str, Any]) -> list[dict[str, Any]]:
        """Each user's latest symbols, over the streams that are on."""
        users = self._sink.users
        symbols, bits, active = (
            np.split(seen[key], users, axis=-1) for key in ("symbols", "bits", "active")
        )
        most = min(_POINTS_OF_USER, _POINTS_OF_ALL // self._shown)
        return [
            {
                "points": packed(symbols[k][:, active[k]].ravel()[:most], np.complex64),
                "bits": sorted(set(bits[k].tolist()) - {0}),
                "on": bool(active[k].any()),
            }
            for k in range(self._shown)
        ]

    def _design(self, controller: Any, design: Mapping[str, Array]) -> dict[str, Any]:
        users, shown = controller.users, self._shown
        precoder = design["rf_precoder"] @ design["baseband_precoder"]
        precoders = np.stack(np.split(precoder, users, axis=1))
        combiners = design["rf_combiners"] @ design["baseband_combiners"]
        before, after = design["equivalent_channel"], design["stream_channel"]
        before, streams = before[: len(before) // users * shown], len(after) // users * shown
        return {
            "bs_beams": _beams(controller.bs_antennas, precoders[:shown], self._cast),
            "ms_beams": _beams(controller.ms_antennas, combiners[:shown], self._cast),
            "before": levels(np.abs(before) ** 2, _MATRIX_RANGE_DB),
            "after": levels(np.abs(after[:streams, :streams]) ** 2, _MATRIX_RANGE_DB),
        }


def gains(size: ArraySize, weights: Array, polarization: str = "single") -> Array:
    """Each user's gain over one antenna, ``(users, azimuths)`` from −90° to 90°.

    ``weights`` is ``(users, antennas, streams)``. A planar array's gain is the greatest over
    the elevations, since most of its beams miss any one cut.
    """
    rows, columns = grid(size)
    # About two samples across the narrowest beam.
    steps = min(max(4 * columns, 120 if rows > 1 else 360), 1024)
    azimuths = np.linspace(-np.pi / 2, np.pi / 2, steps + 1)
    elevations = np.arcsin(np.linspace(-1, 1, 2 * rows + 1)[1:-1])
    beams = np.hstack(list(weights))
    greatest = np.zeros((len(azimuths), len(weights)))
    for elevation in elevations:
        cut = beam_pattern(size, beams, azimuths, elevation, polarization)
        greatest = np.maximum(greatest, cut.reshape(*greatest.shape, -1).sum(axis=-1))
    power = np.sum(np.abs(weights) ** 2, axis=(1, 2))
    return np.transpose(greatest / np.where(power > 0, power, 1))


def _spectrum(radiated: Mapping[str, Any]) -> dict[str, Any]:
    return {
        "megahertz": packed(radiated["offsets_hz"] / 1e6, np.float32),
        "density_db": packed(radiated["density_db"], np.float32),
        "papr_db": radiated["papr_db"],
        "aclr_db": radiated["aclr_db"],
    }


def _beams(size: ArraySize, weights: Array, cast: Cast) -> dict[str, Any]:
    shown = levels(gains(size, weights, polarization_of(cast, size)), _BEAM_RANGE_DB)
    return shown | {"planar": grid(size)[0] > 1}


def _codes(design: Mapping[str, Any], connectivity: str) -> dict[str, Any] | None:
    """The BS's codes as ``(chains, antennas)``: their top ``kept`` bits, or −1 for no shifter."""
    if (codes := design["rf_codes"]) is None:
        return None
    bits = design["phase_bits"] or CONTINUOUS_BITS
    kept = min(bits, 12)
    shown = np.where(wiring(len(codes), codes.shape[1], connectivity), codes >> bits - kept, -1)
    return packed(shown.T, np.int16) | {"bits": design["phase_bits"], "kept": kept}
