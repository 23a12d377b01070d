"""The tests that every driver must pass, emulated or real. They need pytest.

::

    from hybd.hw.contract import DeviceContract

    class TestMyDriver(DeviceContract):
        uri = "mydriver://bench"
        antennas, chains, phase_bits = 16, 2, 6

A driver of real parts passes the other three contracts instead, as far as it has those parts.
Override the fixture ``testbed`` where the URI is known only at run time.
"""

from collections.abc import Iterator

import numpy as np
import pytest
from numpy.typing import ArrayLike

from ..mimo.phases import phase_weights
from .devices.interfaces import (
    ArrayControl,
    Codes,
    DeviceError,
    Frame,
    Matrix,
    PhaseShifterArray,
    RFChain,
    Side,
)
from .drivers import open_array, open_array_control, open_chains
from .radio_contract import BeaconContract, RadioContract

__all__ = ["ArrayControlContract", "BeaconContract", "DeviceContract", "RadioContract"]


class ArrayControlContract:
    """For an array's settings alone. Subclass it under a name that starts with ``Test``."""

    uri = "ideal"
    antennas, chains, phase_bits = 16, 2, 4
    connectivity = "full"
    #: Whether a second owner is refused. An in-process emulator makes a new part instead.
    exclusive = True

    @pytest.fixture
    def testbed(self) -> str:
        return self.uri

    @pytest.fixture
    def array(self, testbed: str) -> Iterator[ArrayControl]:
        with self._open_array(testbed) as opened:
            yield opened

    def test_opens_as_described_with_every_code_zero(self, array: ArrayControl) -> None:
        part = array.capabilities
        assert (part.antennas, part.chains) == (self.antennas, self.chains)
        assert (part.phase_bits, part.connectivity) == (self.phase_bits, self.connectivity)
        assert part.serial, "a calibration table needs a serial to tell parts apart"
        assert np.array_equal(array.read(), np.zeros((self.antennas, self.chains)))

    def test_keeps_its_own_copy_of_the_codes(self, array: ArrayControl) -> None:
        array.write(codes := self._codes(array, 1))
        codes[:] = 0
        array.latch()
        array.read()[:] = 0
        assert np.array_equal(array.read(), self._codes(array, 1))

    def test_bad_codes_are_refused_and_change_nothing(self, array: ArrayControl) -> None:
        array.write(good := self._codes(array, 1))
        for bad in (good + array.capabilities.states, -1 - good, good + 0.5, good[1:], good[:, 0]):
            with pytest.raises(ValueError, match="code"):
                array.write(bad)
        array.latch()
        assert np.array_equal(array.read(), good)

    def test_one_owner_at_a_time(self, testbed: str, array: ArrayControl) -> None:
        array.write(self._codes(array, 1))
        array.latch()
        if self.exclusive:
            with pytest.raises(DeviceError):
                self._open_array(testbed)
            assert np.array_equal(array.read(), self._codes(array, 1))
        array.close()
        with self._open_array(testbed) as successor:
            assert not successor.read().any()

    def test_codes_are_read_back_once_they_are_latched(self, array: ArrayControl) -> None:
        array.write(codes := self._codes(array, 1))
        assert not array.read().any()
        array.latch()
        assert np.array_equal(array.read(), codes)

    def test_a_closed_array_takes_no_codes(self, array: ArrayControl) -> None:
        array.close()
        array.close()
        for work in (array.latch, array.read, lambda: array.write(self._codes(array, 1))):
            with pytest.raises(DeviceError):
                work()

    def _open_array(self, uri: str) -> ArrayControl:
        return open_array_control(uri)

    def _codes(self, array: ArrayControl, seed: int) -> Codes:
        shape = (self.antennas, self.chains)
        return np.random.default_rng(seed).integers(array.capabilities.states, size=shape)


