"""Phase-shifter arrays and RF chains: interfaces, emulated and remote devices, calibration."""

from .antenna_range import calibrate
from .calibration import ArrayCalibration, Calibration, load_calibration
from .drivers import Driver, open_array, open_chains, register_driver
from .interfaces import (
    ArrayCapabilities,
    ChainCapabilities,
    DeviceError,
    PhaseShifterArray,
    Request,
    RFChain,
)
from .profile import Profile, load_profile

__all__ = [
    "ArrayCalibration",
    "ArrayCapabilities",
    "Calibration",
    "ChainCapabilities",
    "DeviceError",
    "Driver",
    "PhaseShifterArray",
    "Profile",
    "RFChain",
    "Request",
    "calibrate",
    "load_calibration",
    "load_profile",
    "open_array",
    "open_chains",
    "register_driver",
]
