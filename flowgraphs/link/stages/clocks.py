"""What it does to the signal that the MSs share no clock with the BS."""

from ....blocks import TimingOffsets
from ....hw.profile import TimingProfile, for_user
from ....phy.sync.receiver import MOST_CLOCK_ERROR
from ....runtime import GraphError
from ..description import Link
from ..stage import Stage
from ..wiring import Wiring


class Clocks(Stage):
    """Each MS's delay, clock error and carrier offset, from the profile's ``[ms.timing]``."""

    @classmethod
    def resolve(cls, link: Link) -> Link | None:
        return link if link.parts.ms.timing != TimingProfile() else None

    def check(self) -> None:
        link, timing = self.link, self.link.parts.ms.timing
        assert link.burst_format
        half = link.burst_format.length // (2 * link.samples_per_symbol)
        limits = {
            "delay_samples": (half, "half a burst"),
            "clock_ppm": (1e6 * MOST_CLOCK_ERROR, "what the receivers allow for"),
            "carrier_offset_hz": (link.sample_rate_hz / 2, "half the sample rate"),
        }
        for key, (most, reason) in limits.items():
            values = (for_user(getattr(timing, key), user) for user in range(link.users))
            if abs(worst := max(values, key=abs)) > most:
                raise GraphError(
                    f"hardware.ms.timing.{key} = {worst:g} is too large for this link: "
                    f"the limit is {most:,.10g}, {reason}"
                )

    def receive(self, wiring: Wiring) -> None:
        link, timing = self.link, self.link.parts.ms.timing
        users, step = range(link.users), link.samples_per_symbol
        wiring.in_line(
            "timing{user}",
            TimingOffsets,
            delay=[step * for_user(timing.delay_samples, user) for user in users],
            clock_ppm=[for_user(timing.clock_ppm, user) for user in users],
            carrier_offset_hz=[for_user(timing.carrier_offset_hz, user) for user in users],
            sample_rate=link.sample_rate_hz,
        )
