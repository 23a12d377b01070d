"""One block that stands in for several linear ones, with one small matrix for each epoch."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from ...runtime import Block
from ...runtime.frames import Array
from ...runtime.plan import Connection
from ...runtime.ports import Port
from .block import NOISE, LinearBlock

End = tuple[str, str]


def outer_name(block: str, port: str) -> str:
    """What the fused block calls a member's port."""
    return f"{block}:{port}"


class Fused(Block):
    """Runs its members' epochs and messages as ever, but never their ``work``.

    Args:
        members: Checked blocks, upstream first.
        inner: The stream connections among them.
        outer: The ports that are connected to anything else.
    """

    def __init__(
        self, members: Sequence[LinearBlock], inner: Sequence[Connection], outer: set[End]
    ) -> None:
        super().__init__()
        self.members = members
        self._feeds = {(c.target, c.input): (c.source, c.output) for c in inner}
        self._member_ports = {member.name: member.ports() for member in members}
        self._outer = {
            outer_name(member.name, port.name): (member, port)
            for member in members
            for port in self._member_ports[member.name]
            if (member.name, port.name) in outer
        }
        self._inputs, self._outputs = (
            {
                (member.name, port.name): member.formats[port.name].width
                for member, port in self._outer.values()
                if port.is_stream and port.is_input == side
            }
            for side in (True, False)
        )

    def ports(self) -> list[Port]:
        ports = []
        for name, (member, port) in self._outer.items():
            width, dtype = member.formats.get(port.name, (None, None))
            ports.append(replace(port, name=name, width=width, dtype=dtype))
        return sorted(ports, key=lambda port: not port.is_input)

    def start(self) -> None:
        from ...mimo import kernels

        kernels.warm_up()
        self._kernels = kernels
        self._stamp: tuple[int, int] | None = None
        with ExitStack() as started:
            for member in self.members:
                member._driver = _MemberDriver(self._driver, member.name)  # type: ignore[assignment]
                member.start()
                started.callback(member.close)
            self._started = started.pop_all()

    def work(self, *arrays: Array) -> tuple[Array, ...]:
        frame = self.frame
        if self._stamp != (frame.epoch, frame.step):
            self._stamp = frame.epoch, frame.step
            matrix, noise, self._key = self.collapse()
            self._affine, self._width = self._kernels.Affine(matrix, noise), len(matrix)
        x = arrays[0] if len(arrays) == 1 else np.hstack(arrays)
        out = self.buffer(len(x), self._width)
        self._affine.apply(x, out, self._key, frame.offset)
        if len(self._outputs) == 1:
            return (out,)
        return tuple(np.split(out, np.cumsum(list(self._outputs.values()))[:-1], axis=1))

    def finish(self) -> None:
        for member in self.members:
            member.finish()

    def close(self) -> None:
        self._started.close()

    def collapse(self) -> tuple[Array, Array, int]:
        """The matrix A and the noise factor L of ``y = A·x + L·w``, and the key for ``w``.

        Each signal is followed as its response to the inputs and to every member's white noise,
        so noise that reaches the outputs by several paths keeps its correlation.
        """
        maps = [member.linear_map() for member in self.members]
        inputs = sum(self._inputs.values())
        columns = inputs + sum(len(each.matrix) for each in maps if each.noise_power)
        responses = _split(np.eye(inputs, dtype=complex), self._inputs)
        used, key = inputs, 0
        for member, current in zip(self.members, maps, strict=True):
            streams = [p for p in self._member_ports[member.name] if p.name in member.formats]
            ends = [(member.name, port.name) for port in streams if port.is_input]
            arriving = _stack([responses[self._feeds.get(end, end)] for end in ends])
            widths = {
                (member.name, port.name): member.formats[port.name].width
                for port in streams
                if not port.is_input
            }
            shape = (sum(widths.values()), len(arriving))
            if current.matrix.shape != shape:
                raise ValueError(
                    f"{member.name}'s map should be {shape}, not {current.matrix.shape}"
                )
            leaving = current.matrix @ arriving
            if current.noise_power:
                leaving = _stack([leaving], used + shape[0])
                np.fill_diagonal(leaving[:, used:], current.noise_power**0.5)
                used, key = used + shape[0], key or member.random_key(NOISE)
            responses |= _split(leaving, widths)
        total = _stack([responses[end] for end in self._outputs], columns)
        return total[:, :inputs], _fewest_sources(total[:, inputs:]), key

    def _handler(self, port: Port) -> Callable[[Any], None] | None:
        member, own = self._outer[port.name]
        return member._handler(own)

    def _parts(self) -> Sequence[Block]:
        return self.members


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

    def publish(self, port: str, *stamped: Any) -> None:
        if self.connected(port):
            self._driver.publish(outer_name(self._member, port), *stamped)


def _split(rows: Array, widths: dict[End, int]) -> dict[End, Array]:
    parts, start = {}, 0
    for end, width in widths.items():
        parts[end] = rows[start : start + width]
        start += width
    return parts


def _stack(parts: list[Array], columns: int = 0) -> Array:
    """One above the other, with zeros for the noise sources that a part has not met."""
    columns = max(columns, *(part.shape[1] for part in parts))
    if len(parts) == 1 and parts[0].shape[1] == columns:
        return parts[0]
    stacked, start = np.zeros((sum(map(len, parts)), columns), complex), 0
    for part in parts:
        stacked[start : start + len(part), : part.shape[1]] = part
        start += len(part)
    return stacked


def _fewest_sources(factor: Array) -> Array:
    """A factor of the same covariance with no more columns than rows, singular or not."""
    if factor.shape[1] <= len(factor):
        return factor
    lower: Array = np.conj(np.linalg.qr(factor.conj().T, mode="r")).T
    # Rounding blurs the zeros between users, which the kernel would otherwise skip.
    size = np.abs(lower)
    lower[size < 1e-12 * size.max(axis=1, keepdims=True)] = 0
    return lower