class DeviceContract(ArrayControlContract):
    """For arrays and chains that the samples pass through."""

    side: Side = "bs"
    #: How far, relative and rms, the parts may be from their data sheet.
    accuracy = 0.5
    #: How far two measurements of one setting may differ.
    repeatability = 0.05

    @pytest.fixture
    def bank(self, testbed: str) -> Iterator[RFChain]:
        with open_chains(testbed, side=self.side, chains=self.chains) as opened:
            yield opened

    def test_weights_follow_the_codes(self, array: PhaseShifterArray) -> None:
        array.write(codes := self._codes(array, 1))
        array.latch()
        nominal = array.capabilities.scale * phase_weights(codes, self.phase_bits)
        _assert_near(self._weights(array), nominal, self.accuracy)

    def test_a_write_waits_for_the_latch(self, array: PhaseShifterArray) -> None:
        before = self._weights(array)
        array.write(codes := self._codes(array, 1))
        _assert_near(self._weights(array), before, self.repeatability)
        assert not array.read().any()
        array.latch()
        assert np.array_equal(array.read(), codes)

    def test_beam_memory(self, array: PhaseShifterArray) -> None:
        slots = array.capabilities.beam_memory
        for slot in (-1, slots):
            with pytest.raises(ValueError, match="slot"):
                array.store(slot, self._codes(array, 1))
        if slots:
            with pytest.raises(ValueError, match="empty"):
                array.recall(slots - 1)
            array.write(codes := self._codes(array, 1))
            array.latch()
            written = self._weights(array)
            array.store(slots - 1, codes)
            array.write(other := self._codes(array, 2))
            array.latch()
            array.recall(slots - 1)
            assert np.array_equal(array.read(), other), "a recall waits for the latch"
            array.latch()
            _assert_near(self._weights(array), written, self.repeatability)

    def test_frames_of_any_length(self, array: PhaseShifterArray, bank: RFChain) -> None:
        sending = self.side == "bs"
        width, result = (self.chains, self.antennas)[:: 1 if sending else -1]
        for vectors in (0, 1, 33):
            out = np.full((vectors, result), np.nan, np.complex64)
            given = (array.transmit if sending else array.receive)(_signal(vectors, width), out)
            assert given is out and np.isfinite(out).all()
            passed = (bank.transmit if sending else bank.receive)(_signal(vectors, self.chains))
            assert passed.shape == (vectors, self.chains) and passed.dtype == np.complex64

    def test_a_frame_of_the_wrong_width_is_refused(
        self, array: PhaseShifterArray, bank: RFChain
    ) -> None:
        for method in (array.transmit, array.receive, bank.transmit, bank.receive):
            with pytest.raises(ValueError, match="shape"):
                method(_signal(4, self.antennas + self.chains))

    def test_chains_pass_the_signal(self, bank: RFChain) -> None:
        x = _signal(64, self.chains)
        passed = bank.transmit(x) if self.side == "bs" else bank.receive(x)
        # A chain's oscillator has a phase of its own.
        turn = np.exp(-1j * np.angle(np.sum(passed * x.conj(), axis=0)))
        _assert_near(passed * turn, x, self.accuracy)

    def test_what_is_declared_linear_is_so(self, array: PhaseShifterArray, bank: RFChain) -> None:
        array.write(self._codes(array, 1))
        array.latch()
        x = 10 * _signal(16, self.chains)
        for device in (array, bank):
            if device.nonlinearity is None:
                response = device.linear_response()
                assert response is not None, "a linear device must give its matrix"
                if device is bank or array.transmits:
                    _assert_near(device.transmit(x), x @ response.T, 1e-5)
                else:
                    y = 10 * _signal(16, self.antennas)
                    _assert_near(array.receive(y), y @ response.conj(), 1e-5)

    def test_a_closed_device_refuses_work(self, array: PhaseShifterArray, bank: RFChain) -> None:
        for device in (array, array, bank, bank):
            device.close()
            with pytest.raises(DeviceError):
                device.transmit(_signal(1, self.chains))
        with pytest.raises(DeviceError):
            array.latch()

    def _open_array(self, uri: str) -> PhaseShifterArray:
        return open_array(
            uri,
            side=self.side,
            antennas=self.antennas,
            chains=self.chains,
            phase_bits=self.phase_bits,
            connectivity=self.connectivity,
        )

    def _weights(self, array: PhaseShifterArray) -> Matrix:
        """F or W, from small impulses once the shifters have settled."""
        wait = 2 * array.capabilities.settling_vectors
        width = self.chains if self.side == "bs" else self.antennas
        impulses = 0.1 * np.eye(wait + width, width, -wait)
        passed = array.transmit(impulses).T if self.side == "bs" else array.receive(impulses).conj()
        return np.asarray(10 * (passed[:, wait:] if self.side == "bs" else passed[wait:]), complex)


def _signal(vectors: int, width: int) -> Frame:
    """Read-only, as a graph's frames are, with a total power of 1."""
    turns = np.random.default_rng(0).random((vectors, width))
    signal: Frame = (np.exp(2j * np.pi * turns) / np.sqrt(width)).astype(np.complex64)
    signal.setflags(write=False)
    return signal


def _assert_near(got: ArrayLike, expected: ArrayLike, tolerance: float) -> None:
    error = np.linalg.norm(np.subtract(got, expected)) / np.linalg.norm(np.asarray(expected))
    assert error <= tolerance, f"the relative error is {error:.3g}, and {tolerance:g} is allowed"
