"""The one contract suite, on in-process devices and on served ones."""

import threading

import pytest

from hybd import hw
from hybd.hw.contract import DeviceContract
from hybd.hw.server import DeviceServer


class TestIdeal(DeviceContract):
    exclusive = False
    accuracy = repeatability = 1e-6


class TestContinuousSubarrays(TestIdeal):
    phase_bits, connectivity = 0, "subarray"


class TestTypical(DeviceContract):
    uri, exclusive = "typical", False


class TestTypicalMs(TestTypical):
    side = "ms"


class TestMsSubarrays(TestTypicalMs):
    antennas, chains, phase_bits, connectivity = 8, 2, 7, "subarray"


class TestReceiveOnly(TestIdeal):
    side = "ms"

    def _open_array(self, uri):
        array = super()._open_array(uri)
        array.transmits = False
        return array

    def test_it_refuses_to_transmit(self, array):
        with pytest.raises(hw.DeviceError, match="only receives"):
            array.transmit([[1, 1]])


class TestServed(DeviceContract):
    @pytest.fixture(scope="class")
    @classmethod
    def testbed(cls):
        server = DeviceServer("typical", "tcp://127.0.0.1:*")
        thread = threading.Thread(target=server.serve)
        thread.start()
        yield server.address + "?timeout=60"
        server.stop()
        thread.join()


class TestServedMs(TestServed):
    side = "ms"


def test_the_contract_catches_a_write_that_does_not_wait():
    array = hw.open_array(antennas=16, chains=2, phase_bits=4)
    array.write = array._apply
    with pytest.raises(AssertionError, match="relative error"):
        DeviceContract().test_a_write_waits_for_the_latch(array)
