"""Designs for a whole band: one RF stage, and a baseband stage for each frequency."""

from ...channels.band import Band, MultipathBand, SampledBand
from .designing import check_scheme, design_band, design_wideband

__all__ = ["Band", "MultipathBand", "SampledBand", "check_scheme", "design_band", "design_wideband"]
