"""One block that stands in for several linear ones, with one small matrix for each epoch."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from ...runtime import Block
from ...runtime.authoring.ports import Port
from ...runtime.planning.plan import Connection
from ...runtime.stream.frames import Array
from ..spans import epochs_in_frame
from .block import NOISE, LinearBlock, LinearMap

End = tuple[str, str]

_ROWS, _COLUMNS = -2, -1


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
        #: For each member, the widths of its stream inputs and of its stream outputs.
        self._streams = {
            member.name: [
                {
                    (member.name, port.name): member.formats[port.name].width
                    for port in self._member_ports[member.name]
                    if port.name in member.formats and port.is_input == side
                }
                for side in (True, False)
            ]
            for member in members
        }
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

    def bytes_held(self, vectors: int, width: int) -> int:
        """Each member's matrix, which even a gain has, and its product with those before it."""
        sides = ([sum(side.values()) for side in both] for both in self._streams.values())
        ends = sum(sum(each.values()) ** 2 for each in (self._inputs, self._outputs))
        return 8 * ends + sum(32 * inputs * outputs for inputs, outputs in sides)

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
            noise = noise if noise.any() else noise[..., :0]
            both = _join([matrix, noise], _COLUMNS)
            self._product = self._kernels.linear.Products(both, sources=noise.shape[-1])
        x = arrays[0] if len(arrays) == 1 else np.hstack(arrays)
        out = self.buffer(len(x), self._product.outputs)
        self._product.apply(x, out, self._key, frame.offset)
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

        The inputs are followed forwards to the outputs. Each member's white noise is traced
        back from the outputs, so noise that reaches them by several paths keeps its correlation.
        For a frame that spans several epochs, both matrices have a leading axis of those.
        """
        maps = [member.linear_map() for member in self.members]
        signal = self._forwards(maps)
        noisy = [number for number, each in enumerate(maps) if each.noise_power]
        if not noisy:
            return signal, signal[..., :0], 0
        noise = _fewest_sources(self._backwards(maps, noisy[0]))
        return signal, noise, self.members[noisy[0]].random_key(NOISE)

    def _forwards(self, maps: list[LinearMap]) -> Array:
        """The outputs' response to the inputs."""
        responses = _split(np.eye(sum(self._inputs.values())), self._inputs, _ROWS)
        for member, current in zip(self.members, maps, strict=True):
            takes, gives = self._streams[member.name]
            shape, given = (sum(gives.values()), sum(takes.values())), current.matrix.shape
            if given[-2:] != shape or len(given) > 2 + (epochs_in_frame(self) > 1):
                raise ValueError(f"{member.name}'s map should be {shape}, not {given}")
            arriving = _join([responses[self._feeds.get(end, end)] for end in takes], _ROWS)
            responses |= _split(current.matrix @ arriving, gives, _ROWS)
        return _join([responses[end] for end in self._outputs], _ROWS)

    def _backwards(self, maps: list[LinearMap], first: int) -> Array:
        """The outputs' response to the noise of each member, from the ``first`` that has any."""
        effects = _split(np.eye(sum(self._outputs.values())), self._outputs, _COLUMNS)
        factors: list[Array] = []
        for number in reversed(range(first, len(maps))):
            takes, gives = self._streams[self.members[number].name]
            silent = (np.zeros((sum(self._outputs.values()), width)) for width in gives.values())
            effect = _join(list(map(effects.get, gives, silent)), _COLUMNS)
            if maps[number].noise_power:
                factors.insert(0, maps[number].noise_power ** 0.5 * effect)
            if number > first:
                for end, part in _split(effect @ maps[number].matrix, takes, _COLUMNS).items():
                    feed = self._feeds.get(end, end)
                    effects[feed] = effects[feed] + part if feed in effects else part
        return _join(factors, _COLUMNS)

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

    def arrived(self, port: str) -> Any:
        return self._driver.arrived(outer_name(self._member, port))

    def publish(self, port: str, *stamped: Any) -> None:
        if self.connected(port):
            self._driver.publish(outer_name(self._member, port), *stamped)


def _split(matrix: Array, widths: dict[End, int], axis: int) -> dict[End, Array]:
    parts, start = {}, 0
    for end, width in widths.items():
        own = slice(start, start := start + width)
        parts[end] = matrix[..., own, :] if axis == _ROWS else matrix[..., own]
    return parts


def _join(parts: list[Array], axis: int) -> Array:
    """Matrices along that axis. One that is the same in every epoch is repeated for each."""
    if len(parts) == 1:
        return parts[0]
    epochs = max((part.shape[:-2] for part in parts), key=len)
    parts = [p if p.shape[:-2] == epochs else np.broadcast_to(p, epochs + p.shape) for p in parts]
    return np.concatenate(parts, axis)


def _fewest_sources(factor: Array) -> Array:
    """A factor of the same covariance with no more columns than rows, singular or not."""
    if factor.shape[_COLUMNS] <= factor.shape[_ROWS]:
        return factor
    lower: Array = np.conj(np.linalg.qr(factor.conj().mT, mode="r")).mT
    # Rounding blurs the zeros between users, which the kernel would otherwise skip.
    size = np.abs(lower)
    lower[size < 1e-12 * size.max(axis=_COLUMNS, keepdims=True)] = 0
    return lower
