"""Ways to design precoders and combiners, and the registry that names them."""

from .designing import design, design_over_snr
from .hybd import baseband_design
from .problem import Problem
from .registry import register_scheme, scheme_info, scheme_names
from .sizes import check_sizes

__all__ = [
    "Problem",
    "baseband_design",
    "check_sizes",
    "design",
    "design_over_snr",
    "register_scheme",
    "scheme_info",
    "scheme_names",
]
