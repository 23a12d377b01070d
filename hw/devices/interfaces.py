"""What every phase-shifter array and bank of RF chains offers, emulated or real."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...mimo.phases import CONTINUOUS_BITS, wiring

Side = Literal["bs", "ms"]
Frame = NDArray[np.complex64]
Codes = NDArray[np.int64]
Matrix = NDArray[np.complex128]

#: A shifter's errors are told apart by this many leading bits of its code, at most.
STATE_BITS = 6
MAX_SHIFTERS = 1 << 20
MAX_SAMPLE_RATE_HZ = 1e12


class DeviceError(RuntimeError):
    """A device is closed, has another owner, or does not answer."""


@dataclass(frozen=True)
class Request:
    """Which device a flowgraph opens, and how it expects it to be built."""

    side: Side
    index: int
    chains: int
    #: The next four describe an array, and mean nothing for chains.
    antennas: int = 1
    rows: int = 1
    phase_bits: int = 0
    connectivity: str = "full"
    #: The power on a chain that its converter's fixed gain is set for.
    signal_power: float = 1.0
    #: For an emulator: the seed of its noise, and the noise power that a noise figure refers to.
    seed: int = 0
    noise_power: float = 0.0
    #: The vectors a second by which an emulator counts time. None leaves that to its profile.
    sample_rate_hz: float | None = None

    def __post_init__(self) -> None:
        if self.side not in ("bs", "ms"):
            raise ValueError(f"side must be 'bs' or 'ms', not {self.side!r}")
        limits = {
            "index": (0, 1 << 16),
            "chains": (1, MAX_SHIFTERS),
            "antennas": (1, MAX_SHIFTERS),
            "rows": (1, MAX_SHIFTERS),
            "phase_bits": (0, CONTINUOUS_BITS),
        }
        for name, (low, high) in limits.items():
            value = getattr(self, name)
            if not isinstance(value, int | np.integer) or not low <= value <= high:
                raise ValueError(f"{name} must be an integer from {low} to {high}, not {value!r}")
        if self.antennas * self.chains > MAX_SHIFTERS:
            raise ValueError(
                f"{self.antennas} antennas × {self.chains} chains is more than the limit of "
                f"{MAX_SHIFTERS} shifters in an array"
            )
        if self.connectivity not in ("full", "subarray"):
            raise ValueError(f"connectivity is 'full' or 'subarray', not {self.connectivity!r}")
        if self.connectivity == "subarray" and self.antennas % self.chains:
            raise ValueError(f"{self.antennas} antennas do not split into {self.chains} subarrays")
        if (rate := self.sample_rate_hz) is not None:
            is_number = isinstance(rate, Real) and not isinstance(rate, bool)
            if not (is_number and 1 <= rate <= MAX_SAMPLE_RATE_HZ):
                raise ValueError(
                    f"sample_rate_hz must be from 1 to {MAX_SAMPLE_RATE_HZ:g}, not {rate!r}"
                )
            # A server gets a plain float, and must compute the same as an emulator here does.
            object.__setattr__(self, "sample_rate_hz", float(rate))

    @property
    def name(self) -> str:
        return "BS" if self.side == "bs" else f"MS {self.index}"


@dataclass(frozen=True)
class ArrayCapabilities:
    """What an array's data sheet says. ``phase_bits = 0`` stands for 32-bit codes."""

    antennas: int
    chains: int
    phase_bits: int
    connectivity: str = "full"
    #: Rows of a planar panel, whose antennas are numbered row by row; 1 for a linear array.
    rows: int = 1
    #: Slots of the beam memory.
    beam_memory: int = 0
    #: Vectors after a latch until the weights are within 1% of their step.
    settling_vectors: int = 0
    #: Names the part, so that a calibration table is never applied to another.
    serial: str = ""

    @property
    def states(self) -> int:
        """The number of codes that a shifter takes."""
        return 1 << (self.phase_bits or CONTINUOUS_BITS)

    @property
    def state_shift(self) -> int:
        """``code >> state_shift`` is the code's place in a table of errors."""
        return max(0, (self.phase_bits or CONTINUOUS_BITS) - STATE_BITS)

    @property
    def connections(self) -> NDArray[np.bool_]:
        """``(antennas, chains)``: where there is a shifter."""
        return wiring(self.antennas, self.chains, self.connectivity)

    @property
    def scale(self) -> Matrix:
        """``(antennas, chains)``: the modulus of each nominal weight, 1/√antennas or 0."""
        return np.asarray(self.connections / np.sqrt(self.antennas), np.complex128)

    def neighbour_sum(self, weights: Matrix) -> Matrix:
        """For each antenna of ``(..., antennas, chains)``, the sum over its nearest neighbours."""
        panel = weights.reshape(*weights.shape[:-2], self.rows, -1, weights.shape[-1])
        total = np.zeros_like(panel)
        total[..., 1:, :] += panel[..., :-1, :]
        total[..., :-1, :] += panel[..., 1:, :]
        total[..., 1:, :, :] += panel[..., :-1, :, :]
        total[..., :-1, :, :] += panel[..., 1:, :, :]
        return total.reshape(weights.shape)


