"""Plain data and NumPy arrays as bytes, in MessagePack. Decoding never runs code."""

import math
import struct
from pathlib import PurePath
from typing import Any

import msgpack
import numpy as np

_ARRAY, _COMPLEX = 1, 2
_NUMERIC_KINDS = "biufc"
_PAIR = struct.Struct("<dd")
_LENGTH = struct.Struct("<H")


def pack(value: Any) -> bytes:
    """Encode None, numbers, text, bytes, numeric arrays, and lists and dicts of these.

    Tuples come back as lists and paths as text. Anything else raises TypeError.
    """
    packed: bytes = msgpack.packb(value, default=_encode)
    return packed


def unpack(packed: bytes | memoryview) -> Any:
    """Decode what :func:`pack` made. Arrays are read-only. Anything else raises ValueError."""
    try:
        return msgpack.unpackb(packed, ext_hook=_decode, strict_map_key=False)
    except (ValueError, TypeError, OverflowError, struct.error, msgpack.UnpackException) as error:
        raise ValueError(f"malformed data ({str(error) or type(error).__name__})") from None


def _encode(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype.kind in _NUMERIC_KINDS:
        layout = msgpack.packb([value.dtype.str, value.shape])
        # Padding aligns the elements, so that the decoder can use them where they lie.
        layout += bytes(-(_LENGTH.size + len(layout)) % 16)
        elements = np.ascontiguousarray(value).reshape(-1).view(np.uint8).data
        return msgpack.ExtType(_ARRAY, b"".join((_LENGTH.pack(len(layout)), layout, elements)))
    if isinstance(value, complex):
        return msgpack.ExtType(_COMPLEX, _PAIR.pack(value.real, value.imag))
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, PurePath):
        return str(value)
    if hasattr(value, "model_dump"):
        return value.model_dump()
    raise TypeError(f"{type(value).__name__} is not plain data or a numeric array")


def _decode(code: int, data: bytes) -> Any:
    if code == _COMPLEX:
        return complex(*_PAIR.unpack(data))
    if code != _ARRAY:
        raise ValueError(f"unknown extension type {code}")
    start = _LENGTH.size + _LENGTH.unpack_from(data)[0]
    try:
        name, shape = msgpack.unpackb(data[_LENGTH.size : start])
    except msgpack.ExtraData as padded:
        name, shape = padded.unpacked
    if not (isinstance(name, str) and name[1:2] in tuple(_NUMERIC_KINDS) and name[2:].isdigit()):
        raise ValueError(f"{name!r} is not a numeric type")
    if name[0] not in "<>|" or not all(type(size) is int and size >= 0 for size in shape):
        raise ValueError(f"{name!r} and {shape!r} do not describe an array")
    if math.prod(shape) * np.dtype(name).itemsize != len(data) - start:
        raise ValueError(f"an array of shape {shape} does not fill its bytes")
    return np.frombuffer(data, name, offset=start).reshape(shape)
