"""Blocks for a link that learns its channel, and its receivers' equalizers, from pilots."""

from .combiners import PilotCombiner, TrainingCombiner
from .controller import TrainingController
from .precoder import PilotPrecoder
from .source import TrainingSource

__all__ = [
    "PilotCombiner",
    "PilotPrecoder",
    "TrainingCombiner",
    "TrainingController",
    "TrainingSource",
]
