"""The frame format: a header part and a payload part, in one ZMQ message.

The header is ``HEADER``, followed by the frame's tags if it has any, and by a batch's cuts. The
payload is the samples, little-endian and vector by vector, or a packed message. The layout is in
docs/architecture.md.
"""

import struct
from contextlib import suppress
from operator import lt
from typing import Any, NamedTuple

import numpy as np

from ..stream.frames import (
    DTYPES,
    Batch,
    Cuts,
    Frame,
    Idle,
    Item,
    Signal,
    Stamp,
    Stamped,
    Tag,
    Tuning,
)
from . import codec

MAGIC = b"HYBD"
VERSION = 1
MAX_BYTES = 256 * 2**20
# magic, version, kind, sample type, sequence number, epoch, step, offset, vectors, width
HEADER = struct.Struct("<4sBBBxQQiQII")

_DTYPE_CODES = {dtype: code for code, dtype in enumerate(DTYPES)}
_FRAME, _MESSAGE, _BATCH, _TUNING, _FRAMES, _IDLE = 0, 1, 4, 5, 6, 7


class WireError(ValueError):
    """A frame is malformed, too large, or of another version."""


class _Unpacked(NamedTuple):
    """Messages that hold only arrays, as read-only views."""

    messages: list[dict[str, Any]]
    nbytes: int

    @classmethod
    def of(cls, messages: list[Any]) -> "_Unpacked | None":
        views, size = [], 0
        for message in messages:
            if type(message) is not dict:
                return None
            views.append(dict(message))
            for key, value in message.items():
                if type(value) is np.ndarray:
                    views[-1][key] = view = (
                        value.view() if value.flags.c_contiguous else value.copy()
                    )
                    view.setflags(write=False)
                    size += view.nbytes
                elif value is not None:
                    return None
        return cls(views, size)


def encode(item: Item, nearby: bool = False) -> tuple[tuple[int, ...], bytes, Any]:
    """The fields, tags and payload of an item: all that its edges have in common.

    If all its receivers are ``nearby``, in this process, a batch of arrays is not packed.
    """
    if isinstance(item, Frame):
        data = item.data
        _check_size(data.nbytes)
        fields = (_DTYPE_CODES[data.dtype], item.epoch, item.step, item.offset, *data.shape)
        if item.cuts:
            return (_FRAMES, *fields), _pack([item.tags, *item.cuts]), data
        return (_FRAME, *fields), _pack(item.tags) if item.tags else b"", data
    if isinstance(item, Stamped):
        return (_MESSAGE, 0, item.epoch, item.step, 0, 0, 0), b"", _pack(item.message)
    if isinstance(item, Batch):
        payload = (nearby and _Unpacked.of(item.messages)) or _pack(item.messages)
        return (_BATCH, 0, item.epoch, 0, 0, 0, 0), b"", payload
    if isinstance(item, Idle):
        return (_IDLE, 0, item.epoch, 0, 0, 0, 0), b"", b""
    if isinstance(item, Tuning):
        return (_TUNING, 0, 0, 0, 0, 0, 0), b"", _pack(item)
    return (item, 0, 0, 0, 0, 0, 0), b"", b""


def header(sequence: int, fields: tuple[int, ...], tags: bytes) -> bytes:
    """The header part for one edge, which numbers what it carries."""
    return HEADER.pack(MAGIC, VERSION, fields[0], fields[1], sequence, *fields[2:]) + tags


