"""The record of finished batches, from which a sweep resumes.

A journal is JSON, one value a line: a header, then one line for each batch. A line counts only
once its newline is on disk, so a kill at any moment costs at most the batches still running.
"""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ... import system

VERSION = 1
_FORMAT = "hybd-sweep-journal"


class Journal:
    """An open journal, locked against other processes. ``batches`` is what it held, by name.

    A new one gets ``fingerprint``. One that exists may also have one of the ``earlier``.
    The ``outdated`` are refused with their own message.
    """

    def __init__(
        self, path: Path, fingerprint: str, *earlier: str, outdated: Sequence[str] = ()
    ) -> None:
        self.path, self._earlier, self._outdated = path, earlier, outdated
        self.batches: dict[str, Any] = {}
        path.parent.mkdir(parents=True, exist_ok=True)
        self._file = path.open("a+b")
        try:
            self._lock()
            self._load({"format": _FORMAT, "version": VERSION, "sweep": fingerprint})
        except BaseException:
            self.close()
            raise

    def add(self, name: str, outcome: Any) -> None:
        self._append({"batch": name, "outcome": outcome})

    def close(self) -> None:
        self._file.close()

    def _lock(self) -> None:
        if not system.lock_for_process(self._file):
            raise ValueError(
                f"{self.path} is in use by a sweep that is still running; "
                "wait for it, or name another journal"
            )

    def _load(self, header: dict[str, Any]) -> None:
        self._file.seek(0)
        first = self._file.readline(4096)
        if not first.endswith(b"\n") and _encode(header).startswith(first):
            self._file.truncate(0)
            self._append(header)
            return
        self._check(first, header)
        end = len(first)
        for number, line in enumerate(self._file, 2):
            if not line.endswith(b"\n"):
                break
            try:
                record = json.loads(line)
                self.batches[record["batch"]] = record["outcome"]
            except (ValueError, KeyError, TypeError):
                raise ValueError(
                    f"{self.path}, line {number} is damaged; delete that line to redo its batch"
                ) from None
            end += len(line)
        self._file.truncate(end)

    def _check(self, line: bytes, expected: dict[str, Any]) -> None:
        try:
            header = json.loads(line)
        except ValueError:
            header = None
        if not isinstance(header, dict) or header.get("format") != _FORMAT:
            raise ValueError(f"{self.path} is not a sweep's journal; name another file")
        if header.get("version") != VERSION:
            raise ValueError(
                f"{self.path} is a journal of version {header.get('version')}, and this hybd "
                f"reads version {VERSION}; upgrade hybd, or name another file"
            )
        if header.get("sweep") in self._outdated:
            raise ValueError(
                f"{self.path} is from an earlier hybd, whose numbers for this link have since been "
                "corrected; name another file, or delete it to start again"
            )
        if header != expected and header.get("sweep") not in self._earlier:
            raise ValueError(
                f"{self.path} is the journal of another sweep (its settings, swept values, "
                "files or code differ); name another file, or delete it to start again"
            )

    def _append(self, record: dict[str, Any]) -> None:
        self._file.write(_encode(record))
        self._file.flush()
        os.fsync(self._file.fileno())


def _encode(record: dict[str, Any]) -> bytes:
    return json.dumps(record, separators=(",", ":")).encode() + b"\n"
