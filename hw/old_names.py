"""Where the modules of earlier releases are now. `hybd.system.moved` keeps them importable."""

MOVED = {
    "hw.amplifier": "hw.emulated.amplifier",
    "hw.antenna_range": "hw.calibrating.antenna_range",
    "hw.beacon": "hw.calibrating.beacon",
    "hw.calibration": "hw.calibrating.table",
    "hw.chain_kernel": "hw.emulated.chain_kernel",
    "hw.emulated_antennas": "hw.emulated.antennas",
    "hw.emulated_array": "hw.emulated.array",
    "hw.emulated_chains": "hw.emulated.chains",
    "hw.interfaces": "hw.devices.interfaces",
    "hw.kit.devices": "hw.kit.iio_device",
    "hw.last_resort": "hw.devices.muting",
    "hw.radio": "hw.devices.radio",
    "hw.sounding": "hw.calibrating.sounding",
}
