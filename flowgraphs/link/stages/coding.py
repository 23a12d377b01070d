"""The two ends of a coded link: transport blocks are sent, and those that pass are counted."""

import math
import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from pydantic import Field

from ....blocks import BlerSink, SoftDemapper, TransportDecoder, TransportEncoder
from ....blocks.bits.coded_slots import (
    FeedbackSlots,
    Iterations,
    McsChoice,
    McsTable,
    TargetBler,
    Transmissions,
)
from ....blocks.measure.bler_sink import describe_loss
from ....blocks.roles import Cast, Role
from ....phy.coding.slot import FEWEST_PILOTS
from ....phy.coding.standard import MOST_LAYERS, look_up_mcs
from ....phy.coding.transport import ITERATIONS
from ....runtime import GraphError
from ..description import Link
from ..keys import Table
from ..stage import Figures, Measure, Stage
from ..wiring import Wiring

# Feedback takes about so many of its round trips to find the MCS, and to outweigh the search.
_SETTLING_ROUNDS = 25


class CodingKeys(Table):
    """This table adds NR's shared-channel coding to the link. A frame is then one slot."""

    mcs: McsChoice = Field(
        "adaptive",
        description='An index into the MCS table, or "adaptive" to follow the receivers\' reports.',
    )
    table: McsTable = Field(
        "qam256",
        description='The MCS table of TS 38.214: "qam64" is table 1, and "qam256" is table 2.',
    )
    target_bler: TargetBler = Field(
        0.1, description="The share of first transmissions that an adaptive MCS lets fail."
    )
    transmissions: Transmissions = Field(
        4, description="The largest number of times that one block is sent. 1 turns HARQ off."
    )
    delay: FeedbackSlots = Field(
        4, description="The number of slots from a transmission until the BS acts on its feedback."
    )
    iterations: Iterations = Field(
        ITERATIONS, description="The largest number of decoder iterations for a code block."
    )
    pilots: int | None = Field(
        None,
        ge=0,
        description="The number of known symbols in a slot, on which each MS measures its SINR. "
        "It must be 0, or at least 8. By default it is one symbol in 32, but at "
        "least 16 and at most 96.",
    )


