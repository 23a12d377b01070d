"""A channel at work on samples. It may have delays, and may move while the samples cross it."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Reversible
from typing import Any

import numpy as np

from ...mimo.channels import Channel, Multipath
from ...mimo.channels.drawing import from_plain
from ...mimo.channels.motion import Interpolation
from ...mimo.subspace import AtBeams
from ...phy import ResourceGrid
from ...phy.filters.delay_line import DelayLine, Passband, blend, memory_of
from ...runtime.stream.frames import Array
from ..messages import TrueChannel

#: The longest propagation delay that is kept, in samples.
MOST_FLIGHT = 1 << 18
# A piece of an interpolation serves for this part of its time beyond its end.
_OVERHANG = 0.01
# Filters are designed for the beams of a frame that is so long, has so many antennas, and has so
# many of them for each beam. Otherwise their design would cost more than it saves.
_LONG_FRAME, _MANY_ANTENNAS, _ANTENNAS_PER_BEAM = 2048, 64, 4


def paths_of(message: TrueChannel) -> Multipath:
    """The channel of a message, with its delays and Doppler shifts if it has any."""
    if "multipath" in message:
        return from_plain(message["multipath"])
    return Channel(message["matrix"]).multipath()


class Moving:
    """Something that is made of a channel, such as its filter, at the nodes of an interpolation.

    Only the nodes of one piece of time are held. A channel that stands still has one node.
    ``make`` gives it for each of some times.
    """

    def __init__(
        self,
        interpolation: Interpolation | None,
        make: Callable[[Array], Iterable[Any]],
    ) -> None:
        self._interpolation, self._make = interpolation, make
        self._made: dict[int, Any] = {}

    def pieces(self, seconds: Array) -> Iterator[tuple[slice, list[Any], Array | None]]:
        """For rising times, by piece: their rows, what its nodes hold, and the nodes' weights."""
        if (over := self._interpolation) is None:
            self._made = self._made or dict(enumerate(self._make(np.zeros(1))))
            yield slice(0, len(seconds)), [self._made[0]], None
            return
        # An epoch may end a little later than was expected, and needs no new piece for that.
        numbers = np.floor(seconds / over.piece_seconds - _OVERHANG).clip(0).astype(np.intp)
        starts = np.flatnonzero(np.diff(numbers, prepend=-1))
        for start, stop in zip(starts, [*starts[1:], len(seconds)], strict=True):
            piece = int(numbers[start])
            nodes = range(piece * (over.nodes - 1), (piece + 1) * (over.nodes - 1) + 1)
            self._made = {node: self._made[node] for node in nodes if node in self._made}
            if missing := [node for node in nodes if node not in self._made]:
                made = self._make(np.array([over.instant(node) for node in missing]))
                self._made |= zip(missing, made, strict=True)
            weights = over.weights(piece, seconds[start:stop]).astype(np.float32)
            yield slice(start, stop), [self._made[node] for node in nodes], weights


class Echoes:
    """Filters one stream by each epoch's channel in turn. Echoes cross from one to the next.

    ``memory`` is how many samples any path may lag the first of its user.
    """

    def __init__(self, band: ResourceGrid | Passband, width: int, memory: int) -> None:
        self._band, self._memory = band, memory
        #: The latest frames, as far back as any later channel may reach.
        self._earlier: deque[Array] = deque([np.empty((0, width), np.complex64)])
        self._held = 0
        self._under_way: Array | None = None
        self._combiners: Array | None = None
        self._at_beams = AtBeams[Moving](width // _ANTENNAS_PER_BEAM)

    def tune(self, channel: Multipath, over: Interpolation | None, flight: Array | None) -> None:
        """From now on, apply this channel, and then delay each user by ``flight`` whole samples."""
        self._channel, self._over, self._flight = channel, over, flight
        self._needed = memory_of(self._band, channel.delays, channel.aperture)
        self._renew()

    def listen_through(self, combiners: Array) -> None:
        """From now on, give what these ``(users, antennas, chains)`` make of the antennas."""
        if self._combiners is None or not np.array_equal(combiners, self._combiners):
            self._combiners = combiners
            self._renew()

    def apply(self, x: Array, seconds: Array, each: Callable[..., Any]) -> Array:
        """``(users, vectors, antennas)``. ``each`` may be a thread pool's ``map``."""
        frames = [_last(self._earlier, self._needed + 1), x]
        narrowed = self._at_beams.narrow(
            frames, len(x) >= _LONG_FRAME and x.shape[1] >= _MANY_ANTENNAS
        )
        moving, (earlier, inputs) = narrowed or (self._at_antennas, frames)
        parts: list[Any] = []
        for rows, lines, weights in moving.pieces(seconds):
            parts.append(blend(lines, weights, earlier, inputs[rows], each))
            earlier = _last([earlier, inputs[rows]], self._needed + 1)
        self._earlier.append(x)
        self._held += len(x)
        while self._held - len(self._earlier[0]) > self._memory:
            self._held -= len(self._earlier.popleft())
        return self._delayed(parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1))

    def _renew(self) -> None:
        self._at_antennas = self._lines(None)
        self._at_beams.renew(self._lines)

    def _lines(self, beams: Array | None) -> Moving:
        band, channel, over = self._band, self._channel, self._over
        in_time = channel.expand_in_time(band.offsets_hz, self._combiners, beams)

        def lines(seconds: Array) -> Iterator[DelayLine]:
            count = over.nodes if over else 1
            first = DelayLine(band, *in_time(seconds[0]), channel.aperture, count)
            yield first
            yield from (first.with_terms(in_time(each).terms) for each in seconds[1:])

        return Moving(over, lines)

    def _delayed(self, heard: Array) -> Array:
        """A long flight takes no taps of a filter."""
        if self._flight is None:
            return heard
        held = heard[:, :0] if self._under_way is None else self._under_way
        missing = max(0, int(self._flight.max()) - held.shape[1])
        run = np.concatenate([np.pad(held, [(0, 0), (missing, 0), (0, 0)]), heard], axis=1)
        count = heard.shape[1]
        self._under_way, starts = run[:, count:].copy(), run.shape[1] - count - self._flight
        return np.stack([own[at : at + count] for own, at in zip(run, starts, strict=True)])


def _last(frames: Reversible[Array], count: int) -> Array:
    """The last ``count`` vectors of some frames, or all of them if they have fewer."""
    parts = []
    for frame in reversed(frames):
        parts.append(frame[-count:])
        if (count := count - len(frame)) <= 0:
            break
    return parts[0] if len(parts) == 1 else np.vstack(parts[::-1])


def split_flight(channel: Multipath, rate: float) -> tuple[Array, Array]:
    """Each user's first delay, as whole samples and the seconds that are left."""
    first = channel.delays.min(axis=-1)
    if first.min() < 0 or first.max() * rate > MOST_FLIGHT:
        raise ValueError(
            f"keep_delay needs delays from 0 to {MOST_FLIGHT:,} samples, or "
            f"{MOST_FLIGHT / rate:.3g} s, but a first path has {max(first, key=abs):.3g} s"
        )
    whole = np.array([math.floor(each * rate + 1e-9) for each in first])
    return whole, np.maximum(first - whole / rate, 0)
