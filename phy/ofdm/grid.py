"""The resource grid of CP-OFDM with NR's numerologies, which every wideband stage works from."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

SPACINGS_KHZ = (15, 30, 60, 120, 240, 480, 960)
MAX_RESOURCE_BLOCKS = 275
MAX_FFT_SIZE = 1 << 15
SLOT_SYMBOLS = 14

_BLOCK = 12
# NR's widest carrier fills 3,300 of 4,096 bins, and its narrowest has 256.
_FULLEST, _SMALLEST_FFT = 3300 / 4096, 256


@dataclass(frozen=True)
class ResourceGrid:
    """A slot of 14 OFDM symbols, of which ``pilot_symbols`` are pilots and the rest carry data.

    Attributes:
        resource_blocks: Blocks of 12 subcarriers.
        subband: Subcarriers that share a baseband precoder. The last subband may be narrower.
        fft_size: Before oversampling. None is the least power of two that NR would use.
        prefix: The cyclic prefix in samples, before oversampling. None is NR's normal prefix.
        oversampling: Multiplies the FFT, the prefix and the sample rate.
        tracking_spacing: One subcarrier in this many is a pilot in the data symbols. 0 is none.
        pilot_places: Which symbols are the pilots, counted from 0. None is the first ones.
        long_prefix: Whether the first symbol in each half millisecond has NR's longer prefix.
        window: The samples at the start of each prefix, before oversampling, in which one symbol
            fades into the next. This lowers the leakage, and leaves less room for echoes.
    """

    resource_blocks: int = 66
    spacing_khz: int = 120
    subband: int = 12
    fft_size: int | None = None
    prefix: int | None = None
    oversampling: int = 1
    pilot_symbols: int = 0
    tracking_spacing: int = 0
    pilot_places: tuple[int, ...] | None = None
    long_prefix: bool = False
    window: int = 0

    def __post_init__(self) -> None:
        """Each message starts with its key, so that a caller can put a table's name before it."""
        if self.spacing_khz not in SPACINGS_KHZ:
            known = ", ".join(map(str, SPACINGS_KHZ))
            raise ValueError(f"spacing_khz = {self.spacing_khz} is not one of NR's: {known}")
        for key, least, most in (
            ("resource_blocks", 1, MAX_RESOURCE_BLOCKS),
            ("oversampling", 1, 8),
            ("pilot_symbols", 0, SLOT_SYMBOLS - 1),
        ):
            if getattr(self, key) not in range(least, most + 1):
                raise ValueError(f"{key} is {least} to {most}, but it is {getattr(self, key)}")
        if self.subband < 1 or (self.subband % _BLOCK and _BLOCK % self.subband):
            raise ValueError(f"subband is 1, 2, 3, 4, 6 or a multiple of 12, not {self.subband}")
        if self._plain_size < self.subcarriers:
            raise ValueError(
                f"fft_size = {self.fft_size} is too small for the {self.subcarriers} subcarriers "
                f"of {self.resource_blocks} resource blocks; NR uses {_nr_size(self.subcarriers)}"
            )
        if self.size > MAX_FFT_SIZE:
            raise ValueError(
                f"fft_size = {self._plain_size} with oversampling = {self.oversampling} makes "
                f"an FFT of {self.size}, but the limit is {MAX_FFT_SIZE}"
            )
        if self.prefix is not None and not 0 <= self.prefix <= self._plain_size:
            raise ValueError(f"prefix is 0 to {self._plain_size} samples, not {self.prefix}")
        if self.tracking_spacing < 0 or self.tracking_spacing == 1:
            raise ValueError(f"tracking_spacing is 0, or 2 or more, not {self.tracking_spacing}")
        if not 0 <= self.window <= (prefix := self.prefix_samples // self.oversampling):
            raise ValueError(f"window is 0 to the prefix's {prefix} samples, not {self.window}")
        if self.pilot_places is not None:
            places = tuple(sorted(set(self.pilot_places) & set(range(SLOT_SYMBOLS))))
            if not len(places) == len(self.pilot_places) == self.pilot_symbols:
                raise ValueError(
                    f"pilot_places needs {self.pilot_symbols} different symbols from 0 to "
                    f"{SLOT_SYMBOLS - 1}, but it is {list(self.pilot_places)}"
                )
            object.__setattr__(self, "pilot_places", places)

    @property
    def subcarriers(self) -> int:
        return _BLOCK * self.resource_blocks

    @property
    def spacing_hz(self) -> float:
        return 1e3 * self.spacing_khz

    @property
    def bandwidth_hz(self) -> float:
        """The band that the subcarriers occupy."""
        return self.subcarriers * self.spacing_hz

    @cached_property
    def offsets_hz(self) -> NDArray[np.float64]:
        """Each subcarrier's offset from the carrier. As in NR, one lies on the carrier itself."""
        return (
            np.arange(-self.subcarriers / 2, self.subcarriers / 2, dtype=np.float64)
            * self.spacing_hz
        )

    @cached_property
    def subband_of(self) -> NDArray[np.intp]:
        """The subband of each subcarrier."""
        return np.arange(self.subcarriers) // self.subband

    @property
    def subbands(self) -> int:
        return math.ceil(self.subcarriers / self.subband)

    @cached_property
    def subband_offsets_hz(self) -> NDArray[np.float64]:
        """The centre of each subband."""
        sums = np.bincount(self.subband_of, self.offsets_hz)
        return np.asarray(sums / np.bincount(self.subband_of), np.float64)

    @property
    def size(self) -> int:
        """The FFT's size, with oversampling."""
        return self.oversampling * self._plain_size

    @property
    def prefix_samples(self) -> int:
        """That of a symbol without the longer prefix."""
        plain = round(self._plain_size * 144 / 2048) if self.prefix is None else self.prefix
        return self.oversampling * plain

    @property
    def symbol_samples(self) -> int:
        return self.size + self.prefix_samples

    @property
    def slot_samples(self) -> int:
        """Without any longer prefix."""
        return SLOT_SYMBOLS * self.symbol_samples

    @property
    def sample_rate_hz(self) -> float:
        return self.size * self.spacing_hz

    @property
    def prefix_seconds(self) -> float:
        return self.prefix_samples / self.sample_rate_hz

    @property
    def window_samples(self) -> int:
        return self.oversampling * self.window

    @property
    def echo_samples(self) -> int:
        """The part of the prefix that the window leaves. A path may be this late without ISI."""
        return self.prefix_samples - self.window_samples

    @property
    def echo_seconds(self) -> float:
        return self.echo_samples / self.sample_rate_hz

    @cached_property
    def symbol_lengths(self) -> tuple[int, ...]:
        """The samples of each symbol in turn, from the start of a slot until they repeat."""
        if not self.long_prefix:
            return (self.symbol_samples,)
        # It is 16 samples longer at 30.72 MS/s, and so equally long at every spacing.
        longer = self.oversampling * round(16 * self._plain_size * self.spacing_khz / 30720)
        others = SLOT_SYMBOLS * self.spacing_khz // 30 - 1
        return self.symbol_samples + longer, *(self.symbol_samples,) * others

    def lengths_from(self, first: int | None, count: int) -> NDArray[np.intp]:
        """The samples of so many symbols from number ``first`` on. None gives no longer prefix."""
        if first is None:
            return np.full(count, self.symbol_samples)
        return np.resize(np.roll(self.symbol_lengths, -first), count)

    @property
    def slot_seconds(self) -> float:
        """The mean over the slots, of which some may have a longer prefix."""
        lengths = self.symbol_lengths
        return SLOT_SYMBOLS * sum(lengths) / len(lengths) / self.sample_rate_hz

    @property
    def occupancy(self) -> float:
        """The part of the sampled band that is occupied, and so of white noise that is in it."""
        return self.subcarriers / self.size

    @cached_property
    def tracking_subcarriers(self) -> NDArray[np.intp]:
        """The pilots among the data. They keep off the carrier, where a mixer has its DC offset."""
        spacing = min(self.tracking_spacing, self.subcarriers)
        if not spacing:
            return np.empty(0, np.intp)
        return np.arange((self.subcarriers // 2 + 1) % spacing, self.subcarriers, spacing)

    @cached_property
    def data_subcarriers(self) -> NDArray[np.intp]:
        return np.setdiff1d(np.arange(self.subcarriers), self.tracking_subcarriers)

    @cached_property
    def pilot_rows(self) -> NDArray[np.intp]:
        """The symbols of a slot that are pilots."""
        return np.array(self.pilot_places or range(self.pilot_symbols), np.intp)

    @cached_property
    def data_rows(self) -> NDArray[np.intp]:
        """The symbols of a slot that carry data."""
        return np.setdiff1d(np.arange(SLOT_SYMBOLS), self.pilot_rows)

    @property
    def data_symbols(self) -> int:
        return SLOT_SYMBOLS - self.pilot_symbols

    @property
    def slot_elements(self) -> int:
        return SLOT_SYMBOLS * self.subcarriers

    @property
    def data_elements(self) -> int:
        """The resource elements of a slot that carry data: frequency first, and then symbol."""
        return self.data_symbols * len(self.data_subcarriers)

    @property
    def overhead(self) -> float:
        """The part of the occupied band's time that the prefix and the pilots take."""
        return 1 - self.data_elements / (self.bandwidth_hz * self.slot_seconds)

    @property
    def _plain_size(self) -> int:
        return _nr_size(self.subcarriers) if self.fft_size is None else self.fft_size


def _nr_size(subcarriers: int) -> int:
    return max(_SMALLEST_FFT, 1 << math.ceil(math.log2(subcarriers / _FULLEST) - 1e-9))
