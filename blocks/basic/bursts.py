"""Single-carrier bursts, for any graph."""

from collections.abc import Iterator
from dataclasses import fields
from fractions import Fraction
from typing import Any

import numpy as np

from ...phy.sync.bursts import BurstFormat
from ...phy.sync.receiver import Burst, BurstReceiver
from ...runtime import Block, Frame, Stream, Tag, param
from ...runtime.stream.frames import Array
from ..lengths import Length


class _BurstBlock(Block):
    payload: int = param(
        "The length of the data in each burst.", default=BurstFormat.payload, unit="symbols"
    )
    samples_per_symbol: int = param(
        "The number of samples in a symbol, from 2 to 64.", default=BurstFormat.samples_per_symbol
    )
    roll_off: float = param(
        "The roll-off of the root-raised-cosine pulse.", default=BurstFormat.roll_off
    )
    preamble: int = param(
        "The length of the preamble. The postamble is half as long.",
        default=BurstFormat.preamble,
        unit="symbols",
    )
    pilot_spacing: int = param(
        "The length of the data between two pilots.",
        default=BurstFormat.pilot_spacing,
        unit="symbols",
    )
    lead_in: int = param(
        "The length of the silence before each preamble.",
        default=BurstFormat.lead_in,
        unit="symbols",
    )

    replayable = True

    def check(self) -> None:
        self.burst = BurstFormat(
            **{key.name: getattr(self, key.name) for key in fields(BurstFormat)}
        )


class BurstModulator(_BurstBlock, name="burst_modulator"):
    """Sends symbols in pulse-shaped bursts, each with a preamble, pilots and a postamble.

    Zeros fill the last burst.
    """

    sample_rate: float | None = param(
        "The output's sample rate. By default, it follows from the input's.",
        default=None,
        unit="Hz",
        gt=0,
    )

    inputs = (Stream("in", multiple=1),)
    outputs = (Stream("out", ratio="ratio", sample_rate="sample_rate"),)

    @property
    def ratio(self) -> Fraction:
        return Fraction(self.burst.length, self.payload)

    def expected_length(self, arriving: Length) -> Length:
        bursts = float(np.ceil(arriving.vectors / self.payload))
        return Length(bursts * self.burst.length, bursts)

    def longest_frame(self, vectors: int, width: int) -> int:
        return self.burst.length

    def bytes_held(self, vectors: int, width: int) -> int:
        return 16 * (self.payload + self.burst.length) * width

    def start(self) -> None:
        self._waiting = np.empty((0, self.formats["in"].width), np.complex64)

    def work(self, symbols: Array) -> None:
        self._waiting = np.concatenate([self._waiting, symbols])
        while len(self._waiting) >= self.payload:
            self._send()

    def finish(self) -> None:
        if len(self._waiting):
            self._waiting = np.pad(self._waiting, [(0, self.payload - len(self._waiting)), (0, 0)])
            self._send()

    def _send(self) -> None:
        payload, self._waiting = np.split(self._waiting, [self.payload])
        self.emit("out", self.burst.modulate(payload))


class BurstDemodulator(_BurstBlock, name="burst_demodulator"):
    """Finds the bursts of a ``burst_modulator`` with the same parameters, and gives their symbols.

    It removes any delay and carrier offset, and combines the input's channels. Each burst's first
    symbol has a ``burst`` tag: its ``start`` in the input, ``snr_db``, ``clock_ppm``, ``offset``
    in cycles a sample, and how many bursts were ``missed`` before it. Missed and damaged bursts are
    left out, with a warning.
    """

    back_to_back: bool = param(
        "Whether the bursts are sent without a pause. If so, a gap is counted as missed bursts.",
        default=True,
    )

    inputs = (Stream("in"),)
    outputs = (Stream("out", width=1, sample_rate="symbol_rate"),)

    @property
    def symbol_rate(self) -> float | None:
        rate = self.formats["in"].sample_rate
        return rate and float(Fraction(rate) * self.payload / self.burst.length)

    def expected_length(self, arriving: Length) -> Length:
        """At most. Without ``back_to_back``, nothing tells how many bursts there are."""
        if not self.back_to_back:
            return Length()
        bursts = arriving.vectors / self.burst.length
        return Length(bursts * self.payload, bursts)

    def longest_frame(self, vectors: int, width: int) -> int:
        return self.payload

    def bytes_held(self, vectors: int, width: int) -> int:
        return 32 * (vectors + self.burst.length) * width

    def start(self) -> None:
        self._receiver = BurstReceiver(self.burst)
        self._found = self._missed = self._invalid = 0
        self._first: Burst | None = None
        self._latest: Burst | None = None

    def work(self, samples: Array) -> None:
        if not (finite := np.isfinite(samples)).all():
            self._invalid += int((~finite).sum())
            samples = np.where(finite, samples, 0)
        self._send(self._receiver.push(samples))

    def finish(self) -> None:
        self._send(self._receiver.finish())
        for warning in self._losses():
            self.warn(warning)

    def result(self) -> dict[str, Any]:
        """The bursts found, missed and damaged, and the latest one's SNR and offsets."""
        counts = {
            "bursts": self._found,
            "missed_bursts": self._missed,
            "damaged_bursts": self._receiver.damaged,
        }
        if not (latest := self._latest):
            return counts
        rate = self.formats["in"].sample_rate
        return counts | {
            "snr_db": latest.snr_db,
            "carrier_offset_hz": rate and latest.offset * rate,
            "clock_ppm": latest.clock_ppm,
        }

    snapshot = result

    def _losses(self) -> Iterator[str]:
        taken, layout = self._receiver.taken, self.burst
        if self._invalid:
            yield f"{self._invalid:,} sample(s) were not finite numbers, and were taken as 0"
        if damaged := self._receiver.damaged:
            yield (
                f"it left out {damaged:,} damaged burst(s), which had a preamble but not the "
                "pilots or the postamble: they were cut short, or its parameters are wrong"
            )
        if not (self._first and self._latest):
            if not damaged:
                yield (
                    f"it found no burst in {taken:,} samples; check that its parameters are the "
                    "modulator's, and that the SNR is above 0 dB"
                )
            return
        if self._missed:
            between = self._found + self._missed
            yield f"it missed {self._missed:,} of {between:,} bursts between its first and its last"
        # Half a preamble of slack keeps a clock error from hiding a whole burst.
        slack = layout.detector.length / 2
        before = max(0, int((self._first.start - layout.start + slack) / layout.length))
        after = int((taken - self._latest.start + layout.start + slack) / layout.length) - 1
        if self.back_to_back and (before or after > 0):
            yield (
                f"it found nothing where {before:,} more burst(s) would fit before its first, "
                f"and {max(after, 0):,} after its last"
            )

    def _send(self, bursts: list[Burst]) -> None:
        for burst in bursts:
            self._first = self._first or burst
            missed = burst.missed * self.back_to_back
            about = {key: getattr(burst, key) for key in ("start", "snr_db", "clock_ppm", "offset")}
            at = self._found * self.payload
            tag = Tag(at, "burst", about | {"missed": missed})
            self.emit("out", Frame(burst.symbols, self.frame.epoch, self.frame.step, at, (tag,)))
            self._found, self._missed, self._latest = self._found + 1, self._missed + missed, burst
