"""A database with three campaigns that the first release stored, and the JSON that it gave for each."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from scheduler import Checkup, Scheduler, Settings
from tests.support.diagnostics import script

RELEASED = Path(__file__).with_name("released")


@pytest.fixture
def scheduler(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with closing(sqlite3.connect("bisched.db")) as connection:
        connection.executescript((RELEASED / "campaigns.sql").read_text())
    with Scheduler(Settings(), database=tmp_path / "bisched.db") as opened:
        yield opened


def test_they_read_as_they_did(scheduler):
    for name, then in json.loads((RELEASED / "diagnoses.json").read_text()).items():
        now = json.loads(json.dumps(scheduler.diagnosis(name).as_json()))
        assert {field: now[field] for field in then} == then


def test_the_open_one_is_resumed_under_the_rules_that_it_began_with(scheduler):
    Path("gate").touch()
    command = script('case "$1$2" in *n4*) test -e gate || sleep 600; exit 1;; esac')
    diagnosis = scheduler.diagnose(Checkup.of("n[1-8]", command=command))
    assert (diagnosis.campaign.id, diagnosis.campaign.state) == ("diag-3", "finished")
    assert (diagnosis.faulty_hosts, diagnosis.tests, diagnosis.retests) == ("n4", 12, 0)
