from pathlib import Path

import pytest

from scheduler.domain.errors import InputError
from scheduler.domain.settings import Settings
from scheduler.formats.configuration import load_settings


def test_the_order_of_lookup(saved, monkeypatch):
    assert load_settings() == Settings()
    saved('retries = 3\r\nslot = "0,1 h"\r\n'.encode("utf-16"), "bisched.toml")
    assert (load_settings().retries, load_settings().slot) == (3, 360)
    monkeypatch.setenv("BISCHED_CONFIG", saved("retries = 4", "named.toml"))
    assert load_settings().retries == 4
    monkeypatch.setenv("BISCHED_DATABASE", "sqlite:///other.db")
    settings = load_settings(Path(saved('retries = 5\ndatabase = "sqlite:///x.db"', "given.toml")))
    assert (settings.retries, settings.database.get_secret_value()) == (5, "sqlite:///other.db")
    monkeypatch.setenv("BISCHED_CONFIG", "absent.toml")
    with pytest.raises(InputError, match=r"BISCHED_CONFIG names absent\.toml"):
        load_settings()


def test_paths_count_from_the_files_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", "/home/me")
    urls = {"data/p": f"{tmp_path}/data/p", "/srv/q": "/srv/q", "~/r": "/home/me/r", "sftp://h/x": "sftp://h/x"}
    tables = "".join(f'[processors.p{i}]\nurl = "{url}"\nidentity_file = "key"\n' for i, url in enumerate(urls))
    (tmp_path / "c.toml").write_text(f'database = "sqlite:///jobs.db"\n{tables}')
    settings = load_settings(tmp_path / "c.toml")
    assert settings.database.get_secret_value() == f"sqlite:///{tmp_path}/jobs.db"
    assert [processor.url.get_secret_value() for processor in settings.processors.values()] == list(urls.values())
    assert settings.processors["p0"].identity_file == tmp_path / "key"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("slot = 1\n\nretrys = 2\n", "line 3, retrys: there is no such setting; did you mean 'retries'?"),
        ('[processors.p]\nrate = 1\n[processors.q]\nrate = "x"\n', "line 4, processors.q.rate: 'x' is not a rate"),
        (
            '[processors.p]\npasword = "hunter2"\n',
            "line 2, processors.p.pasword: there is no such setting; did you mean 'pass",
        ),
        ('[processors.p]\npassword = ["hunter2"]\n', "line 2, processors.p.password: it should be a valid string"),
        ("[processors.p]\nretries = 1\n", "line 2, processors.p.retries: this setting belongs at the top"),
        (
            "slot = 1\nzzz = [\n  1,\n  2,\n]\n",
            "line 2, zzz: there is no such setting; remove it, or use one of database,",
        ),
        (
            '[[processors.p.maintenance]]\ncron = "* * * * *"\nduraton = 1\n',
            "line 3, processors.p.maintenance.duraton: there is no such setting; did you mean 'duration'?",
        ),
        ('algorithm = "best"', "line 1, algorithm: it should be 'auto', 'ptas' or 'greedy'"),
        ("slot = 1\ndatabase = postgresql://me:hunter2@db/x\n", "line 2: this is not valid TOML"),
        ("slot = “1s”", "replace the curly quotes"),
        ('[processors.p]\nurl = "C:\\data"', "single quotes"),
        ("slot = 1\nslot = 2\n", "line 2: this is not valid TOML (Cannot overwrite a value); it is set twice"),
    ],
)
def test_a_bad_setting_names_its_line_and_cure_but_no_password(saved, text, message):
    with pytest.raises(InputError) as caught:
        load_settings(Path(saved(text, "c.toml")))
    assert message in str(caught.value)
    assert "hunter2" not in str(caught.value)


def test_a_bare_database_path_counts_from_the_files_folder_unless_only_the_old_place_has_one(saved, tmp_path, caplog):
    (tmp_path / "etc").mkdir()
    file = Path(saved('database = "b.db"', "etc/c.toml"))

    def database():
        caplog.clear()
        return Path(load_settings(file).database.get_secret_value())

    assert (database(), caplog.text) == (tmp_path / "etc/b.db", "")
    saved("", "b.db")
    assert database() == tmp_path / "b.db"
    assert "found only from this folder" in caplog.text
    saved("", "etc/b.db")
    assert database() == tmp_path / "etc/b.db"
    assert f"not {tmp_path / 'b.db'}" in caplog.text


@pytest.mark.parametrize("database", ["postgresql://db/x", "host=db password=x", ":memory:", "/srv/b.db"])
def test_other_databases_stay_as_given(saved, database):
    assert load_settings(Path(saved(f'database = "{database}"', "c.toml"))).database.get_secret_value() == database