class Coding(Stage):
    """Is the source of a coded link. The rate sink then compares symbols, and counts no bits."""

    keys = {"coding": CodingKeys}
    measures = (
        Measure("goodput", "goodput", axis="Goodput (bit/s/Hz)", per_user=True, headline=True),
        Measure("goodput_mbps", "Mbit/s", ",.1f", "Goodput (Mbit/s)"),
        Measure("mcs", "MCS", ".1f", "Mean MCS", per_user=True, headline=True),
        Measure(
            "bler",
            "BLER",
            ".3g",
            "Block error rate of first transmissions",
            counts=("transport_block_errors", "transport_blocks"),
            per_user=True,
            headline=True,
        ),
        Measure(
            "residual_bler",
            "residual",
            ".3g",
            "Block error rate after HARQ",
            counts=("lost_blocks", "finished_blocks"),
            headline=True,
        ),
        Measure(
            "decoded_bits_per_second",
            "decoded bit/s",
            ".3g",
            "Bits decoded in a second",
            timed=True,
        ),
    )

    @classmethod
    def resolve(cls, link: Link) -> Link | None:
        if not link.has("coding"):
            return None
        # To every other stage, coded symbols are like Gaussian ones, which have no labels.
        keys = link.settings.link
        if keys.modulation not in ("qpsk", "gaussian"):
            warnings.warn(
                f'link.modulation = "{keys.modulation}" is not used, since coding.mcs sets the '
                "modulation of a coded link",
                stacklevel=1,
            )
        coding = link.keys(CodingKeys)
        has_feedback = coding.mcs == "adaptive" or coding.transmissions > 1
        # Only the slots in which a user is served teach the BS anything about it.
        rounds = _SETTLING_ROUNDS * math.ceil(link.users / keys.users) * has_feedback
        keys = keys.model_copy(update={"modulation": "gaussian"})
        return replace(
            link,
            settings=link.settings.model_copy(update={"link": keys}),
            feedback_slots=coding.delay,
            settling_frames=max(link.settling_frames, rounds * coding.delay),
        )

    def check(self) -> None:
        link, keys = self.link, self._keys
        if link.streams > MOST_LAYERS:
            raise GraphError(
                f"link.streams = {link.streams} is too many for [coding]: "
                f"a transport block takes at most {MOST_LAYERS}"
            )
        try:
            if keys.mcs != "adaptive":
                look_up_mcs(keys.mcs, keys.table)
        except ValueError as error:
            raise GraphError(f"coding.{error}") from None
        if keys.pilots and not FEWEST_PILOTS <= keys.pilots <= link.frame_length // 2:
            raise GraphError(
                f"coding.pilots = {keys.pilots} should be 0, or from {FEWEST_PILOTS} to half of "
                f"a slot's {link.frame_length} resource elements"
            )
        try:
            TransportEncoder(**self._slot, mcs=keys.mcs, table=keys.table)
        except ValueError as error:
            reason = str(error).removeprefix("transport_encoder.")
            raise GraphError(f"{link.frame_keys} does not suit [coding]: {reason}") from None

    def transmit(self, wiring: Wiring) -> None:
        link, settings = self.link, self.link.settings
        source = wiring.in_line(
            "source",
            TransportEncoder,
            trains=bool(link.training),
            **self._keys.given_to(TransportEncoder) | self._slot,
            resource_blocks=link.grid and link.grid.resource_blocks,
            frames=settings.run.frames,
            file=settings.payload.file,
            sample_rate_hz=link.grid and link.frame_length / link.grid.slot_seconds,
        )
        source.takes({"link": "loading", "acks": "acks"}).gives({"reference": "reference"})
        source.takes({"reports": "reports" if self._keys.mcs == "adaptive" else None})

    def receive(self, wiring: Wiring) -> None:
        link, payload = self.link, self.link.settings.payload
        demapper = wiring.in_line("demapper", SoftDemapper, **self._slot)
        demapper.gives({"reports": "reports"})
        if not link.pilots:  # The MSs are told their channel, and so know their SINR.
            demapper.takes({"link": "loading"})
        elif link.grid:
            demapper.takes({"sinr{user}": "element sinr"})
        elif self._keys.pilots == 0:
            raise GraphError("coding.pilots = 0 leaves the MSs of this link nothing to measure by")
        wiring.tap(
            "decoder", TransportDecoder, **self._slot, iterations=self._keys.iterations
        ).gives({"acks": "acks", "blocks": "blocks"})
        wiring.aside(
            "bler_sink",
            BlerSink,
            users=link.users,
            bandwidth_hz=link.bandwidth_hz,
            slot_seconds=link.clock.frame_seconds,
            epoch_seconds=link.clock.lead_seconds,
            file=payload.output,
            force=payload.force,
        ).takes({"blocks": "blocks"})

    def heading(self, cast: Cast) -> dict[str, str]:
        source = cast.first(Role.SOURCE)
        if not isinstance(source, TransportEncoder):
            return {}
        mcs = "adaptive MCS" if source.mcs == "adaptive" else f"MCS {source.mcs}"
        return {"modulation": f"{mcs} of {source.table}"}

    def review(self, figures: Figures) -> Iterable[str]:
        keys, blocks = self._keys, figures.get("transport_blocks")
        if keys.mcs != "adaptive" or not blocks:
            return
        allowed = 1.5 * keys.target_bler * blocks
        if figures["transport_block_errors"] > allowed + 3 * math.sqrt(allowed):  # beyond chance
            yield (
                f"the adaptive MCS missed coding.target_bler = {keys.target_bler:g}: the BLER is "
                f"{figures['bler']:.2g}; some users may be too weak for MCS 0, or the run too "
                "short for the outer loop to settle"
            )

    @staticmethod
    def figures(found: Figures, so_far: Figures) -> dict[str, Any]:
        if "delivery_figures" not in found:
            return {}
        figures = dict(found["delivery_figures"])
        runs_per_second = so_far["vectors_per_second"] / max(so_far["vectors"], 1)
        return figures | {"decoded_bits_per_second": figures["delivered_bits"] * runs_per_second}

    @staticmethod
    def report(figures: Figures) -> Iterable[str]:
        if (blocks := figures.get("transport_blocks")) is None:
            return
        lost, unfinished = figures["lost_blocks"], blocks - figures["finished_blocks"]
        yield (
            f"Of {blocks:,} transport blocks, {blocks - lost - unfinished:,} passed, {lost:,} were "
            f"lost, and {unfinished:,} still awaited a retransmission."
        )
        mbps = figures["goodput_mbps"] or 0
        yield (
            f"Goodput: {mbps:,.{3 if mbps < 1 else 1}f} Mbit/s on the air, net of all overheads. "
            f"This run decoded {figures['decoded_bits_per_second'] / 1e6:.3g} Mbit/s."
        )
        if (blind := figures["blind_blocks"]) > blocks / 5:
            yield (
                f"{blind / blocks:.0%} of the blocks went out at a cautious MCS, before their "
                "user's first report; a longer run has more goodput."
            )
        if wrong := figures["undetected_errors"]:
            yield f"Of those lost, {wrong:,} passed their CRC although they were wrong."
        if gaps := figures.get("payload_lost"):
            yield describe_loss(gaps, figures["payload_bytes"]) + "."
        elif "payload_bytes" in figures:
            yield f"All {figures['payload_bytes']:,} bytes of the payload arrived."

    @property
    def _keys(self) -> CodingKeys:
        return self.link.keys(CodingKeys)

    @property
    def _slot(self) -> dict[str, Any]:
        link = self.link
        sizes = {"users": link.users, "streams": link.streams, "pilots": self._keys.pilots}
        return sizes | {"resource_elements": link.frame_length}
