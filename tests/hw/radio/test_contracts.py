"""The drivers pass the contracts against the emulated kits, directly and through the real iiod."""

from contextlib import nullcontext

import pytest
from kits import CARRIER_HZ, needs_iiod, needs_libiio, through_iiod

from hybd import hw
from hybd.hw.contract import ArrayControlContract, BeaconContract, RadioContract
from hybd.hw.kit import Beacon, EmulatedPhaser, EmulatedPluto

pytestmark = needs_libiio


class Emulated:
    @pytest.fixture(scope="class", params=["direct", pytest.param("iiod", marks=needs_iiod)])
    @classmethod
    def testbed(cls, request):
        route = through_iiod if request.param == "iiod" else nullcontext
        with cls.kit() as kit, route(kit.uri) as uri:
            yield uri


class TestPluto(Emulated, RadioContract):
    kit, send_gain_db = EmulatedPluto, -45.0


class TestPhaserArray(Emulated, ArrayControlContract):
    kit = EmulatedPhaser
    antennas, chains, phase_bits, connectivity = 8, 2, 7, "subarray"


class TestPhaserRadio(Emulated, RadioContract):
    carrier_hz, receive_channels, send_gain_db = CARRIER_HZ, 2, -10.0

    @staticmethod
    def kit():
        kit = EmulatedPhaser(Beacon(angle_deg=0, sends="nothing"))
        hw.open_array_control(kit.uri).close()  # which leaves the antennas on, facing broadside
        return kit


class TestPhaser(Emulated, BeaconContract):
    carrier_hz = CARRIER_HZ

    @staticmethod
    def kit():
        return EmulatedPhaser(Beacon(snr_db=30), hw.load_profile("typical"))
