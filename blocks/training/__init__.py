"""Blocks for a link that learns its channel, and its receivers' equalizers, from pilots."""

from .controller import TrainingController
from .encoder import TrainingEncoder
from .precoder import PilotPrecoder
from .receivers import PilotCombiner, PilotEqualizer, TrainingCombiner
from .source import TrainingSource

__all__ = [
    "PilotCombiner",
    "PilotEqualizer",
    "PilotPrecoder",
    "TrainingCombiner",
    "TrainingController",
    "TrainingEncoder",
    "TrainingSource",
]
