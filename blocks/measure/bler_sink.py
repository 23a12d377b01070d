"""Where a coded link is measured: the blocks that passed, their bits, and a file's bytes."""

import zlib
from bisect import bisect_left
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ...formats.outputs import check_output
from ...runtime import Block, Message, param
from ...runtime.frames import Array
from ..messages import TRANSPORT_BLOCKS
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
    Bytes of the file that never arrived are zeros in the output, and are listed in the result.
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
    file: Path | None = param("Write the payload that was received to this file.", default=None)
    force: bool = param("Replace `file` if it exists.", default=False)

    roles = Role.BLOCK_SINK
    replayable = True
    inputs = (Message("blocks", per_epoch=False, holds=TRANSPORT_BLOCKS),)

    def preflight(self) -> None:
        if self.file:
            check_output(self.file, self.force)

    def start(self) -> None:
        # Replaced whole after each slot, so that a monitor can read it.
        self._state: tuple[float, Array] = 0.0, np.zeros((self.users, len(_COUNTS)), np.int64)
        self._payload_bytes: int | None = None
        self._epoch, self._granted_bytes = -1, 0
        self._arrived = _Spans()
        self._output: BinaryIO | None = self.file.open("wb") if self.file else None
        if self._output and not self._output.seekable():
            self._output.close()
            raise ValueError(f"{self.file} must be a plain file: blocks arrive out of order")

    def close(self) -> None:
        if self._output:
            self._output.close()

    def on_blocks(self, message: dict[str, Any]) -> None:
        seconds, counts = self._state[0], self._state[1].copy()
        self._payload_bytes = message["payload_bytes"]
        # Once all of a file is under way, an empty slot only waits, and is free for other traffic.
        if message["grants"] or self._granted_bytes != self._payload_bytes:
            seconds += self.slot_seconds or message["resource_elements"] / self.bandwidth_hz
            seconds += self.epoch_seconds * (self.frame.epoch != self._epoch)
            self._epoch = self.frame.epoch
        for grant, data in zip(message["grants"], message["data"], strict=True):
            if grant["user"] >= self.users:
                raise ValueError(f"users = {self.users}, but a block is for user {grant['user']}")
            first, failed = grant["attempt"] == 0, data is None
            right = not failed and zlib.crc32(data) == grant["checksum"]
            sent = first, first and not right, not first
            ends = right, (grant["last"] or not failed) and not right, not (failed or right)
            chosen = first * grant["mcs"], first and grant["blind"]
            counts[grant["user"]] += *sent, *ends, 8 * grant["length"] * right, *chosen
            if grant["offset"] >= 0:
                self._granted_bytes += first * grant["length"]
                if right:
                    self._keep(grant["offset"], data[: grant["length"]])
        self._state = seconds, counts

    def finish(self) -> None:
        if self._payload_bytes is None:
            return
        if self._output:
            self._output.seek(0, 2)
            if self._output.tell() < self._payload_bytes:
                self._output.seek(self._payload_bytes - 1)
                self._output.write(b"\0")
            self._output.flush()
        if lost := self._arrived.gaps(self._payload_bytes):
            unsent = self._payload_bytes - self._granted_bytes
            why = f"; {unsent:,} were never sent, as no stream was on or the run was stopped"
            self._driver.warn(describe_loss(lost, self._payload_bytes) + why * bool(unsent))

    def snapshot(self) -> dict[str, Any]:
        """The sums so far, from which :func:`delivery_figures` works."""
        seconds, counts = self._state
        sums = dict(zip(_COUNTS, counts.T, strict=True)) | {"seconds": seconds}
        return {"delivery": sums, "bandwidth_hz": self.bandwidth_hz}

    def result(self) -> dict[str, Any]:
        found = self.snapshot()
        sums = found["delivery"], self.bandwidth_hz
        figures = delivery_figures(*sums)
        if self._payload_bytes is not None:
            figures["payload_bytes"] = self._payload_bytes
            figures["payload_lost"] = self._arrived.gaps(self._payload_bytes)
        figures["users"] = [delivery_figures(*sums, user) for user in range(self.users)]
        return found | {"delivery_figures": figures}

    def _keep(self, offset: int, data: bytes) -> None:
        self._arrived.add(offset, offset + len(data))
        if self._output:
            self._output.seek(offset)
            self._output.write(data)


class _Spans:
    """Ranges that do not overlap, as their sorted ends, with neighbours joined."""

    def __init__(self) -> None:
        self._ends: list[int] = []

    def add(self, start: int, stop: int) -> None:
        for end in start, stop:
            at = bisect_left(self._ends, end)
            if self._ends[at : at + 1] == [end]:
                del self._ends[at]
            else:
                self._ends.insert(at, end)

    def gaps(self, size: int) -> list[list[int]]:
        """What is missing of ``range(size)``, as ``[start, stop]``."""
        ends = [0, *self._ends, size]
        return [ends[at : at + 2] for at in range(0, len(ends), 2) if ends[at] < ends[at + 1]]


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
