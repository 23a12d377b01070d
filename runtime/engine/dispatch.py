"""All of a block's stream outputs: what comes in is noted, and what goes out is marked by it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any, Protocol

import numpy as np

from ..authoring.block import Block, takes_batches
from ..authoring.context import RunContext
from ..authoring.ports import Port
from ..errors import RunError
from ..stream.frames import Array, Frame, Idle, Tag
from ..stream.ownership import take_over
from .inferred_ledger import InferredLedger
from .ledger import Context, DeclaredLedger, Ledger, Marks, PerCallLedger
from .output import StreamOutput
from .tuner import Tuner


class _Loop(RunContext, Protocol):
    """What `Dispatch` reads of the loop around the block. `Driver` documents these."""

    block: Block
    fed: list[str]
    frames: int
    follows_epochs: bool
    weights_after: Mapping[str, str]


class Dispatch:
    """Takes what one block gives to its outputs.

    Args:
        driver: The loop around the block.
        ports: Its stream outputs.
        tuner: Its sample rates and carriers.
        send: Takes a port's name and each frame.
    """

    def __init__(
        self,
        driver: _Loop,
        ports: Sequence[Port],
        tuner: Tuner,
        send: Callable[[str, Frame | Idle], None],
    ) -> None:
        self._driver, self._tuner = driver, tuner
        self._ledgers = {port.name: self._ledger(port) for port in ports if driver.fed}
        self.outputs = {
            name: StreamOutput(name, driver.block.formats[name], self._ledgers.get(name), send)
            for name in (port.name for port in ports)
        }
        self._ratios = {port.name: Fraction(port.ratio or 1) for port in ports}
        self._demanded: set[tuple[int, int]] = set()
        self._weighted = [self.outputs[port] for port in driver.weights_after if driver.fed]
        self._is_prompt = all(port.ratio or not port.stream.per_call for port in ports)

    def can_cut(self, multiple: int) -> bool:
        """Whether its outputs' frames follow from those of its inputs, as a batch needs.

        That takes fixed ratios, whole groups for each, and a block that has held nothing back.
        """
        has_shown = self._driver.frames or not self._ledgers
        is_whole = all(multiple % ratio.denominator == 0 for ratio in self._ratios.values())
        return bool(has_shown and self._is_prompt and is_whole)

    @property
    def held_back(self) -> int:
        """The input vectors that the block seems to hold back."""
        return max((ledger.backlog for ledger in self._ledgers.values()), default=0)

    @property
    def answered(self) -> Fraction:
        """The input vectors that its outputs so far stand for, going by their declared ratios."""
        return max(self.outputs[port].offset / ratio for port, ratio in self._ratios.items())

    def note_demand(self, frame: Frame) -> None:
        """Note what the block has taken from the on-demand input whose epochs it follows."""
        self._demanded.update(stamp[1:] for stamp in frame.stamps)

    def take(self, vectors: int, marks: Marks, multiple: int) -> None:
        """Note the input of a call."""
        if len(marks.stamps) > 1 and not marks.ends:
            self._check_group(marks, multiple)
        for port, ledger in self._ledgers.items():
            ledger.take(vectors, self._tuner.retuned(port, marks) if marks.tags else marks)

    def put(self, outputs: Iterable[StreamOutput], values: list[Any]) -> None:
        """Send a value on each output. This empties the list, which ownership is judged by."""
        sent: list[tuple[StreamOutput, Marks | None]] = []
        arrays: list[Array] = []
        for output in outputs:
            if (value := values.pop(0)) is not None:
                own = self._own_marks(value) if isinstance(value, Frame) else None
                sent.append((output, own))
                arrays.append(output.conform(value.data if own else value))
        value = None
        if self._demanded and arrays:
            self._check_demand([output for output, own in sent if not own])
        take_over(arrays, self._driver.pool)
        for (output, own), data in zip(sent, arrays, strict=True):
            output.put(data, own, self._driver.frame)

    def flush(self) -> None:
        """Send now what would otherwise wait for the end of this call."""
        for output in self.outputs.values():
            output.flush(self._driver.frame)

    def end_call(self) -> None:
        for port, ledger in self._ledgers.items():
            self.outputs[port].end_call(self._driver.frame)
            if not ledger.keeps_rate:
                self._tuner.withdraw_rate(port)
            if self._is_prompt and not (ledger.is_level or self._driver.ended):
                self._is_prompt = False
                if self._driver.frame.cuts:
                    self._driver.warn(
                        "it began to hold vectors back within a batch, so its frames are not cut "
                        "as they would be without batches; remove its batches=True"
                    )
        self.tell_idle(self._driver.frame.epoch)

    def tell_idle(self, epoch: int) -> None:
        """Let the blocks behind a silent output drop the weights for epochs before this one."""
        for output in self._weighted:
            output.tell_idle(epoch)

    def close(self) -> None:
        """Check the totals, once the input has ended and the block has given all that it will."""
        for port, ledger in self._ledgers.items():
            ledger.close()
            if not ledger.keeps_rate:
                self._tuner.withdraw_rate(port)

    def _ledger(self, port: Port) -> Ledger:
        driver = self._driver

        def sent_newest() -> bool:
            sent = self.outputs[port.name].newest
            return sent is not None and np.may_share_memory(sent[-1:], driver.frame.data[-1:])

        context = Context(
            port.name,
            driver.weights_after.get(port.name),
            driver.follows_epochs,
            sent_newest,
            lambda: driver.ended,
            driver.warn,
        )
        if port.ratio or (takes_batches(driver.block) and not port.stream.per_call):
            return DeclaredLedger(context, port.ratio or Fraction(1))
        return (PerCallLedger if port.stream.per_call else InferredLedger)(context)

    def _check_group(self, marks: Marks, vectors: int) -> None:
        """One multiple of the input spans several epochs or steps."""
        cure = f"make the epochs a multiple of {vectors} vectors long"
        if self._driver.follows_epochs:
            raise RunError(
                f"it takes {vectors} vectors at a time and has weights for each epoch, but epoch "
                f"{marks.stamps[0].epoch} ends {marks.stamps[1].at} vectors into such a group; "
                + cure
            )
        if user := next(iter(self._driver.weights_after.values()), None):
            self._driver.warn(
                f"its groups of {vectors} vectors span epochs. If it mixes or reorders the vectors "
                f"of a group, {user} applies the wrong weights to some; {cure}"
            )

    def _check_demand(self, unmarked: list[StreamOutput]) -> None:
        """A plain array gets one epoch, which is right only if it was made of one."""
        taken, self._demanded = sorted(self._demanded), set()
        for port, user in self._driver.weights_after.items():
            if len(taken) > 1 and self.outputs[port] in unmarked:
                raise RunError(
                    f"it made one array for {port!r} out of vectors from epoch {taken[0][0]} to "
                    f"{taken[-1][0]}, so {user} would apply the wrong weights to some; keep their "
                    "epochs by sending dataclasses.replace(frame, data=…) of each Frame received"
                )

    def _own_marks(self, given: Frame) -> Marks:
        current = self._driver.frame
        as_they_came = given.tags is current.tags and not given.offset
        first, last = current.offset if as_they_came else given.offset, len(given.data) - 1
        tags = [Tag(min(max(at - first, 0), last), key, value) for at, key, value in given.tags]
        if last >= 0 and any(not 0 <= tag.offset - first <= last for tag in given.tags):
            self._driver.warn(
                "it sent a Frame with a tag outside its vectors, which went on the nearest one; "
                "a tag's offset counts as the Frame's own offset does"
            )
        return Marks(given.stamps, tags, given.cuts.ends if given.cuts else ())
