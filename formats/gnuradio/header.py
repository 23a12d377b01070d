"""The header that gr-zeromq puts before the samples of a message when "Pass Tags" is on."""

import struct
from collections.abc import Sequence
from typing import Any

from . import pmt

MAGIC = b"\xf0\x5f"
VERSION = 1
# After the magic: the version, the position of the first item, and the number of tags. GNU Radio
# writes these in its processor's byte order, which is little-endian wherever hybd runs.
_FIELDS = "<BQQ"

Tag = tuple[int, str, Any]
"""The position of an item in its stream, a key and a value."""


def pack(offset: int, tags: Sequence[Tag]) -> bytes:
    """The header of a message whose first item is at ``offset``."""
    parts = [MAGIC, struct.pack(_FIELDS, VERSION, offset, len(tags))]
    for position, key, value in tags:
        parts += struct.pack("<Q", position), serialize_tag(key, value), pmt.serialize(False)
    return b"".join(parts)


def serialize_tag(key: str, value: Any) -> bytes:
    """The key and the value as PMTs, or a ValueError that names the tag."""
    try:
        return pmt.serialize(key) + pmt.serialize(value)
    except ValueError as error:
        raise ValueError(f"the tag {key!r:.60} cannot go to GNU Radio: {error}") from None


def unpack(message: bytes | memoryview) -> tuple[int, list[Tag], memoryview]:
    """The position of the first item, the tags and the samples of a message with the magic."""
    reader = pmt.Reader(message[len(MAGIC) :])
    version, offset, count = reader.fields(_FIELDS)
    if version != VERSION:
        raise ValueError(f"it has version {version}, and only version {VERSION} is known")
    tags = []
    for _ in range(count):
        (position,), key, value = reader.fields("<Q"), reader.value(), reader.value()
        reader.value()  # The name of the block that made the tag, which hybd's tags do not have.
        tags.append((position, str(key), value))
    return offset, tags, reader.rest


def is_present(message: bytes | memoryview) -> bool:
    """Whether a message starts with a whole, well-formed header."""
    try:
        unpack(message)
    except ValueError:
        return False
    return message[: len(MAGIC)] == MAGIC
