import json

import pytest

from scheduler.domain.errors import MissingExtraError, needs_extra

GIT = {"vcs_info": {"vcs": "git", "commit_id": "abc"}}


@pytest.mark.parametrize(
    ("origin", "command"),
    [
        (None, "pip install '.[ssh]'"),
        ({"url": "file:///src/my%20clone", "dir_info": {}}, "pip install '/src/my clone[ssh]'"),
        ({"url": "file:///src/clone", "dir_info": {"editable": True}}, "pip install -e '/src/clone[ssh]'"),
        ({"url": "https://me:secret@example.org/b.git", **GIT}, "[ssh] @ git+https://example.org/b.git@abc'"),
        ({"url": "https://secret@example.org/b.git", **GIT}, "[ssh] @ git+https://example.org/b.git@abc'"),
        ({"url": "ssh://git@example.org/b.git", **GIT}, "[ssh] @ git+ssh://git@example.org/b.git@abc'"),
        ({"url": "https://example.org/b.zip?key=secret", "archive_info": {}}, "[ssh] @ https://example.org/b.zip'"),
    ],
)
def test_a_missing_extra_is_installed_from_where_bisched_came(origin, command, tmp_path, monkeypatch):
    (installed := tmp_path / "biprocessor_scheduler-1.dist-info").mkdir()
    (installed / "METADATA").write_text("Name: biprocessor-scheduler\nVersion: 1\n")
    if origin:
        (installed / "direct_url.json").write_text(json.dumps(origin))
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(MissingExtraError) as caught, needs_extra("ssh", "SFTP"):
        raise ImportError
    assert str(caught.value).endswith(command)
    assert "secret" not in str(caught.value)