def decode(head: bytes, payload: Any) -> tuple[int, Item]:
    """The sequence number and the item. A frame's samples stay in ``payload``, uncopied."""
    if len(head) < HEADER.size or not head.startswith(MAGIC):
        raise WireError("this is not a hybd frame")
    _, version, kind, code, sequence, epoch, step, offset, vectors, width = HEADER.unpack_from(head)
    if version != VERSION:
        raise WireError(f"the frame has format version {version}, but this hybd reads {VERSION}")
    if kind in (_FRAME, _FRAMES):
        if code >= len(DTYPES):
            raise WireError(f"the frame has the unknown sample type {code}")
        dtype = DTYPES[code]
        size = vectors * width * dtype.itemsize
        _check_size(size)
        payload = memoryview(payload).toreadonly()  # so that no block can thaw the array
        if size != payload.nbytes or not size:
            raise WireError(
                f"the header says {vectors} × {width} of {dtype}, but {payload.nbytes} bytes follow"
            )
        data = np.frombuffer(payload, dtype)
        if not data.flags.aligned:  # ZMQ leaves small messages where they lie in its read buffer
            data = np.frombuffer(bytes(payload), dtype)
        data = data.reshape(vectors, width)
        if kind == _FRAME and len(head) == HEADER.size:
            return sequence, Frame(data, epoch, step, offset)
        rows, cuts = _unpack(head[HEADER.size :], "tags"), None
        if kind == _FRAMES:
            rows, cuts = _cuts(rows, Stamp(0, epoch, step), vectors)
        return sequence, Frame(data, epoch, step, offset, _tags(rows, offset, vectors), cuts=cuts)
    if kind == _IDLE:
        return sequence, Idle(epoch)
    if kind == _MESSAGE:
        return sequence, Stamped(_unpack(memoryview(payload), "message"), epoch, step)
    if kind == _BATCH and type(payload) is _Unpacked:
        return sequence, Batch([dict(message) for message in payload.messages], epoch)
    if kind == _BATCH:
        if not (isinstance(messages := _unpack(memoryview(payload), "batch"), list) and messages):
            raise WireError("a batch is a list of messages")
        return sequence, Batch(messages, epoch)
    if kind == _TUNING:
        match _unpack(memoryview(payload), "tuning"):
            case [float() | None as sample_rate, float() | None as carrier]:
                return sequence, Tuning(sample_rate, carrier)
        raise WireError("a tuning is a sample rate and a carrier")
    if kind in (Signal.HELLO, Signal.END):
        return sequence, Signal(kind)
    raise WireError(f"the frame is of the unknown kind {kind}")


def _cuts(trailer: Any, first: Stamp, vectors: int) -> tuple[Any, Cuts]:
    """A batch's rows of tags, and its cuts."""
    with suppress(TypeError, ValueError, IndexError):
        tags, ends, rows = trailer
        stamps = [Stamp(*row) for row in rows]
        starts, epochs, steps = zip(*stamps, strict=True)
        if (
            set(map(type, [*ends, *starts, *epochs, *steps])) == {int}
            and (stamps[0], ends[-1]) == (first, vectors)
            and len(ends) > 1
            and all(map(lt, [0, *ends], ends))
            and all(map(lt, starts, starts[1:]))
            and set(starts[1:]) <= set(ends[:-1])
            and min(epochs) >= 0
        ):
            return tags, Cuts(ends, stamps)
    raise WireError("the cuts of a batch do not divide its vectors into frames")


def _tags(rows: Any, first: int, vectors: int) -> tuple[Tag, ...]:
    if isinstance(rows, list):
        tags = tuple(Tag(*row) for row in rows if isinstance(row, list) and len(row) == 3)
        if len(tags) == len(rows) and all(
            type(offset) is int and first <= offset < first + vectors and isinstance(key, str)
            for offset, key, _ in tags
        ):
            return tuple(sorted(tags, key=lambda tag: tag.offset))
    raise WireError("the tags are not (offset, key, value) on the frame's own vectors")


def _pack(value: Any) -> bytes:
    _check_size(len(packed := codec.pack(value)))
    return packed


def _unpack(packed: bytes | memoryview, what: str) -> Any:
    _check_size(len(packed))
    try:
        return codec.unpack(packed)
    except ValueError as error:
        raise WireError(f"the {what} cannot be read: {error}") from None


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise WireError(f"a frame of {size:,} bytes is over the limit of {MAX_BYTES >> 20} MiB")
