"""The calls that differ between operating systems, each with a fallback for those that lack it.

This package is internal. It asks what there is, rather than which system it runs on, so that the
fallbacks can be tested on Linux by taking calls away.

Two modules that every layer needs are here too: `plugins` finds plug-ins by name, and `moved`
finds modules by their old names.
"""

from .files import (
    NO_FOLLOW,
    allow_open_files,
    claim,
    is_being_written,
    lock_for_process,
    mark_as_written,
    open_files,
    write_at,
)
from .processes import (
    apart_from_terminal,
    around_fork,
    can_fork,
    cores,
    ignore_terminal,
    stop_signals,
    wait_for,
    wake_politely,
)
from .sockets import (
    FILES_A_SOCKET,
    SEND_NOW,
    can_reuse_address,
    free_addresses,
    has_bytes_under_way,
    has_ipc,
    socket_folder,
    socket_pair,
)

__all__ = [
    "FILES_A_SOCKET",
    "NO_FOLLOW",
    "SEND_NOW",
    "allow_open_files",
    "apart_from_terminal",
    "around_fork",
    "can_fork",
    "can_reuse_address",
    "claim",
    "cores",
    "free_addresses",
    "has_bytes_under_way",
    "has_ipc",
    "ignore_terminal",
    "is_being_written",
    "lock_for_process",
    "mark_as_written",
    "open_files",
    "socket_folder",
    "socket_pair",
    "stop_signals",
    "wait_for",
    "wake_politely",
    "write_at",
]
