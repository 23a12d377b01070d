"""One block that stands in for several linear ones, with one small response for each epoch."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from ...runtime import Block
from ...runtime.authoring.batches import epoch_ends, epochs_in_hand
from ...runtime.authoring.block import takes_batches
from ...runtime.authoring.ports import Port
from ...runtime.planning.plan import Connection
from ...runtime.stream.frames import Array
from ..linear.block import NOISE, LinearBlock
from ..linear.response import Response, steps_of
from .hearing import Hearing
from .network import End, Formed, Node, collapse
from .passage import Passage, PassageDuring


def outer_name(block: str, port: str) -> str:
    """What the fused block calls a member's port."""
    return f"{block}:{port}"


class Fused(Block, batches=True):
    """Runs its members' epochs and messages as ever, but never their ``work``.

    A member that is linear only in part does the rest of its work before or after the one product.

    Args:
        members: Checked blocks, upstream first.
        inner: The stream connections among them.
        passage: Those of them that carry OFDM's time samples, if any do.
        outer: The ports that are connected to anything else.
        hearing: Set if they are a medium with delays, and the arrays behind it.
    """

    def __init__(
        self,
        members: Sequence[Block],
        inner: Sequence[Connection],
        passage: Passage | None,
        outer: set[End],
        hearing: Hearing | None = None,
    ) -> None:
        super().__init__()
        self.members, self._passage, self._hearing = members, passage, hearing
        self._feeds = {(c.target, c.input): (c.source, c.output) for c in inner}
        self._outer = {
            outer_name(member.name, port.name): (member, port)
            for member in members
            for port in member.ports()
            if (member.name, port.name) in outer
        }
        #: For each member, the widths of its stream inputs and of its stream outputs.
        self._streams = {
            member.name: [_widths([(member, p) for p in member.ports()], side) for side in _SIDES]
            for member in members
        }
        self._inputs, self._outputs = (_widths([*self._outer.values()], side) for side in _SIDES)
        within = passage.members if passage else [hearing.medium] if hearing else []
        self._formed = [m for m in members if isinstance(m, LinearBlock) and m not in within]
        self._ends_of = {member.name: member._fusion_end() for member in self._formed}
        named = {member.name: member for member in self._formed}
        # On a grid the precoder counts what it sends, even where it adds no pilots.
        self._entries = [
            named.get(name) if passage or self._ends_of.get(name) == "head" else None
            for name, _ in self._inputs
        ]
        self._tails = [
            named[n] if self._ends_of.get(n) == "tail" else None for n, _ in self._outputs
        ]
        for end, tail in zip(list(self._outputs), self._tails, strict=True):
            if tail:
                self._outputs[end] = self._streams[tail.name][1][end] = tail._inner_width()
        for end, entry in zip(list(self._inputs), self._entries, strict=True):
            if entry and self._ends_of[entry.name] and (width := entry._inner_width()):
                self._inputs[end] = self._streams[entry.name][0][end] = width
        self._partial = [member for member in self._formed if self._ends_of[member.name]]

    def ports(self) -> list[Port]:
        """On a grid it takes whole symbols, and adds the pilots if it begins at the precoder."""
        grid, ports = self._passage and self._passage.modulator.grid, []
        for name, (member, port) in self._outer.items():
            width, dtype = member.formats.get(port.name, (None, None))
            port = replace(port, name=name, width=width, dtype=dtype)
            if grid and port.is_stream and port.is_input:
                port = replace(port, multiple=port.multiple or grid.subcarriers)
            elif grid and port.is_stream:
                port = replace(port, ratio=self._ratio())
            ports.append(port)
        return sorted(ports, key=lambda port: not port.is_input)

    def bytes_held(self, vectors: int, width: int) -> int:
        """Each member's matrix, which even a gain has, and its product with those before it."""
        sides = ([sum(side.values()) for side in both] for both in self._streams.values())
        ends = sum(sum(each.values()) ** 2 for each in (self._inputs, self._outputs))
        return 8 * ends + sum(32 * inputs * outputs for inputs, outputs in sides)

    def start(self) -> None:
        from ...mimo import kernels

        if self._passage:
            from ...kernels.products import multiply

            multiply.load()
        kernels.warm_up()
        self._stamp, self._step = (-1, 0), -1
        self._ages: list[int | None] = []
        self._position = self._offset = 0
        with ExitStack() as started:
            for member in self.members:
                member._driver = _MemberDriver(self._driver, member.name)
                member.start()
                started.callback(member.close)
            self._started = started.pop_all()

    def work(self, *arrays: Array) -> tuple[Array | None, ...]:
        epochs = epochs_in_hand(self)
        stamp, ages = (epochs.start, self.frame.step * (len(epochs) == 1)), self._inner_ages()
        if (stamp, ages) != (self._stamp, self._ages):
            self._begin(stamp)
            self._ages = ages
        taken = [m._before(x) if m else x for m, x in zip(self._entries, arrays, strict=True)]
        x = taken[0] if len(taken) == 1 else np.hstack(taken)
        if self._hearing:
            x = self._hearing.medium.hear(x)
        out = self.buffer(len(x), sum(self._outputs.values()))
        for step, rows in steps_of(self._position, len(x), self._step_vectors):
            if step != self._step:
                self._step, (self._response, self._key) = step, self._collapse(step)
            noise = self._key, self._offset + rows.start
            self._response.apply(x[rows], out[rows], 0, *noise, epoch_ends(self))
        self._position, self._offset = self._position + len(x), self._offset + len(x)
        given = [out]
        if len(self._outputs) > 1:
            given = np.split(out, np.cumsum(list(self._outputs.values()))[:-1], axis=1)
        return tuple(m._after(y) if m else y for m, y in zip(self._tails, given, strict=True))

    def finish(self) -> None:
        for member in self.members:
            member.finish()

    def close(self) -> None:
        self._started.close()

    def _joins_frames(self) -> bool:
        # Shifters that settle or drift are followed from frame to frame, so a batch would differ.
        is_steady = self._can_batch() and all(age is None for age in self._inner_ages())
        return is_steady and all(each._joins_frames() for each in self.members)

    def _inner_ages(self) -> list[int | None]:
        return [member._inner_age() for member in self._partial]

    def _most_epochs(self) -> int:
        return min(each._most_epochs() for each in self.members) if self._can_batch() else 1

    def _can_batch(self) -> bool:
        return not self._passage and all(map(takes_batches, self.members))

    def _ratio(self) -> Fraction | None:
        """On a grid, the vectors given for each one taken. Only a head adds any."""
        if self._ends_of.get((first := self.members[0]).name) != "head":
            return Fraction(1)
        return next(port.ratio for port in first.ports() if port.is_stream and not port.is_input)

    def _begin(self, stamp: tuple[int, int]) -> None:
        """Ask each member for its response in the epochs in hand, or in a step of training."""
        self._position *= stamp[0] == self._stamp[0]
        self._stamp, self._step = stamp, -1
        self._responses = {member.name: self._checked(member) for member in self._formed}
        lengths = {each.step_vectors for each in self._responses.values()}
        lengths |= {self._passage.medium.step_vectors} if self._passage else set()
        if len(lengths - {0}) > 1:
            raise ValueError("its members follow a moving channel in steps of different lengths")
        self._step_vectors = max(lengths)
        self._during = self._passage and PassageDuring(self._passage)
        if self._hearing:
            self._noise = self._hearing.listen(self._responses)

    def _checked(self, member: LinearBlock) -> Response:
        response = member._inner_map() if self._ends_of[member.name] else member.linear_map()
        takes, gives = self._streams[member.name]
        shape, given = (sum(gives.values()), sum(takes.values())), response.matrix.shape
        grid = self._passage and self._passage.modulator.grid
        has_steps = response.step_vectors or len(epochs_in_hand(self)) > 1
        bands = ((), (1,), (grid.subcarriers if grid else 1,))
        if given[-2:] != shape or given[-3:-2] not in bands or len(given) > 3 + bool(has_steps):
            raise ValueError(f"{member.name}'s map should be {shape}, not {given}")
        return response

    def _collapse(self, step: int) -> tuple[Response, int]:
        """The members' response during one step of a moving channel, and the key of its noise."""
        if self._hearing:
            return self._noise, self._hearing.medium.random_key(NOISE)
        owners, nodes = zip(*self._nodes(step), strict=True)
        response, noisy = collapse(nodes, self._feeds, self._inputs, self._outputs)
        return response, 0 if noisy is None else owners[noisy].random_key(NOISE)

    def _nodes(self, step: int) -> Iterator[tuple[Block, Node]]:
        passage = self._passage
        for member in self.members:
            takes, gives = self._streams[member.name]
            if member.name in self._responses:
                yield member, Node(Formed(self._responses[member.name].at(step)), takes, gives)
            elif passage and self._during and member is passage.modulator:
                ends = (self._streams[each.name][1].items() for each in passage.demodulators)
                gives = {end: width for each in ends for end, width in each}
                yield passage.medium, Node(self._during.at(step), takes, gives)

    def _handler(self, port: Port) -> Callable[[Any], None] | None:
        member, own = self._outer[port.name]
        return member._handler(own)

    def _parts(self) -> Sequence[Block]:
        return self.members


