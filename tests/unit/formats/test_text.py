import gzip
import io

import pytest

from scheduler.domain.errors import InputError
from scheduler.formats.text import read_text

TEXT = "a,b\nZürich,São Paulo\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_encodings_and_line_ends(saved, caplog, encoding, line_end):
    assert read_text(saved(TEXT.replace("\n", line_end).encode(encoding))) == TEXT
    assert ("If 'Zürich' is wrong" in caplog.text) == (encoding == "cp1252")


@pytest.mark.parametrize(
    ("name", "encoding"), [("Москва", "cp1251"), ("Łódź", "cp1250"), ("北京", "gbk"), ("東京", "cp932")]
)
def test_another_code_page_is_not_guessed_and_the_cure_works(saved, monkeypatch, name, encoding):
    file = saved(f"a,b\n{name},q\n".encode(encoding))
    with pytest.raises(InputError, match=r"jobs.csv, line 2: .*BISCHED_ENCODING="):
        read_text(file)
    monkeypatch.setenv("BISCHED_ENCODING", encoding)
    assert read_text(file) == f"a,b\n{name},q\n"
    assert read_text(saved(TEXT)) == TEXT


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (TEXT.encode() + "Genève,q\n".encode("cp1252"), "line 3: the text is damaged or mixes encodings"),
        (TEXT.encode("utf-16")[:-1], "line 2: the text is damaged"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (b"id,a,b,duration\nt1,p\0,q,3\n", "line 2: it holds a NUL"),
        (gzip.compress(TEXT.encode(), mtime=0)[:-5], "gzip file is damaged"),
    ],
)
def test_damage_is_named(saved, data, message):
    with pytest.raises(InputError, match=message):
        read_text(saved(data))


def test_standard_input_may_be_gzipped(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(TEXT.encode("utf-16")))))
    assert read_text("-") == TEXT


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_size_limit_holds_after_unpacking(saved, pack):
    assert len(read_text(saved(pack(b"x" * 2**20)), limit=2**20)) == 2**20
    with pytest.raises(InputError, match="larger than the limit of 1 MiB"):
        read_text(saved(pack(b"x" * (2**20 + 1))), limit=2**20)


def test_a_path_that_is_no_file(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_text(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)
