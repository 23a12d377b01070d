"""Blocks that gather, split, change the rate or reuse their memory, as users write them."""

from fractions import Fraction

import numpy as np
from sample_blocks import ANY_IN, ANY_OUT, Count

from hybd.runtime import Block, Stream, function_block, param


class Marked(Count):
    """Counts up, and tags each multiple of 13 with its own value."""

    def work(self):
        values = super().work()
        for at in np.flatnonzero(values % 13 == 0):
            self.tag("mark", int(values[at]), at)
        return values


class Collect(Block):
    """Gives each vector with its epoch, and the tags."""

    inputs = ANY_IN

    def start(self):
        self.got = {"values": [], "epochs": [], "tags": []}

    def work(self, x):
        self.got["values"] += x[:, 0].tolist()
        self.got["epochs"] += [self.frame.epoch] * len(x)
        self.got["tags"] += [[tag.offset, tag.value] for tag in self.frame.tags]

    def result(self):
        return self.got


class GatherFrames(Block):
    """Keeps so many frames, and sends every ``step``-th vector of them at once."""

    frames: int = param("How many.")
    step: int = param("The decimation.", default=1)

    inputs, outputs = ANY_IN, ANY_OUT

    def start(self):
        self.held = []

    def work(self, x):
        self.held.append(x)
        if len(self.held) == self.frames:
            self.finish()

    def finish(self):
        if self.held:
            held, self.held = self.held, []
            self.emit("out", np.concatenate(held)[:: self.step])


class WholeGroups(Block):
    """Passes whole groups, and the rest at the end."""

    length: int = param("Of a group.")

    inputs, outputs = ANY_IN, ANY_OUT

    def start(self):
        self.rest = np.empty((0, self.formats["in"].width), self.formats["in"].dtype)

    def work(self, x):
        x = np.concatenate([self.rest, x])
        whole = len(x) // self.length * self.length
        self.rest = x[whole:]
        return x[:whole]

    def finish(self):
        self.emit("out", self.rest)


class Ring(Block):
    """The same out of a fixed store, so that nothing shows how much it holds."""

    length: int = param("Of a group.")
    ratio: int | None = param("What it declares.", default=None)

    inputs, outputs = ANY_IN, (Stream("out", dtype=None, ratio="ratio"),)

    def start(self):
        self.store = np.empty((9999, self.formats["in"].width), self.formats["in"].dtype)
        self.used = 0

    def work(self, x):
        self.store[self.used : self.used + len(x)] = x
        self.used += len(x)
        while self.used >= self.length:
            self.emit("out", self.store[: self.length])
            self.used -= self.length
            self.store[: self.used] = self.store[self.length : self.length + self.used].copy()

    def finish(self):
        self.emit("out", self.store[: self.used])


class Split(Block):
    """Sends each frame in pieces."""

    pieces: int = param("How many.")

    inputs, outputs = ANY_IN, ANY_OUT

    def work(self, x):
        for piece in np.array_split(x, self.pieces):
            self.emit("out", piece)


class Decimate(Block):
    """Keeps the first of every few vectors."""

    factor: int = param("Of how many.")

    inputs, outputs = ANY_IN, (Stream("out", dtype=None, ratio="ratio"),)

    @property
    def ratio(self):
        return Fraction(1, self.factor)

    def work(self, x):
        return x[:: self.factor]


class Reuse(Block):
    """Adds 1, into the same memory every time."""

    inputs, outputs = ANY_IN, ANY_OUT

    def start(self):
        self.store = np.empty(2**16, np.int64)

    def work(self, x):
        return np.add(x[:, 0], 1, out=self.store[: len(x)])


class StopAfter(Block):
    """Ends by itself, in the middle of a frame."""

    vectors: int = param("After how many.")

    inputs, outputs = ANY_IN, ANY_OUT

    def work(self, x):
        if self.frame.offset + len(x) >= self.vectors:
            self.end()
        return x[: self.vectors - self.frame.offset]


@function_block
def repeat(x, times: int = 2):
    return np.repeat(x, times, axis=0)
