import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hybd.formats.gnuradio import header, pmt
from hybd.runtime import Tag

scalars = (
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats(allow_nan=False)
    | st.complex_numbers(allow_nan=False)
    | st.text()
)
values = st.recursive(
    scalars,
    lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner, min_size=1),
    max_leaves=8,
)
tag_lists = st.lists(st.builds(Tag, st.integers(0, 2**64 - 1), st.text(), values), max_size=3)


def read(text):
    reader = pmt.Reader(bytes.fromhex(text))
    value = reader.value()
    assert not reader.rest
    return value


# The bytes are what GNU Radio 3.10.5's pmt.serialize_str gives.
@pytest.mark.parametrize(
    ("value", "text"),
    [
        (True, "00"),
        (None, "06"),
        ("aé", "02000361c3a9"),
        (-5, "03fffffffb"),
        (2**40, "0d0000010000000000"),
        (1 + 2j, "053ff00000000000004000000000000000"),
        ([], "0800000000"),
        ([1, 2.0], "0c000000020300000001044000000000000000"),
        ({"a": 1, "b": 2}, "0907020001620300000002090702000161030000000106"),
        (np.array([1 + 2j], np.complex64), "0a0a0000000101003f80000040000000"),
    ],
)
def test_values_have_gnuradios_bytes(value, text):
    assert pmt.serialize(value).hex() == text
    assert repr(read(text)) == repr(value)


def test_pairs_lists_and_vectors_become_lists():
    assert read("070001") == read("0700070106") == read("08000000020001") == [True, False]
    assert read("0700" * 5000 + "06") == [True] * 5000


@given(st.integers(0, 2**64 - 1), tag_lists, st.binary())
def test_a_header_reads_back(offset, tags, samples):
    assert header.unpack(header.pack(offset, tags) + samples) == (offset, tags, samples)


@given(tag_lists, st.data())
def test_a_cut_header_is_refused(tags, data):
    packed = header.pack(0, tags)
    assert not header.is_present(packed[: data.draw(st.integers(0, len(packed) - 1))])


@given(st.lists(st.integers(0, 14), max_size=60).map(bytes))
def test_any_bytes_give_a_value_or_a_value_error(data):
    reader = pmt.Reader(data)
    with contextlib.suppress(ValueError):
        reader.value()
        assert len(reader.rest) < len(data)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0c00000001" * 2000, "nested"),
        ("08ffffffff00", "ends in the middle"),
        ("0a0bffffffff0100", "ends in the middle"),
        ("0a0c000000000100", "type of uniform vector"),
        ("090006", "other than pairs"),
        ("3b", "not a type"),
    ],
)
def test_malformed_values_are_named(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_a_newer_header_and_a_value_without_a_pmt_are_named():
    with pytest.raises(ValueError, match="version 2"):
        header.unpack(b"\xf0\x5f\x02" + bytes(16))
    for value in "x" * 1025, {"é" * 513: 1}, 2**64, np.zeros(2, np.float16):
        with pytest.raises(ValueError, match="the tag 'big' cannot go to GNU Radio"):
            header.pack(0, [Tag(0, "big", value)])
