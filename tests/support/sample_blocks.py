"""Small blocks for the runtime's tests, in a module that worker processes can import."""

import ctypes
import os
import signal
import threading
import time
from pathlib import Path

import numpy as np

from hybd.runtime import Block, Message, Stream, function_block, param

ANY_IN = (Stream("in", dtype=None),)
ANY_OUT = (Stream("out", dtype=None),)


class Count(Block, name="test_count"):
    """Counts up from 0."""

    frames: int = param("0 is for ever.", default=10)
    frame_length: int = param("Vectors.", default=16)

    outputs = (Stream("out", width=1, dtype="int64"),)

    def work(self):
        offset = self.frame.offset
        if offset + self.frame_length == self.frames * self.frame_length:
            self.end()
        return np.arange(offset, offset + self.frame_length)


@function_block(name="test_scale")
def scale(x, factor: int = 1):
    return factor * x


@function_block
def subtract(a, b):
    return a - b


class Regroup(Block):
    """Sends frames of another length."""

    length: int = param("Vectors.")

    inputs, outputs = ANY_IN, ANY_OUT

    def start(self):
        self.held = np.empty((0, 1), np.int64)

    def work(self, x):
        self.held = np.concatenate([self.held, x])
        while len(self.held) >= self.length:
            self.emit("out", self.held[: self.length])
            self.held = self.held[self.length :]

    def finish(self):
        self.emit("out", self.held)


class Mishap(Block, name="test_mishap"):
    """Passes a stream, until something happens in its fourth frame."""

    what: str = param("raise, kill, freeze, or hog: hold the GIL for three seconds.")

    inputs, outputs = ANY_IN, ANY_OUT

    def work(self, x):
        if self.frame.offset == 3 * len(x):
            if self.what == "raise":
                raise ZeroDivisionError("on purpose")
            if self.what == "hog":
                ctypes.PyDLL(None).sleep(3)
            else:
                os.kill(os.getpid(), signal.SIGKILL if self.what == "kill" else signal.SIGSTOP)
        return x


class Gate(Block):
    """A sink that takes nothing until it is opened."""

    lossy: bool = param("Whether it is a monitor.", default=False)

    def __init__(self, **values):
        super().__init__(**values)
        self.inputs = (Stream("in", dtype=None, lossy=self.lossy),)
        self.opened = threading.Event()
        self.seen = []

    def work(self, x):
        self.opened.wait()
        self.seen.append(x)


class Weights(Block):
    """Publishes ten times each epoch's number."""

    outputs = (Message("weights"),)

    def work(self):
        self.publish("weights", {"value": 10 * self.frame.epoch})


class Add(Block):
    """Adds its epoch's weight."""

    inputs = (*ANY_IN, Message("weights"))
    outputs = ANY_OUT

    def on_weights(self, message):
        self.value = message["value"]

    def work(self, x):
        return x + self.value


class Pid(Block):
    """Tells which process it ran in."""

    inputs, outputs = ANY_IN, ANY_OUT

    def work(self, x):
        return x

    def result(self):
        return os.getpid()


class Radio(Block):
    """A source that is slow to come out of a frame, or to switch off."""

    marker: str = param("The file that shows it was switched off.")
    busy: float = param("Seconds in each frame after the first.")
    closing: float = param("Seconds.")

    outputs = (Stream("out", width=1, dtype="int64"),)

    def work(self):
        time.sleep(self.busy * (self.frame.offset > 3))
        return np.ones(1, np.int64)

    def close(self):
        time.sleep(self.closing)
        Path(self.marker).touch()


class Hoard(Block):
    """Has a large result, or one that is not plain data."""

    size: int = param("Bytes; 0 gives a set.")

    inputs, outputs = ANY_IN, ANY_OUT

    def work(self, x):
        return x

    def result(self):
        return np.full(self.size, 7, np.uint8) if self.size else {1}
