"""The first release's path to the presets of a link that learns from pilots."""

from .presets import (
    PilotCombiner,
    PilotEqualizer,
    PilotPrecoder,
    TrainingCombiner,
    TrainingController,
    TrainingEncoder,
    TrainingSource,
)

__all__ = [
    "PilotCombiner",
    "PilotEqualizer",
    "PilotPrecoder",
    "TrainingCombiner",
    "TrainingController",
    "TrainingEncoder",
    "TrainingSource",
]
