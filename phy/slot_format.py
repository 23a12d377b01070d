"""What each part of a link's time on the air is for. Every overhead is worked out from this."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

Use = Literal["data", "pilots", "training", "preamble", "guard"]
Direction = Literal["downlink", "uplink"]


class Part(NamedTuple):
    """A share of the air, in ``vectors``: its seconds times the link's bandwidth.

    That is one symbol on a single carrier, and one resource element of OFDM. A cyclic prefix and
    silence are guards.
    """

    use: Use
    vectors: float
    direction: Direction = "downlink"


@dataclass(frozen=True)
class SlotFormat:
    """An epoch is its ``lead``, and then as many times the ``slot`` as its data need.

    The last slot is sent ``whole``, or else it ends with the last of the data.
    """

    slot: tuple[Part, ...] = (Part("data", 1),)
    lead: tuple[Part, ...] = ()
    whole: bool = True

    def __add__(self, other: "SlotFormat") -> "SlotFormat":
        """With the parts that a later stage puts around the same slot."""
        return SlotFormat(
            self.slot + other.slot, self.lead + other.lead, self.whole and other.whole
        )

    def in_lead(self, use: Use | None = None) -> float:
        """The vectors that each epoch spends on this use, or on all, before its first slot."""
        return _total(self.lead, use)

    def in_slots(self, data: int, use: Use | None = None) -> float:
        """The vectors of this use, or of all, in an epoch's slots with so much downlink data."""
        carried = sum(p.vectors for p in self.slot if (p.use, p.direction) == ("data", "downlink"))
        slots, rest = divmod(data, round(carried))
        if self.whole:
            return _total(self.slot, use) * (slots + bool(rest))
        return _total(self.slot, use) * slots + rest * (use in (None, "data"))

    def spent(self, epochs: Iterable[tuple[int, int]], use: Use | None = None) -> float:
        """The two together, for pairs of an epoch's data vectors and the number of such epochs."""
        return sum(count * (self.in_lead(use) + self.in_slots(data, use)) for data, count in epochs)

    def plain(self) -> dict[str, Any]:
        """As plain data, which a block's result can hold."""
        return {
            "slot": [*map(list, self.slot)],
            "lead": [*map(list, self.lead)],
            "whole": self.whole,
        }

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "SlotFormat":
        slot, lead = (tuple(Part(*each) for each in plain[key]) for key in ("slot", "lead"))
        return cls(slot, lead, plain["whole"])


def _total(parts: tuple[Part, ...], use: Use | None) -> float:
    return sum(part.vectors for part in parts if use in (None, part.use))
