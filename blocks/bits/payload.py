"""Reading the file that a link sends, and writing the copy that arrives."""

import os
from bisect import bisect_left
from collections.abc import Callable
from pathlib import Path

from ...formats.outputs import Output, check_output

Warn = Callable[[str], None]


class PayloadReader:
    """A file to send, which is read piece by piece and may be larger than the memory.

    Attributes:
        size: Its bytes when it was opened. What is appended later is not sent.
    """

    @staticmethod
    def check(path: Path) -> None:
        """Raise a ValueError or an OSError if the file cannot be sent."""
        if path.exists() and not path.is_file():
            raise ValueError(f"{path} must be a plain file, since a payload's size is sent first")
        path.open("rb").close()
        if not path.stat().st_size:
            raise ValueError(f"{path} is empty, so there is nothing to send")

    def __init__(self, path: Path, warn: Warn) -> None:
        self.check(path)
        self._path, self._warn, self._file = path, warn, path.open("rb")
        status = os.fstat(self._file.fileno())
        self.size, self._modified = status.st_size, status.st_mtime_ns

    def read(self, offset: int, count: int) -> bytes:
        """That many bytes from ``offset`` on, or as many as there are up to ``size``."""
        count = max(0, min(count, self.size - offset))
        self._file.seek(offset)
        data = self._file.read(count)
        status = os.fstat(self._file.fileno())
        if len(data) < count or status.st_size < self.size:
            raise OSError(
                f"{self._path} shrank from {self.size:,} to {status.st_size:,} bytes while it was "
                "being sent; send a copy that no other program writes"
            )
        if count and status.st_mtime_ns != self._modified:
            self._warn(f"{self._path} changed while it was being sent, so old and new may be mixed")
        return data

    def close(self) -> None:
        self._file.close()


class PayloadWriter:
    """Keeps track of the bytes that have arrived, and writes them to ``path`` if there is one.

    The file gets its name in :meth:`finish`, and only if the whole payload was sent.

    Attributes:
        size: The payload's bytes, which its sender tells. It is None until then.
    """

    @staticmethod
    def check(path: Path, force: bool, in_order: bool = True) -> None:
        """Raise a ValueError if the file cannot be written. A pipe needs the bytes ``in_order``."""
        if path.is_fifo() and not in_order:
            raise ValueError(f"{path} must be a plain file: blocks arrive out of order")
        check_output(path, force)

    def __init__(self, path: Path | None, force: bool, warn: Warn) -> None:
        self.size: int | None = None
        self._path, self._warn, self._position = path, warn, 0
        # The sorted ends of the ranges that have arrived, with neighbours joined.
        self._ends: list[int] = []
        self._output = Output(path, replace=force) if path else None

    def write(self, offset: int, data: bytes) -> None:
        """Put bytes in their place. Any that lie beyond ``size`` are padding, and are dropped."""
        if not (data := data[: max(0, (self.size or 0) - offset)]):
            return
        for end in offset, offset + len(data):
            at = bisect_left(self._ends, end)
            if self._ends[at : at + 1] == [end]:
                del self._ends[at]
            else:
                self._ends.insert(at, end)
        self._store(offset, data)

    def append(self, data: bytes) -> None:
        """Put bytes after the last that were written."""
        self.write(self._position, data)

    def gaps(self) -> list[list[int]]:
        """The ranges of bytes that have not arrived, each as ``[start, stop]``."""
        ends = [0, *self._ends, self.size or 0]
        return [ends[at : at + 2] for at in range(0, len(ends), 2) if ends[at] < ends[at + 1]]

    def finish(self, stopped: bool, all_sent: bool = False) -> None:
        """Give the file its name, or warn that it is not whole.

        An earlier file of that name would pass for this run's. So that is an error, unless the
        user has ``stopped`` the run.
        With ``all_sent``, any gaps are bytes that the link sent and lost, and zeros fill them.
        """
        gaps = self.gaps()
        if self.size is None:
            reason = "no payload arrived; the source needs a file, and its tags must get here"
        elif gaps and not all_sent:
            arrived = self.size - sum(stop - start for start, stop in gaps)
            reason = f"the run ended when {arrived:,} of {self.size:,} bytes had arrived"
        else:
            if gaps and gaps[-1][1] == self.size:
                self._store(self.size - 1, b"\0")
            if self._output:
                self._output.keep()
            return
        if self._path and self._path.is_file() and not stopped:
            raise OSError(f"{self._path} is still the earlier file: {reason}")
        if self._path:
            is_pipe = self._path.exists() and not self._path.is_file()
            self._warn(f"{self._path} {'is not whole' if is_pipe else 'was not written'}: {reason}")

    def close(self) -> None:
        if self._output:
            self._output.close()

    def _store(self, offset: int, data: bytes) -> None:
        if self._output:
            try:
                if offset != self._position:
                    self._output.file.seek(offset)
                self._output.file.write(data)
            except OSError as error:
                raise OSError(error.errno, error.strerror or str(error), str(self._path)) from None
        self._position = offset + len(data)
