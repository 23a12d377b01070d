"""The calls that differ between operating systems, each with a fallback for those that lack it.

This module is internal. It asks what there is, rather than which system it runs on, so that the
fallbacks can be tested on Linux by taking calls away.
"""

import hashlib
import os
import select
import socket
import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from importlib import import_module
from pathlib import Path
from typing import IO, Any

#: For ``os.open``: refuse a symbolic link, where the system can.
NO_FOLLOW = getattr(os, "O_NOFOLLOW", 0)
#: For ``socket.send``: do not wait, and raise no signal if the peer has gone.
SEND_NOW = getattr(socket, "MSG_DONTWAIT", 0) | getattr(socket, "MSG_NOSIGNAL", 0)


def _optional(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        return None


# Processes


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def can_fork() -> bool:
    """Windows has no fork, and the libraries of macOS do not survive one."""
    import multiprocessing

    offered = hasattr(os, "fork") and "fork" in multiprocessing.get_all_start_methods()
    return offered and sys.platform != "darwin"


def around_fork(before: Callable[[], Any], after: Callable[[], Any]) -> None:
    """Have every fork call ``before``, and then ``after`` in both processes."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=before, after_in_parent=after, after_in_child=after)


def apart_from_terminal() -> dict[str, Any]:
    """The options of ``subprocess.Popen`` that keep Ctrl-C from the new process."""
    if group := getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0):
        return {"creationflags": group}
    return {"start_new_session": True}


def wake_politely() -> None:
    """Have this thread, when woken, not push aside its waker, which still holds the GIL."""
    with suppress(AttributeError, OSError):  # only Linux has this, and a sandbox may forbid it
        if os.sched_getscheduler(0) == os.SCHED_OTHER:
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


# Files


def open_files() -> int:
    """How many files this process has open; 0 where there is no limit to hold that against."""
    import psutil

    return int(psutil.Process().num_fds()) if hasattr(psutil.Process, "num_fds") else 0


def allow_open_files(wanted: int) -> int:
    """Raise the limit on open files toward ``wanted``, and return how many of those it allows."""
    if (resource := _optional("resource")) is None:
        return wanted
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY or soft >= wanted:
        return wanted
    possible = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
    try:
        resource.setrlimit(resource.RLIMIT_NOFILE, (possible, hard))
    except (ValueError, OSError):  # macOS has a lower ceiling than it states
        return int(soft)
    return int(possible)


def lock_for_process(file: IO[bytes]) -> bool:
    """Lock a file until this process ends or closes it, unless another process has done so.

    Processes that are forked from this one do not inherit the lock.
    """
    if (fcntl := _optional("fcntl")) is None:
        return not _has_writer(Path(file.name), besides=os.getpid())
    try:
        fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    return True


def mark_as_written(file: IO[bytes]) -> None:
    """Have :func:`is_being_written` say so for as long as the file is open."""
    if fcntl := _optional("fcntl"):
        with suppress(OSError):  # some network file systems have no locks
            fcntl.flock(file, fcntl.LOCK_EX)


def is_being_written(path: Path) -> bool:
    """Whether a live process, this one included, has the file open and marked."""
    if not path.is_file():
        return False
    if (fcntl := _optional("fcntl")) is None:
        return _has_writer(path)
    with suppress(OSError), path.open("rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False


def _has_writer(path: Path, besides: int | None = None) -> bool:
    """In place of locks: whether a Python process has the file open, as far as can be seen."""
    import psutil

    wanted = path.resolve()
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if process.pid == besides or not process.name().lower().startswith(("py", "hybd")):
                continue
            for file in process.open_files():
                if Path(file.path) == wanted and getattr(file, "mode", "w") != "r":
                    return True
    return False


def write_at(file: IO[bytes], position: int, data: bytes) -> None:
    """Write into an unbuffered file, and leave its own position as it was."""
    if hasattr(os, "pwrite"):
        os.pwrite(file.fileno(), data, position)
        return
    end = file.tell()
    file.seek(position)
    file.write(data)
    file.seek(end)


def claim(name: str) -> socket.socket | IO[bytes] | None:
    """Take a name on this machine, until what is returned is closed or its process ends.

    Returns None if the name is taken.
    """
    if sys.platform == "linux" and hasattr(socket, "AF_UNIX"):
        holder = socket.socket(socket.AF_UNIX)
        try:
            holder.bind(f"\0hybd {name}")
        except OSError:
            holder.close()
            return None
        return holder
    path = Path(tempfile.gettempdir(), f"hybd-{hashlib.sha256(name.encode()).hexdigest()}.lock")
    if is_being_written(path):
        return None
    mark_as_written(file := path.open("ab"))
    return file


# Sockets


def has_ipc() -> bool:
    """Whether ``ipc://`` addresses work."""
    import zmq

    return hasattr(socket, "AF_UNIX") and zmq.has("ipc")


def socket_folder() -> str:
    """A new private folder whose path is UTF-8, and short enough for sockets within it."""
    try:
        fits = len(tempfile.gettempdir().encode()) < 60  # of about 100 bytes
    except UnicodeError:
        fits = False
    return tempfile.mkdtemp(prefix="hybd-", dir=None if fits else "/tmp")


def socket_pair() -> tuple[socket.socket, socket.socket]:
    """Two sockets that are connected to each other."""
    with suppress(OSError):
        return socket.socketpair()
    with socket.create_server(("127.0.0.1", 0)) as server:
        return socket.create_connection(server.getsockname()), server.accept()[0]


def free_addresses(count: int) -> list[str]:
    """Different tcp addresses on loopback, at which nothing listened a moment ago."""
    with ExitStack() as held:
        servers = [held.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [f"tcp://127.0.0.1:{server.getsockname()[1]}" for server in servers]


def has_bytes_under_way(connection: socket.socket) -> bool:
    """Whether a live peer has yet to take what was sent. Only Linux can tell."""
    fcntl, termios = _optional("fcntl"), _optional("termios")
    if not (fcntl and termios and hasattr(select, "poll")):
        return False
    hung_up = select.poll()
    hung_up.register(connection, 0)
    with suppress(OSError):
        return not hung_up.poll(0) and any(fcntl.ioctl(connection, termios.TIOCOUTQ, bytes(4)))
    return False
