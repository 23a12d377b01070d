import pytest

from hybd.formats import text
from hybd.mimo.files import read_text, read_toml

TOML = '# café\n[link]\nusers = 8\nscheme = "bd"\n'


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_every_unicode_encoding_gives_the_same_text(tmp_path, encoding, ending):
    path = tmp_path / "link.toml"
    path.write_bytes(TOML.replace("\n", ending).encode(encoding))
    assert read_text(path) == TOML
    assert read_toml(path) == {"link": {"users": 8, "scheme": "bd"}}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"a = 1\n# caf\xe9\n", "line 2: byte 0xe9 is not UTF-8"),
        (b"a = 1\0\0\0\0\1 and more of it", "not a text file"),
        (b'file = "C:\\Users\\H.mat"\n', "single quotes"),
        ("model = “mmwave”\n".encode(), "straight quotes"),
        (b"a = 1\nsnr_db = 2,5\n", "line 2.*with a point"),
        (b"model = mmwave\n", "needs quotes"),
        (b"a = " + b"[" * 5000, "nested too deeply"),
    ],
    ids=range(7),
)
def test_bad_toml_names_the_cause(tmp_path, content, message):
    (tmp_path / "link.toml").write_bytes(content)
    with pytest.raises(ValueError, match=f"link.toml.*{message}"):
        read_toml(tmp_path / "link.toml")


def test_text_has_a_size_limit(tmp_path):
    with open(tmp_path / "big.txt", "wb") as file:
        file.truncate(text.MAX_TEXT_BYTES + 1)
    with pytest.raises(ValueError, match="at most 64 MiB"):
        read_text(tmp_path / "big.txt")
