"""What the blocks that send and receive through a station's devices have in common."""

from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from ... import hw
from ...hw.devices.interfaces import STATE_BITS, Side
from ...hw.profile import parse_profile
from ...mimo.arrays import antenna_count
from ...runtime import param
from ...runtime.authoring.batches import epochs_in_hand, epochs_that_fit, publish_batch, stacked
from ...runtime.stream.frames import Array
from ..linear.block import LinearBlock
from ..messages import Codes, Combining, Realized
from ..parameter_types import ArraySize, Connectivity, Count, PhaseBits
from .devices import Build, Station

if TYPE_CHECKING:
    from ...hw.emulated.array import EmulatedArray


class FrontEnd(LinearBlock):
    """A block that has a `Station`.

    For each epoch's data, ``realized`` gets the ``matrix`` F or W that emulated devices really
    apply, or None from real ones. It is for an assessor, and never for the controller.
    """

    antennas: ArraySize = param(
        "The array's antennas. A number gives a linear array (ULA), and [rows, columns] a planar "
        "one (UPA)."
    )
    chains: Count = param("The number of RF chains.")
    phase_bits: PhaseBits = param(
        "The resolution of the phase shifters, in bits. 0 means continuous phase.",
        default=0,
        live=True,
    )
    connectivity: Connectivity = param(
        'With "full", every chain reaches every antenna. With "subarray", each has antennas of '
        "its own.",
        default="full",
    )
    digital: bool = param(
        "Give each antenna a chain of its own, with no phase shifters.", default=False
    )
    profile: str | dict[str, Any] = param(
        "The parts to emulate: the name of a bundled profile, a profile file, or a profile's "
        "tables.",
        default="ideal",
    )
    address: str | None = param(
        "The URI of devices to use in place of the emulated parts.", default=None
    )
    calibration: Path | None = param(
        "A calibration table. The run is refused if the table was not measured on this array.",
        default=None,
    )

    sample_rate_hz: float | None = param(
        "The rate at which the devices count time, if it is not their profile's.",
        default=None,
        unit="Hz",
        gt=0,
    )
    user: int = param("The index of an MS, counted from 0.", default=0, ge=0)
    side: Side = param("Whether the station is the BS or an MS.", default="bs")

    @property
    def index(self) -> int:
        """Which of its side's stations this is."""
        return self.user if self.side == "ms" else 0

    @property
    def antenna_count(self) -> int:
        return antenna_count(self.antennas)

    @property
    def parts(self) -> hw.Profile:
        """The figures of the profile."""
        named = self.profile
        return hw.load_profile(named) if isinstance(named, str) else parse_profile(named, "profile")

    def check(self) -> None:
        super().check()
        if isinstance(self.profile, dict):
            parse_profile(self.profile, "profile")
        if self.digital and self.chains != self.antenna_count:
            raise ValueError(f"digital needs chains = {self.antenna_count}, not {self.chains}")
        if not self.digital:  # A request refuses an array that cannot be built.
            build = (self.antenna_count, 1, self.phase_bits, self.connectivity)
            hw.Request(self.side, self.index, self.chains, *build)

    def preflight(self) -> None:
        if self.calibration or self.address or self.profile != "ideal":
            with closing(Station(self._build())) as station:
                if self.calibration and station.array:
                    table = hw.load_calibration(self.calibration)
                    table.of(self.side, self.index, station.array.capabilities)

    def nonlinearity(self) -> str | None:
        if self.address:
            return f"its devices are at {self.address}"
        if self.profile == "ideal":
            return None
        with closing(Station(self._build())) as station:
            return station.nonlinearity

    def message_bytes(self, port: str) -> float:
        return 16 * self.antenna_count * self.chains if port == "realized" else 0

    def bytes_held(self, vectors: int, width: int) -> int:
        """The weights of the array, and for emulated flaws an error for each state of each."""
        states = 1 << min(self.phase_bits or STATE_BITS, STATE_BITS)
        flaws = states * (self.profile != "ideal" and not self.address)
        return 0 if self.digital else 16 * self.antenna_count * self.chains * (2 + flaws)

    def start(self) -> None:
        self._station = Station(self._build(self.random_key("chains")))

    def changed(self) -> None:
        self._station.rebuild(self._build(self.random_key("chains")))

    def close(self) -> None:
        self._station.close()

    def _joins_frames(self) -> bool:
        return not self.address

    def _most_epochs(self) -> int:
        array = self._station.array
        if self.address or (array and array.nonlinearity):
            return 1
        return epochs_that_fit(self.message_bytes("realized"))

    def _set_beams(self, message: Codes | Combining) -> None:
        self._station.steer(stacked(self, "weights", message, "codes"))
        self._stack: Array | None = None

    def _weights(self, receiving: bool) -> Array:
        weights = self._station.weights(receiving)
        assert weights is not None
        return weights

    def _is_linear_in_array_alone(self) -> bool:
        """Whether its phase shifters are a matrix, although the block as a whole is not."""
        if self.address or self.digital or not self.nonlinearity():
            return False
        with self._build().open_array() as array:
            return cast("EmulatedArray", array).has_terms

    @property
    def _array(self) -> "EmulatedArray":
        """Its array, which is an emulated one wherever it is the head or tail of a fused block."""
        return cast("EmulatedArray", self._station.array)

    def _inner_width(self) -> int:
        with self._build().open_array() as array:
            return cast("EmulatedArray", array).term_count

    def _inner_age(self) -> int | None:
        return self._array.drifts if self._station.array and self._array.nonlinearity else None

    def _tell_realized(self, receiving: bool, more: Sequence[Realized] | None = None) -> None:
        """For all epochs in hand, or with ``more`` for so many from the current one on."""
        if not self.connected("realized"):
            return
        epochs = epochs_in_hand(self)
        if (weights := self._stack) is None:
            weights = self._station.weights(receiving)
        is_stack = weights is not None and weights.ndim == 3
        self._stack, told = weights if is_stack else None, list[Realized]()
        for place, rest in enumerate(
            more or [Realized()] * len(epochs), self.frame.epoch - epochs.start
        ):
            told.append(
                {"matrix": weights[place] if weights is not None and is_stack else weights, **rest}
            )
        publish_batch(self, "realized", told)

    def _levels(self) -> dict[str, Any]:
        """The ``signal_power`` or ``noise_power`` on a chain."""
        return {}

    def _build(self, seed: int = 0) -> Build:
        parts = hw.Profile() if self.profile == "ideal" else self.parts
        keys = ("side", "index", "antennas", "chains", "phase_bits", "connectivity", "digital")
        own = {key: getattr(self, key) for key in (*keys, "sample_rate_hz")}
        return Build(self.address or parts, parts, **own, **self._levels(), seed=seed)
