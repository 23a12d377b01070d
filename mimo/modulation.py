"""The first release's name for `hybd.phy.modulation`."""

from ..phy.modulation import *  # noqa: F403
from ..phy.modulation import __all__ as __all__
