"""Channels: random models, and their matrices at the carrier and over a band."""

from .drawing import draw_channel
from .multipath import Channel, Multipath, TapChannel
from .paths import Paths
from .registry import model_info, model_names, register_channel
from .scaling import NORMALIZATIONS, normalize, with_estimation_error

#: The paper's models. `model_names` lists them all.
MODELS = ("rayleigh", "mmwave", "single-path")

__all__ = [
    "MODELS",
    "NORMALIZATIONS",
    "Channel",
    "Multipath",
    "Paths",
    "TapChannel",
    "draw_channel",
    "model_info",
    "model_names",
    "normalize",
    "register_channel",
    "with_estimation_error",
]
