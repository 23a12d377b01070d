"""Emulated kits for tests, and what can stand between them and the driver."""

import ctypes.util
import importlib.util
import re
import shutil
import socket
import subprocess
import threading
from contextlib import ExitStack, contextmanager, suppress

import pytest

from hybd import hw

CARRIER_HZ, SAMPLE_RATE_HZ = 10.525e9, 4e6
IIOD = shutil.which("iiod") or shutil.which("/usr/sbin/iiod")

needs_libiio = pytest.mark.skipif(
    not (ctypes.util.find_library("iio") and importlib.util.find_spec("iio")),
    reason="needs libiio0, and the extra [iio]",
)
needs_iiod = pytest.mark.skipif(
    not (IIOD and shutil.which("iio_attr")), reason="needs the packages iiod and libiio-utils"
)


@contextmanager
def opened(uri):
    """A Phaser's array, and its radio, tuned to the beacon."""
    with hw.open_array_control(uri) as array, hw.open_radio(uri) as radio:
        radio.tune(CARRIER_HZ, SAMPLE_RATE_HZ)
        yield array, radio


@contextmanager
def listening(handle):
    """A free loopback port, whose connections go to ``handle`` one by one. It gives HOST:PORT."""
    with socket.create_server(("127.0.0.1", 0)) as listener:

        def accept():
            with suppress(OSError):
                while True:
                    handle(listener.accept()[0])

        thread = threading.Thread(target=accept)
        thread.start()
        try:
            yield f"127.0.0.1:{listener.getsockname()[1]}"
        finally:
            listener.shutdown(socket.SHUT_RDWR)
            thread.join()


@contextmanager
def real_iiod(place):
    """The system's iiod before the server at ``place``.

    One is started for each connection, since on its own it would listen on every interface.
    """
    daemons = []

    def handle(client):
        with client:
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            pipes = {"stdin": client, "stdout": client, "stderr": subprocess.DEVNULL}
            daemons.append(subprocess.Popen([IIOD, "-i", "-u", f"ip:{place}"], **pipes))

    try:
        with listening(handle) as front:
            yield front
    finally:
        for daemon in daemons:
            daemon.kill()
            daemon.wait()


@contextmanager
def through_iiod(uri):
    """The same kit's URI, with a real iiod before each of its servers."""
    with ExitStack() as stack:
        yield re.sub(r"127\.0\.0\.1:\d+", lambda at: stack.enter_context(real_iiod(at[0])), uri)
