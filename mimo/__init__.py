"""The mathematics of hybrid beamforming, on plain arrays with leading batch axes."""

from ..system import moved
from . import arrays, channels, old_names, phases, rates, schemes
from .channels import Channel, Paths, TapChannel, draw_channel, register_channel
from .power import water_filling
from .rates import sum_rate, user_rates
from .schemes import design, design_over_snr, register_scheme
from .schemes.band import design_wideband
from .weights import Design, WidebandDesign

__all__ = [
    "Channel",
    "Design",
    "Paths",
    "TapChannel",
    "WidebandDesign",
    "arrays",
    "channels",
    "design",
    "design_over_snr",
    "design_wideband",
    "draw_channel",
    "phases",
    "rates",
    "register_channel",
    "register_scheme",
    "schemes",
    "sum_rate",
    "user_rates",
    "water_filling",
]

moved.register(old_names.MOVED)
