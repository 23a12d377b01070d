"""Arrays, RF chains and radios: interfaces, emulators, drivers and calibration."""

from .antenna_range import calibrate
from .beacon import beacon_waveform
from .calibration import ArrayCalibration, Calibration, load_calibration
from .drivers import (
    Driver,
    open_array,
    open_array_control,
    open_chains,
    open_radio,
    register_driver,
)
from .interfaces import (
    ArrayCapabilities,
    ArrayControl,
    ChainCapabilities,
    DeviceError,
    PhaseShifterArray,
    Request,
    RFChain,
)
from .profile import Profile, load_profile
from .radio import Capture, Radio, RadioCapabilities
from .sounding import Sounding, calibrate_from_beacon, sound

__all__ = [
    "ArrayCalibration",
    "ArrayCapabilities",
    "ArrayControl",
    "Calibration",
    "Capture",
    "ChainCapabilities",
    "DeviceError",
    "Driver",
    "PhaseShifterArray",
    "Profile",
    "RFChain",
    "Radio",
    "RadioCapabilities",
    "Request",
    "Sounding",
    "beacon_waveform",
    "calibrate",
    "calibrate_from_beacon",
    "load_calibration",
    "load_profile",
    "open_array",
    "open_array_control",
    "open_chains",
    "open_radio",
    "register_driver",
    "sound",
]
