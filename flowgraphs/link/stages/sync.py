"""Mobile stations that share no clock with the BS, and find its bursts by themselves."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from pydantic import Field

from ....blocks import SyncFramer, Synchronizer
from ....blocks.roles import Cast
from ....blocks.station.bursts import SAMPLES_PER_SYMBOL, LeadIn, PreambleLength, RollOff
from ....blocks.station.synchronizer import LATEST
from ....phy.sync.receiver import SEARCH_LENGTHS
from ....runtime import GraphError
from ..description import Link
from ..keys import Table
from ..stage import Figures, Measure, Stage
from ..wiring import Wiring

# The part of the sampled band in which a signal can be delayed by a fraction of a sample.
_FULLEST = 0.85


class SyncKeys(Table):
    """This table, or a profile's [ms.timing], makes each frame a burst that every MS must find."""

    preamble: PreambleLength | None = Field(
        None,
        description="The number of symbols in the preamble, by default 128. With [ofdm], it is "
        "the number of tones, by default 512.",
    )
    lead_in: LeadIn | None = Field(
        None,
        description="The silence before the preamble, in symbols, or in samples with [ofdm]. The "
        "default is 32 plus the time that the phase shifters take to settle.",
    )
    roll_off: RollOff = Field(
        0.35,
        description="The roll-off of the root-raised-cosine pulse. It is not used with [ofdm].",
    )


class Sync(Stage):
    """The preamble and postamble about each frame, and on a single carrier the pulse."""

    keys = {"sync": SyncKeys}
    measures = (Measure("missed_bursts", "missed", "g", "Missed bursts", per_user=True),)

    @classmethod
    def resolve(cls, link: Link) -> Link | None:
        if not link.synchronizes:
            return None
        keys = link.keys(SyncKeys)
        sync = {
            "preamble": keys.preamble or (512 if link.grid else 128),
            "lead_in": keys.lead_in or 32 + link.parts.settling_vectors,
            "roll_off": keys.roll_off,
        }
        step = 1 if link.grid else SAMPLES_PER_SYMBOL
        link = replace(link, split_receivers=True, samples_per_symbol=step, sync=sync)
        try:
            _ = link.slot_format
        except ValueError as error:
            keys_named = link.frame_keys + " with this training" * bool(link.training)
            raise GraphError(f"{keys_named} does not suit [sync]: {error}") from None
        return link

    def check(self) -> None:
        link, layout = self.link, self.link.burst_format
        assert layout
        if link.grid and link.grid.occupancy > _FULLEST:
            raise GraphError(
                f"ofdm.fft_size = {link.grid.fft_size} leaves too little guard band for a "
                "receiver to resample; raise it, or set ofdm.oversampling = 2"
            )
        heard = layout.start + LATEST * layout.length + SEARCH_LENGTHS * layout.detector.length
        least = math.ceil(heard / layout.length)
        if link.feedback_slots and link.feedback_slots < least:
            raise GraphError(
                f"coding.delay = {link.feedback_slots} is too short for a receiver that "
                f"must first find each burst; it needs {least} or more"
            )

    def transmit(self, wiring: Wiring) -> None:
        link = self.link
        wiring.in_line(
            "framer",
            SyncFramer,
            **link.in_bursts,
            **link.in_training,
            users=link.users,
            sample_rate=link.sample_rate_hz,
            most=round(link.samples_per_vector * link.frame_length),
        ).takes({"weights": "precoder weights"})

    def receive(self, wiring: Wiring) -> None:
        receiver = wiring.in_line("sync{user}", Synchronizer, **self.link.in_bursts)
        receiver.takes({"weights": "ms weights"})

    def heading(self, cast: Cast) -> dict[str, str]:
        return {"sync": "own timing"}

    def review(self, figures: Figures) -> Iterable[str]:
        if missed := figures.get("missed_bursts"):
            of = f"of {figures['bursts']:,} bursts" if "bursts" in figures else "bursts in a run"
            yield (
                f"the MSs missed {missed:,.10g} {of}, whose data count as lost; "
                "a longer sync.preamble is found at a lower SNR"
            )

    @staticmethod
    def figures(found: Figures, so_far: Figures) -> dict[str, Any]:
        users: list[dict[str, Any]] = []
        while f"sync{len(users)}" in found:
            users.append(found[f"sync{len(users)}"])
        if not (users and "totals" in found):
            return {}
        figures = {key: sum(user[key] for user in users) for key in ("bursts", "missed_bursts")}
        figures["found_bursts"] = figures["bursts"] - figures["missed_bursts"]
        return figures | {"users": users}

    @staticmethod
    def report(figures: Figures) -> Iterable[str]:
        if "found_bursts" in figures:
            yield f"The MSs found {figures['found_bursts']:,} of {figures['bursts']:,} bursts."
