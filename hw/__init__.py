"""Arrays, RF chains and radios: interfaces, emulators, drivers and calibration."""

from ..system import moved
from . import old_names
from .calibrating.antenna_range import calibrate
from .calibrating.beacon import beacon_waveform
from .calibrating.sounding import Sounding, calibrate_from_beacon, sound
from .calibrating.table import ArrayCalibration, Calibration, load_calibration
from .devices.interfaces import (
    ArrayCapabilities,
    ArrayControl,
    ChainCapabilities,
    DeviceError,
    PhaseShifterArray,
    Request,
    RFChain,
)
from .devices.radio import Capture, Radio, RadioCapabilities
from .drivers import (
    Driver,
    open_array,
    open_array_control,
    open_chains,
    open_radio,
    register_driver,
)
from .profile import Profile, load_profile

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

moved.register(old_names.MOVED)
