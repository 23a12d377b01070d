import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from hybd.runtime import Frame, Tag
from hybd.runtime.stream.frames import Stamped
from hybd.runtime.transport import codec, wire

plain = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats(allow_nan=False)
    | st.complex_numbers(allow_nan=False)
    | st.text()
    | st.binary(),
    lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner),
    max_leaves=8,
)
samples = arrays(st.sampled_from(wire.DTYPES), array_shapes(min_dims=2, max_dims=2))


def parts(item, sequence=7):
    fields, tags, payload = wire.encode(item)
    return wire.header(sequence, fields, tags), bytes(payload)


@given(plain)
def test_plain_data_comes_back(value):
    assert codec.unpack(codec.pack(value)) == value


@given(arrays(st.sampled_from(["?", ">i2", "<f4", "<c16"]), array_shapes(min_dims=0, min_side=0)))
def test_arrays_come_back_aligned_and_read_only(array):
    (back,) = codec.unpack(codec.pack([array.T]))
    np.testing.assert_array_equal(back, array.T, strict=True)
    assert back.flags.aligned and not back.flags.writeable


@pytest.mark.parametrize("value", [object(), print, np.array([None]), np.array(["text"]), {1}])
def test_only_data_is_packed(value):
    with pytest.raises(TypeError, match="not plain data"):
        codec.pack(value)


def test_an_array_of_objects_is_never_built():
    with pytest.raises(ValueError, match="not a numeric type"):
        codec.unpack(codec.pack(np.zeros(2)).replace(b"<f8", b"|O8"))


@given(samples, st.integers(0, 2**40), st.integers(0, 9), plain)
def test_a_frame_comes_back(data, offset, epoch, value):
    tags = (Tag(offset + len(data) - 1, "key", value),)
    sequence, frame = wire.decode(*parts(Frame(data, epoch, 2, offset, tags)))
    assert (sequence, frame.epoch, frame.step, frame.offset) == (7, epoch, 2, offset)
    assert frame.tags == tags
    np.testing.assert_array_equal(frame.data, data, strict=True)


def test_version_1_has_the_documented_layout():
    head, payload = parts(Frame(np.array([[1j]], np.complex64), 2, 3, 4), sequence=1)
    assert head.hex(" ", -4) == (
        "48594244 01000000 01000000 00000000 02000000 00000000 03000000 "
        "04000000 00000000 01000000 01000000"
    )
    assert payload.hex() == "000000000000803f"


ITEMS = [
    Frame(np.ones((3, 2), np.complex64), tags=(Tag(1, "key", {"a": np.ones(2)}),)),
    Stamped({"matrix": np.ones((2, 2)), "gain": 1j}),
]


@settings(max_examples=600)
@given(
    st.sampled_from(ITEMS),
    st.lists(st.tuples(st.integers(0, 1), st.integers(0, 200), st.binary(max_size=2)), max_size=3),
)
def test_a_damaged_frame_is_read_consistently_or_refused(item, damage):
    both = [bytearray(part) for part in parts(item)]
    for part, place, new in damage:
        place %= len(both[part])
        both[part][place : place + 1] = new
    try:
        _, decoded = wire.decode(*map(bytes, both))
    except wire.WireError:
        return
    if isinstance(decoded, Frame):
        assert decoded.data.tobytes() == both[1]
        assert all(0 <= tag.offset - decoded.offset < len(decoded.data) for tag in decoded.tags)


@given(st.binary(max_size=80), st.binary(max_size=80))
def test_random_bytes_are_refused(head, payload):
    with pytest.raises(wire.WireError):
        wire.decode(head, payload)


@pytest.mark.parametrize(
    ("version", "kind", "code", "shape", "message"),
    [
        (2, 0, 0, (1, 1), "format version 2"),
        (1, 9, 0, (1, 1), "unknown kind 9"),
        (1, 0, 99, (1, 1), "unknown sample type"),
        (1, 0, 0, (2, 1), "but 8 bytes follow"),
        (1, 0, 0, (2**31, 2**31), "over the limit of 256 MiB"),
    ],
)
def test_a_refusal_names_its_cause(version, kind, code, shape, message):
    with pytest.raises(wire.WireError, match=message):
        wire.decode(wire.HEADER.pack(b"HYBD", version, kind, code, 0, 0, 0, 0, *shape), bytes(8))


def test_an_oversized_frame_is_not_sent():
    with pytest.raises(wire.WireError, match="over the limit"):
        wire.encode(Frame(np.broadcast_to(np.uint8(0), (2**20, 257))))
