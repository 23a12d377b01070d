"""Where a coded link is measured: the blocks that passed, their bits, and a file's bytes."""

import zlib
from pathlib import Path
from typing import Any

import numpy as np

from ...runtime import Block, Message, param
from ...runtime.stream.frames import Array
from ..bits.coded_slots import MOST_IDLE_SLOTS
from ..bits.payload import PayloadWriter
from ..messages import TransportBlocks
from ..parameter_types import Count
from ..roles import Role

_COUNTS = (
    "blocks",
    "first_errors",
    "retransmissions",
    "passed",
    "lost",
    "wrong",
    "bits",
    "mcs",
    "blind",
)


class BlerSink(Block, name="bler_sink"):
    """Counts the ``blocks`` of a ``transport_decoder``, and writes the file that they carry.

    Its result has the BLER and the goodput under ``delivery_figures``, for all users and for each.
    Bytes of the file that were sent and lost are zeros in the output, and are listed in the result.
    """

    users: Count = param("The number of mobile stations (MSs).", default=1)
    slot_seconds: float | None = param(
        "The duration of a slot. By default, each resource element takes 1/`bandwidth_hz`.",
        default=None,
        unit="s",
        gt=0,
        lt=1e6,
    )
    epoch_seconds: float = param(
        "The time that each epoch takes in addition to its slots, such as for training.",
        default=0.0,
        unit="s",
        ge=0,
    )
    bandwidth_hz: float = param(
        "The bandwidth that the link occupies.", default=100e6, unit="Hz", gt=0, lt=1e15
    )
    file: Path | None = param(
        "Write the payload that was received to this file, once all of it has been sent.",
        default=None,
    )
    force: bool = param("Replace `file` if it exists.", default=False)

    roles = Role.BLOCK_SINK
    replayable = True
    inputs = (Message("blocks", per_epoch=False, holds=TransportBlocks),)

    def preflight(self) -> None:
        if self.file:
            PayloadWriter.check(self.file, self.force, in_order=False)

    def start(self) -> None:
        # Replaced whole after each slot, so that a monitor can read it.
        self._state: tuple[float, Array] = 0.0, np.zeros((self.users, len(_COUNTS)), np.int64)
        self._epoch, self._granted_bytes, self._idle_slots = -1, 0, 0
        self._payload = PayloadWriter(self.file, self.force, self.warn)

    def close(self) -> None:
        self._payload.close()

    def on_blocks(self, message: TransportBlocks) -> None:
        seconds, counts = self._state[0], self._state[1].copy()
        self._payload.size = message["payload_bytes"]
        self._idle_slots = 0 if message["grants"] else self._idle_slots + 1
        # Once all of a file is under way, an empty slot only waits, and is free for other traffic.
        if message["grants"] or self._granted_bytes != self._payload.size:
            seconds += self.slot_seconds or message["resource_elements"] / self.bandwidth_hz
            seconds += self.epoch_seconds * (self.frame.epoch != self._epoch)
            self._epoch = self.frame.epoch
        for grant, data in zip(message["grants"], message["data"], strict=True):
            if grant["user"] >= self.users:
                raise ValueError(f"users = {self.users}, but a block is for user {grant['user']}")
            first, failed = grant["attempt"] == 0, data is None
            right = data is not None and zlib.crc32(data) == grant["checksum"]
            sent = first, first and not right, not first
            ends = right, (grant["last"] or not failed) and not right, not (failed or right)
            chosen = first * grant["mcs"], first and grant["blind"]
            counts[grant["user"]] += *sent, *ends, 8 * grant["length"] * right, *chosen
            if grant["offset"] >= 0:
                self._granted_bytes += first * grant["length"]
                if data and right:
                    self._payload.write(grant["offset"], data[: grant["length"]])
        self._state = seconds, counts

    def finish(self) -> None:
        size, count = (
            self._payload.size or 0,
            dict(zip(_COUNTS, self._state[1].sum(0), strict=True)),
        )
        unsent, waiting = (
            size - self._granted_bytes,
            count["blocks"] - count["passed"] - count["lost"],
        )
        if lost := self._payload.gaps():
            why = f"; {unsent:,} were never sent, as no stream was on or the run was stopped"
            self.warn(describe_loss(lost, size) + why * bool(unsent))
        # A block that awaits a retransmission is lost only if the encoder has given it up.
        given_up = self._idle_slots > MOST_IDLE_SLOTS
        self._payload.finish(self.stopping, all_sent=not unsent and (given_up or not waiting))

    def snapshot(self) -> dict[str, Any]:
        """The sums so far, from which :func:`delivery_figures` works."""
        seconds, counts = self._state
        sums = dict(zip(_COUNTS, counts.T, strict=True)) | {"seconds": seconds}
        return {"delivery": sums, "bandwidth_hz": self.bandwidth_hz}

    def result(self) -> dict[str, Any]:
        found = self.snapshot()
        sums = found["delivery"], self.bandwidth_hz
        figures = delivery_figures(*sums)
        if self._payload.size is not None:
            figures["payload_bytes"] = self._payload.size
            figures["payload_lost"] = self._payload.gaps()
        figures["users"] = [delivery_figures(*sums, user) for user in range(self.users)]
        return found | {"delivery_figures": figures}


def describe_loss(lost: list[list[int]], size: int) -> str:
    listed = ", ".join(f"{start:,} to {stop - 1:,}" for start, stop in lost[:5])
    more = f", and {len(lost) - 5:,} more ranges that payload_lost lists" * (len(lost) > 5)
    count = sum(stop - start for start, stop in lost)
    return f"{count:,} of the payload's {size:,} bytes were lost: bytes {listed}{more}"


def delivery_figures(
    sums: dict[str, Any], bandwidth_hz: float, user: int | None = None
) -> dict[str, Any]:
    """The figures of one user or of all, from a sink's sums or the difference of two.

    A wrong block that passes its CRC counts as lost. What there was nothing to measure by is None.
    """
    rows = slice(None) if user is None else slice(user, user + 1)
    count = {key: int(sums[key][rows].sum()) for key in _COUNTS}
    ended = count["passed"] + count["lost"]

    def ratio(above: str, below: float) -> float | None:
        return count[above] / below if below > 0 else None

    return {
        "transport_blocks": count["blocks"],
        "transport_block_errors": count["first_errors"],
        "bler": ratio("first_errors", count["blocks"]),
        "blind_blocks": count["blind"],
        "retransmissions": count["retransmissions"],
        "finished_blocks": ended,
        "lost_blocks": count["lost"],
        "undetected_errors": count["wrong"],
        "residual_bler": ratio("lost", ended),
        "mcs": ratio("mcs", count["blocks"]),
        "delivered_bits": count["bits"],
        "goodput": ratio("bits", sums["seconds"] * bandwidth_hz),
        "goodput_mbps": ratio("bits", sums["seconds"] * 1e6),
    }