@dataclass(frozen=True)
class ChainCapabilities:
    """What the data sheet of a bank of chains says. 0 bits is no quantization."""

    chains: int
    converter_bits: int = 0


class Device:
    """The life cycle that all devices share. A device is used by one thread at a time."""

    #: Why the device is not a fixed matrix between latches, or None if it is.
    nonlinearity: str | None = "its driver does not declare it linear"
    _closed = False

    def linear_response(self) -> Matrix | None:
        """An emulator's true small-signal matrix; None for a real part.

        It serves fusion and the rate formula. Calibration and training must measure instead.
        An array gives F or W ``(antennas, chains)``, and chains give ``(chains, chains)``.
        """
        return None

    def close(self) -> None:
        """Release the device for its next owner. Closing twice is harmless."""
        self._closed = True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        self.close()

    def _check_open(self) -> None:
        if self._closed:
            raise DeviceError("the device is closed")

    def _frame(self, samples: ArrayLike, width: int) -> Frame:
        self._check_open()
        frame = np.ascontiguousarray(samples, np.complex64)
        if frame.ndim != 2 or frame.shape[1] != width:
            raise ValueError(f"samples must have shape (vectors, {width}), not {frame.shape}")
        return frame


class ArrayControl(Device, ABC):
    """The settings of a phase-shifter array. Codes are written, then latched.

    This is all that a real array offers, since its samples reach the host through a radio.
    A driver implements ``_apply``, whose codes are checked. An array opens with every code 0.
    """

    #: False for an array that only receives.
    transmits = True
    #: From one antenna to the next, in metres. None is half a wavelength at any carrier.
    spacing_m: float | None = None

    def __init__(self, capabilities: ArrayCapabilities) -> None:
        self.capabilities = capabilities
        self._latched: Codes = np.zeros((capabilities.antennas, capabilities.chains), np.int64)
        self._staged = self._latched
        self._memory: dict[int, Codes] = {}

    def write(self, codes: ArrayLike) -> None:
        """Stage integer codes ``(antennas, chains)``; code c is the phase 2π·c/states."""
        self._staged = self._checked(codes)

    def latch(self) -> None:
        """Apply the staged codes from the next vector on."""
        self._check_open()
        if self._staged is not self._latched and self._staged.tobytes() != self._latched.tobytes():
            self._apply(self._staged)
        self._latched = self._staged

    def read(self) -> Codes:
        """The latched codes."""
        self._check_open()
        return self._latched.copy()

    def store(self, slot: int, codes: ArrayLike) -> None:
        """Keep codes in the beam memory."""
        self._check_slot(slot)
        self._memory[slot] = self._checked(codes)

    def recall(self, slot: int) -> None:
        """Stage the codes of a slot, as ``write`` does."""
        self._check_slot(slot)
        if slot not in self._memory:
            raise ValueError(f"slot {slot} of the beam memory is empty")
        self._staged = self._memory[slot]

    @abstractmethod
    def _apply(self, codes: Codes) -> None:
        """Put new codes into effect."""

    def _checked(self, codes: ArrayLike) -> Codes:
        self._check_open()
        given = np.asarray(codes)
        if given.dtype.kind not in "iu":
            raise ValueError(f"phase codes must be integers, not {given.dtype}")
        if given.shape != self._latched.shape:
            raise ValueError(
                f"phase codes must have shape (antennas, chains) = {self._latched.shape}, "
                f"not {given.shape}"
            )
        states = self.capabilities.states
        # The states are a power of two, so any code out of range shows in the bits of all together.
        if not 0 <= int(np.bitwise_or.reduce(given, axis=None)) < states:
            low, high = given.min(), given.max()
            raise ValueError(
                f"phase code {low if low < 0 else high} is out of range: "
                f"this array takes 0 to {states - 1}"
            )
        return given.astype(np.int64, order="C")

    def _check_slot(self, slot: int) -> None:
        self._check_open()
        slots = self.capabilities.beam_memory
        if not isinstance(slot, int | np.integer) or not 0 <= slot < slots:
            raise ValueError(f"slot {slot!r} is outside the beam memory of {slots} slots")


