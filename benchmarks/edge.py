"""One edge beside a bare pyzmq socket: frames a second, and latency, on each transport.

The bare socket is PUSH/PULL with the same queue, one part a message, uncopied both ways, and each
buffer viewed as an array. "With a header" sends a second, small part beside it, unread, with
send_multipart. The far end is a thread for inproc and a process for ipc and tcp.
Then the memory of a graph behind a slow sink, over a short run and a long one.
"""

import argparse
import multiprocessing
import statistics
import tempfile
import threading
import time
from functools import partial

import numpy as np
import psutil
import zmq
from timing import interleave, machine

from hybd import blocks
from hybd.runtime import Frame, Graph
from hybd.runtime.authoring.ports import Format
from hybd.runtime.planning.plan import Connection, Edge
from hybd.runtime.transport import wire
from hybd.runtime.transport.edges import Outlet, Receiver, Sender
from hybd.runtime.transport.security import Sockets

WIDTH, QUEUE = 16, 2
EDGE = Edge(Connection("a", "out", "b", "in"), Format(WIDTH, "complex64"), lossy=False)
SIZES = {"16 kB": 2**14, "256 kB": 2**18, "1 MB": 2**20, "4 MB": 2**22}


class Bare:
    def __init__(self, sockets, address):
        self.pull = sockets.socket(zmq.PULL, rcvhwm=QUEUE)
        self.push = sockets.socket(zmq.PUSH, sndhwm=QUEUE, linger=1000)
        self.address = sockets.bind(self.pull, address)

    def connect(self, sockets, address):
        sockets.connect(self.push, address)

    def put(self, data):
        self.push.send(data, copy=False)

    def get(self):
        return np.frombuffer(self.pull.recv(copy=False), np.complex64).reshape(-1, WIDTH)


class Headed(Bare):
    def put(self, data):
        self.push.send_multipart([bytes(wire.HEADER.size), data], copy=False)

    def get(self):
        _, payload = self.pull.recv_multipart(copy=False)
        return np.frombuffer(payload, np.complex64).reshape(-1, WIDTH)


class Hybd:
    def __init__(self, sockets, address):
        self.receiver = Receiver(EDGE, sockets, QUEUE, lambda: False)
        self.outlet = Outlet("out", lambda: False)
        self.outlet.senders.append(Sender(EDGE, sockets, QUEUE))
        self.outlet.senders[0].socket.linger = 1000
        self.address = sockets.bind(self.receiver.socket, address)

    def connect(self, sockets, address):
        sockets.connect(self.outlet.senders[0].socket, address)
        self.outlet.put(wire.Signal.HELLO)
        self.receiver.get()

    def put(self, data):
        self.outlet.put(Frame(data))

    def get(self):
        return self.receiver.get().data


KINDS = (Hybd, Bare, Headed)


def far_end(kind, address, near, pipe, count, pings, shared=None):
    sockets = shared or Sockets()
    end = kind(sockets, address)
    pipe.send(end.address)
    end.connect(sockets, near)
    for _ in range(pings):
        end.put(end.get())
    for _ in range(count):
        data = end.get()
    end.put(data[:1])
    if not shared:
        sockets.close()


def measure(kind, transport, size, seconds):
    """Frames a second, and the median of half a round trip in microseconds."""
    data = np.ones((size // (8 * WIDTH), WIDTH), np.complex64)
    count = int(seconds / (30e-6 if transport == "inproc" else 30e-6 + size / 2e9))
    pings = max(20, count // 10)
    sockets = Sockets()
    with tempfile.TemporaryDirectory() as folder:
        pattern = {
            "inproc": "inproc://{}",
            "ipc": f"ipc://{folder}/{{}}",
            "tcp": "tcp://127.0.0.1:*",
        }
        end = kind(sockets, pattern[transport].format("near"))
        here, there = multiprocessing.Pipe()
        job = (kind, pattern[transport].format("far"), end.address, there, count, pings)
        if transport == "inproc":
            peer = threading.Thread(target=far_end, args=(*job, sockets))
        else:
            peer = multiprocessing.get_context("forkserver").Process(target=far_end, args=job)
        peer.start()
        end.connect(sockets, here.recv())
        trips = []
        for _ in range(pings):
            start = time.perf_counter()
            end.put(data)
            end.get()
            trips.append(time.perf_counter() - start)
        start = time.perf_counter()
        for _ in range(count):
            end.put(data)
        end.get()
        rate = count / (time.perf_counter() - start)
        peer.join()
        sockets.close()
    return rate, statistics.median(trips) / 2 * 1e6


def peak_behind_a_slow_sink(frames):
    """The peak resident memory in MB, with a source that makes fresh 1 MB frames at full speed."""
    graph = Graph()
    source = blocks.SymbolSource(users=8, streams=8, frames=frames)
    graph.connect(source, blocks.Throttle(rate=500 * source.frame_length), blocks.NullSink())
    peak = 0
    with graph.start() as run:
        while not run.done(0.02):
            peak = max(peak, psutil.Process().memory_info().rss)
    return peak / 1e6


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--transports", nargs="+", default=["inproc", "ipc", "tcp"])
    options = parser.parse_args()
    multiprocessing.set_forkserver_preload(["hybd.blocks", "psutil"])
    print(machine(), end="\n\n")
    print("| Transport | Frame | Frames/s | Of bare | Of bare with a header | Latency, µs | Bare |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for transport in options.transports:
        for label, size in SIZES.items():
            contenders = {k: partial(measure, k, transport, size, 0.2) for k in KINDS}
            samples = interleave(contenders, options.rounds, warm_up=False)
            ours, bare, headed = (np.median(samples[kind], axis=0) for kind in KINDS)
            print(
                f"| {transport} | {label} | {ours[0]:,.0f} | {ours[0] / bare[0]:.0%} "
                f"| {ours[0] / headed[0]:.0%} | {ours[1]:.0f} | {bare[1]:.0f} |"
            )
    short, long = peak_behind_a_slow_sink(200), peak_behind_a_slow_sink(2000)
    print(
        f"\nBehind a slow sink: {short:.0f} MB at most over 200 frames, {long:.0f} MB over 2,000."
    )


if __name__ == "__main__":
    main()
