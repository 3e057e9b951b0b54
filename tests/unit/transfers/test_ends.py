import pytest

from scheduler.domain.ends import parse_end
from scheduler.domain.errors import InputError
from scheduler.domain.settings import Settings


@pytest.mark.parametrize(
    ("text", "end"),
    [
        ("alpha:", ("alpha", "")),
        ("rack/1:a:b", ("rack/1", "a:b")),
        ("me@nas:~/x", ("me@nas", "~/x")),
        ("me@[::1]:/x", ("me@[::1]", "/x")),
        ("data", ("file:///", "{}/data")),
        ("./10:30/", ("file:///", "{}/10:30/")),
        (".", ("file:///", "{}/")),
        ("~/a:b", ("file:///", "{}/a:b")),
        ("file:///a%20b", ("file:///", "/a b")),
        ("sftp://me@Nas:2222/a@b", ("ssh://me@Nas:2222/", "/a@b")),
        ("ssh://nas/~/x", ("ssh://nas/", "~/x")),
        ("s3://bucket", ("s3://bucket/", "")),
        ("S3://bucket/a%20b?c:d@e", ("s3://bucket/", "a%20b?c:d@e")),
    ],
)
def test_an_end_is_read(text, end, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    assert parse_end(text) == (end[0], end[1].format(tmp_path.resolve()))


@pytest.mark.parametrize(
    "text",
    [
        *("", ":x", "s3:///x", "file://host/x", "ssh://-oProxyCommand=x/", "ssh://nas:99999/", "zip::s3://k:s3cr3t@b/"),
        *("sftp://me:s3cr3t@nas/x", "sftp://me:s3cr3t/x@nas/", "https://s3cr3t@host/x", "https://host/x?key=s3cr3t"),
    ],
)
def test_a_bad_end_is_refused_and_no_secret_is_repeated(text):
    with pytest.raises(InputError) as refusal:
        parse_end(text)
    assert "s3cr3t" not in str(refusal.value)


def test_only_a_name_that_is_a_root_has_a_url_and_is_duplex():
    names = ["ssh://me@nas/", "s3://bucket/", "file:///", "me@nas", "nas", "tcp://node:8786"]
    assert [(bool(each.url), each.duplex) for each in map(Settings().processor, names)] == [
        *[(True, True)] * 3,
        *[(False, False)] * 3,
    ]
