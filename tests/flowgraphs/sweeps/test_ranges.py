import pytest
from hypothesis import given
from hypothesis import strategies as st

from hybd.flowgraphs.sweeps.ranges import parse_values


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("-40:0:20", [-40, -20, 0]),
        ("0:0.3:0.1", [0.0, 0.1, 0.2, 0.3]),
        ("4:1:-2", [4, 2]),
        ("1:3", [1, 2, 3]),
        ("5:5:1", [5]),
        ("1:2, 8", [1, 2, 8]),
        ("hybd, limited-feedback", ["hybd", "limited-feedback"]),
        ("16qam,qpsk", ["16qam", "qpsk"]),
        ("64,[8, 8]", [64, [8, 8]]),
        ('"a,b.npy",emulated:lab', ["a,b.npy", "emulated:lab"]),
    ],
)
def test_values_and_their_types(text, values):
    assert repr(parse_values("key", text)) == repr(values)


@given(st.integers(-500, 500), st.integers(1, 40), st.integers(1, 99))
def test_a_decimal_range_ends_on_its_stop(start, steps, step):
    stop = start + steps * step
    values = parse_values("key", f"{start / 100}:{stop / 100}:{step / 100}")
    assert values == [hundredths / 100 for hundredths in range(start, stop + 1, step)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0:10:0", "never gets"),
        ("0:-10:5", "never gets"),
        ("-40:5:0", "start:stop:step"),
        ("0:5:30", "written 0:30:5"),
        ("0:1e9:1", "10,000 points"),
        ("0:1e999999999:1", "not a range"),
        ("1:2:3:4", "not a range"),
        ("1::2", "not a range"),
        ("a,,b", "empty value"),
    ],
)
def test_bad_ranges(text, message):
    with pytest.raises(ValueError, match=f"key=.*{message}"):
        parse_values("key", text)