_SIDES = (True, False)


def _widths(ports: Sequence[tuple[Block, Port]], is_input: bool) -> dict[End, int]:
    """Those of one side's streams that carry samples. An equalizer's SINRs are no such stream."""
    return {
        (block.name, port.name): carried.width
        for block, port in ports
        if (carried := block.formats.get(port.name))
        and port.is_input == is_input
        and carried.dtype == "complex64"
    }


class _MemberDriver:
    """The fused block's driver, as a member sees it: under its own port names."""

    def __init__(self, driver: Any, member: str) -> None:
        self._driver, self._member = driver, member

    def __getattr__(self, name: str) -> Any:
        return getattr(self._driver, name)

    def connected(self, port: str) -> Any:
        return self._driver.connected(outer_name(self._member, port))

    def receive(self, port: str, step: int) -> Any:
        return self._driver.receive(outer_name(self._member, port), step)

    def arrived(self, port: str) -> Any:
        return self._driver.arrived(outer_name(self._member, port))

    def publish_batch(self, port: str, *stamped: Any) -> None:
        if self.connected(port):
            self._driver.publish_batch(outer_name(self._member, port), *stamped)

    def publish(self, port: str, *stamped: Any) -> None:
        if self.connected(port):
            self._driver.publish(outer_name(self._member, port), *stamped)