class PhaseShifterArray(ArrayControl):
    """An array that the samples themselves pass through, between RF chains and antennas.

    A driver implements ``_apply``, ``_transmit`` and ``_receive``; arguments reach them checked.
    """

    def transmit(self, x: ArrayLike, out: Frame | None = None) -> Frame:
        """Apply F: ``(vectors, chains)`` to ``(vectors, antennas)``."""
        frame = self._frame(x, self.capabilities.chains)
        if not self.transmits:
            raise DeviceError("this array only receives")
        out = _output(out, len(frame), self.capabilities.antennas)
        self._transmit(frame, out)
        return out

    def receive(self, y: ArrayLike, out: Frame | None = None) -> Frame:
        """Apply W^H: ``(vectors, antennas)`` to ``(vectors, chains)``."""
        frame = self._frame(y, self.capabilities.antennas)
        out = _output(out, len(frame), self.capabilities.chains)
        self._receive(frame, out)
        return out

    @abstractmethod
    def _transmit(self, x: Frame, out: Frame) -> None: ...

    @abstractmethod
    def _receive(self, y: Frame, out: Frame) -> None: ...


class RFChain(Device, ABC):
    """A bank of RF chains: converters, mixers and oscillators.

    A driver implements ``_transmit`` and ``_receive``, which must not write to their input.
    """

    def __init__(self, capabilities: ChainCapabilities) -> None:
        self.capabilities = capabilities

    def transmit(self, x: ArrayLike) -> Frame:
        """Baseband to RF, ``(vectors, chains)``. The result may be ``x`` itself."""
        return self._transmit(self._frame(x, self.capabilities.chains))

    def receive(self, x: ArrayLike) -> Frame:
        """RF to baseband, ``(vectors, chains)``. The result may be ``x`` itself."""
        return self._receive(self._frame(x, self.capabilities.chains))

    @abstractmethod
    def _transmit(self, x: Frame) -> Frame: ...

    @abstractmethod
    def _receive(self, x: Frame) -> Frame: ...


def _output(out: Frame | None, vectors: int, width: int) -> Frame:
    if out is None:
        return np.empty((vectors, width), np.complex64)
    if out.shape != (vectors, width) or out.dtype != np.complex64 or not out.flags.c_contiguous:
        raise ValueError(
            f"out must be C-contiguous complex64 of shape {(vectors, width)}, "
            f"not {out.dtype} of shape {out.shape}"
        )
    return out
