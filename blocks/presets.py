"""Released block types that today's blocks have taken in. Each is one of those with other defaults.

Flowgraphs and recordings that name them keep working, but no listing shows them.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

from ..runtime import Block, param
from ..runtime.authoring.parameters import REQUIRED, declared
from .bits.symbol_source import SymbolSource
from .bits.transport_encoder import TransportEncoder
from .control.controller import Controller
from .measure.assessor import Assessor
from .measure.rate_sink import RateSink
from .medium.channel_source import ChannelSource
from .medium.emulator import ChannelEmulator
from .parameter_types import Count
from .station.combiners import AnalogCombiner, BasebandCombiner, Combiner
from .station.layout import Piloted
from .station.precoder import BasebandPrecoder


def _preset(name: str, base: type[Block], **defaults: Any) -> Any:
    """The block type ``name``: ``base`` with these defaults, where ``REQUIRED`` leaves none."""
    known = declared(base)
    fields = {key: replace(known[key], default=value) for key, value in defaults.items()}
    title = name.title().replace("_", "")
    about = f"An earlier name for ``{base.type_name}``, with other defaults."
    namespace = fields | {"__doc__": about, "__module__": __name__, "is_preset": True}
    return type(title, (base,), namespace, name=name)


_GRID: dict[str, Any] = {"ofdm": {}}
_PILOTS: dict[str, Any] = {"spacing": 64}
_TRAINING: dict[str, Any] = {"training": REQUIRED}

GridSource = _preset("grid_source", SymbolSource, **_GRID)
TrainingSource = _preset("training_source", SymbolSource, trains=True)
GridTrainingSource = _preset("grid_training_source", SymbolSource, **_GRID, trains=True)
TrainingEncoder = _preset("training_encoder", TransportEncoder, trains=True)

PilotPrecoder = _preset("pilot_precoder", BasebandPrecoder, **_PILOTS)
SubbandPrecoder = _preset("subband_precoder", BasebandPrecoder, **_GRID)
SubbandTrainingPrecoder = _preset(
    "subband_training_precoder", BasebandPrecoder, **_GRID, **_TRAINING
)

MultipathSource = _preset("multipath_source", ChannelSource, **_GRID)
MultipathEmulator = _preset("multipath_emulator", ChannelEmulator, **_GRID)

PilotCombiner = _preset("pilot_combiner", Combiner, **_PILOTS)
TrainingCombiner = _preset("training_combiner", Combiner, **_PILOTS, **_TRAINING)
OfdmTrainingCombiner = _preset("ofdm_training_combiner", AnalogCombiner, **_GRID, **_TRAINING)
PilotEqualizer = _preset("pilot_equalizer", BasebandCombiner, **_PILOTS)
GridEqualizer = _preset("grid_equalizer", BasebandCombiner, **_GRID)

WidebandController = _preset("wideband_controller", Controller, **_GRID)
TrainingController = _preset("training_controller", Controller, **_TRAINING)
WidebandTrainingController = _preset(
    "wideband_training_controller", Controller, **_GRID, **_TRAINING
)
SchedulingController = _preset("scheduling_controller", Controller, served=REQUIRED)
WidebandSchedulingController = _preset(
    "wideband_scheduling_controller", Controller, **_GRID, served=REQUIRED
)

GridSink = _preset("grid_sink", RateSink, **_GRID)
WidebandAssessor = _preset("wideband_assessor", Assessor, **_GRID)


class _InBursts(Piloted):
    """The attributes that the two blocks of a single carrier's bursts had in release 0.2."""

    data: Count = param("The length of the data in each burst.", default=2048, unit="vectors")

    @property
    def width(self) -> int:
        return self.users * self.streams

    @property
    def pilots(self) -> Any:
        return cast(Any, self).layout.preamble

    @property
    def payload(self) -> int:
        return sum(cast(Any, self).layout.slot)


class BurstPrecoder(_InBursts, BasebandPrecoder, name="burst_precoder"):
    """An earlier name for ``baseband_precoder``, with other defaults."""

    is_preset = True


class BurstEqualizer(_InBursts, BasebandCombiner, name="burst_equalizer"):
    """An earlier name for ``baseband_combiner``, whose ``chains`` it calls ``ms_chains``."""

    is_preset = True
    ms_chains: Count = param("The number of RF chains.")
    chains: Count = param("It is not used.", default=1)

    def _assign(self, values: Mapping[str, Any], prefix: str) -> None:
        super()._assign(values, prefix)
        self.chains = self.ms_chains
