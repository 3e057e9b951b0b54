"""Campaigns on a real database, with real commands."""

import time
from contextlib import closing
from datetime import UTC, datetime
from itertools import combinations

import pytest
from sqlalchemy import update

from scheduler import Checkup, InputError, Job, Scheduler, Settings
from scheduler.domain.backlog import Absence
from scheduler.store.database import Database
from scheduler.store.processors import save_away
from scheduler.store.tables import jobs
from scheduler.work.diagnostics.campaigns import on_tick
from scheduler.work.diagnostics.kind import PairTests
from tests.support.clusters import conduct
from tests.support.command import until
from tests.support.diagnostics import failing, planted, script


@pytest.fixture
def url(tmp_path):
    return f"sqlite:///{tmp_path / 'bisched.db'}"


@pytest.fixture
def scheduler(url, threads):
    with Scheduler(Settings(retries=1, backoff=0), database=url) as opened:
        yield opened
        opened.stop()


@pytest.fixture
def held(scheduler, threads, tmp_path):
    """A campaign under way. n1 and n2 are faulty, and the tests of n1 wait until `held.release()`."""
    gate, log = tmp_path / "gate", tmp_path / "log"
    wait = f'case "$1 $2" in *n1*) until test -e {gate}; do sleep 0.02; done;; esac; echo "$1 $2" >> {log}'

    class Held:
        checkup = Checkup.of("n[1-6]", pairs="all", retests=0, command=failing("n1", "n2", first=wait))
        running = threads.submit(scheduler.diagnose, checkup)
        release = gate.touch

        def ended():
            return sorted(tuple(sorted(line.split())) for line in log.read_text().splitlines())

    with Scheduler(scheduler.settings) as watcher:
        until(lambda: len(watcher.jobs(states=["done"])) == 6 and watcher.jobs(states=["running"]))
    yield Held
    gate.touch()


def begin(database, checkup):
    with database.write() as transaction:
        return on_tick("every-1", checkup.spec(), datetime.now(UTC), Settings())(transaction)


def test_follow_ups_are_run_and_the_verdict_is_kept(database_url):
    checkup = Checkup.of("n[1-8]", faults=1, command=failing("n1", "n2"))
    with Scheduler(Settings(), database=database_url) as scheduler:
        scheduler.add([Job(id="other", a="n3", b="n4", duration=1, command="true")])
        diagnosis = scheduler.diagnose(checkup)
        assert (diagnosis.faulty_hosts, diagnosis.having("unknown")) == ("n[1-2]", [])
        assert len(checkup.first_pairs()) < diagnosis.tests + diagnosis.retests == diagnosis.campaign.tests
        assert [job.id for job in scheduler.jobs(states=["pending", "failed"])] == ["other"]
        assert scheduler.diagnosis("diag-1") == diagnosis
        assert scheduler.diagnose(checkup).campaign.id == "diag-2"
        assert [campaign.verdict for campaign in scheduler.campaigns()] == ["6 healthy, 2 faulty"] * 2
        with pytest.raises(InputError, match="no campaign 'diag-3'"):
            scheduler.diagnosis("diag-3")


def test_other_pairs_go_on_while_one_test_hangs_and_an_interrupted_campaign_resumes(scheduler, held):
    scheduler.stop()
    stopped = held.running.result()
    assert (stopped.campaign.state, stopped.tests, stopped.hosts["n1"]) == ("open", 6, "unknown")
    assert scheduler.prune(0).jobs == 0, "the tests of an open campaign are its evidence"
    held.release()
    resumed = scheduler.diagnose(held.checkup)
    assert (resumed.campaign.id, resumed.faulty_hosts) == ("diag-1", "n[1-2]")
    assert held.ended() == list(combinations(held.checkup.hosts, 2))


def test_a_second_diagnose_waits_for_the_first_and_shares_its_verdict(scheduler, held, threads, caplog):
    caplog.set_level("INFO", "scheduler")
    with Scheduler(scheduler.settings) as other:
        second = threads.submit(other.diagnose, held.checkup)
        until(lambda: "Standing by" in caplog.text)
        held.release()
        assert second.result() == held.running.result()
    assert len(held.ended()) == 15


def test_abandoning_stops_the_tests_and_guesses_nothing(scheduler, held):
    abandoned = scheduler.abandon("last")
    assert (abandoned.campaign.state, abandoned.hosts["n1"]) == ("abandoned", "unknown")
    assert held.running.result() == abandoned
    assert scheduler.jobs(states=["pending", "running"]) == []


def test_cancelling_every_test_ends_the_campaign(scheduler, held):
    scheduler.cancel(*(job.id for job in scheduler.jobs(states=["pending", "running"])))
    diagnosis = held.running.result()
    assert (diagnosis.campaign.state, diagnosis.campaign.tests) == ("finished", 15)
    assert diagnosis.evidence["n1"] == "5 tests cancelled"


def test_a_drained_host_is_unknown_and_holds_nothing_up(scheduler):
    checkup = Checkup.of("n[1-6]", command="true")
    assert scheduler.diagnose(checkup).is_clean
    scheduler.drain("n4")
    diagnosis = scheduler.diagnose(checkup)
    assert (diagnosis.campaign.state, diagnosis.having("unknown")) == ("finished", ["n4"])
    assert diagnosis.evidence["n4"] == "3 tests cancelled (drained)"
    assert scheduler.jobs(states=["pending"]) == []


def test_a_program_that_cannot_start_leaves_every_host_unknown(scheduler):
    diagnosis = scheduler.diagnose(Checkup.of("n[1-4]", command="no-such-program {a} {b}"))
    assert (set(diagnosis.hosts.values()), diagnosis.tests, diagnosis.faulty_links) == ({"unknown"}, 0, [])
    assert "cannot start 'no-such-program'" in diagnosis.evidence["n1"]
    scheduler.prune(0)
    assert (scheduler.campaigns(), scheduler.jobs()) == ([], [])


def test_a_tick_adds_nothing_to_an_open_campaign_and_any_dispatcher_closes_it(scheduler, url):
    database, checkup = Database(url), Checkup.of("n[1-8]", faults=1, command=failing("n3"))
    assert begin(database, checkup).campaign == "diag-1"
    assert begin(database, checkup).left_out == "skips its ticks while diag-1 is still open"
    PairTests().follow_up(database, Settings())
    assert [(campaign.state, campaign.tests) for campaign in scheduler.campaigns()] == [("open", 8)]
    assert scheduler.run().failed == []
    begin(database, checkup)
    database.close()
    assert [campaign.state for campaign in scheduler.campaigns()] == ["finished", "open"]
    assert scheduler.diagnosis("every-1").faulty_hosts == "n3"


def test_a_stored_campaign_takes_the_course_of_one_on_paper(scheduler):
    checkup = Checkup.of(topology={"s0": "n[0-3]", "s1": "n[4-7]"}, command=failing("n2"))
    expected = conduct(checkup, planted({"n2"})).diagnosis
    diagnosis = scheduler.diagnose(checkup)
    assert [test[:3] for test in diagnosis.results] == [test[:3] for test in expected.results]
    assert diagnosis.confidence == expected.confidence


def test_a_campaign_whose_test_breaks_halts_and_the_same_checkup_resumes_it(scheduler, tmp_path):
    log, mended = tmp_path / "log", tmp_path / "mended"
    count = f'echo >> {log}; test -e {mended} || test "$(wc -l < {log})" -le 8 || exit 1'
    checkup = Checkup.of("n[01-16]", command=failing("n16", first=count))
    halted = scheduler.diagnose(checkup)
    assert (halted.halted, halted.campaign.state, halted.faulty_hosts, halted.findings) == (True, "open", "", [])
    assert scheduler.run().failed == [], "no dispatcher waits for it"
    mended.touch()
    resumed = scheduler.diagnose(checkup)
    assert (resumed.campaign.id, resumed.campaign.state, resumed.faulty_hosts) == ("diag-1", "finished", "n16")
    assert (len(resumed.having("healthy")), resumed.faulty_links) == (15, [])


def test_a_recurrence_rotates_its_pairs_and_remembers_its_numbers(scheduler, url, tmp_path):
    checkup, diagnoses = Checkup.of("n[1-8]", command=f"cat {tmp_path}/rate"), []
    with closing(Database(url)) as database:
        for rate in ("10 Gbit/s", "5 Gbit/s"):
            (tmp_path / "rate").write_text(rate)
            begin(database, checkup)
            scheduler.run()
            diagnoses.append(scheduler.diagnosis("every-1"))
    first, second = ({frozenset(test[:2]) for test in each.results[:12]} for each in diagnoses)
    assert first != second
    assert (diagnoses[0].is_clean, diagnoses[1].slowing_hosts) == (True, list(checkup.hosts))


@pytest.mark.parametrize(("faulty", "news"), [("n3", ["diag-1: 3 healthy, 1 faulty (faulty: n3)"]), ("none", [])])
def test_the_kind_tells_of_a_fault_once(scheduler, monkeypatch, faulty, news):
    told, follow_up = [], PairTests.follow_up

    def overheard(*arguments):
        told.extend(lines := follow_up(*arguments))
        return lines

    monkeypatch.setattr(PairTests, "follow_up", overheard)
    scheduler.diagnose(Checkup.of("n[1-4]", command=failing(faulty, first="echo secret >&2")))
    assert told == news


def test_a_host_that_cannot_be_reached_is_faulty_if_the_test_needs_it(url, server, closed_port):
    hosts = {name: {"host": server.host} for name in ("n1", "n2")} | {"n3": {"host": f"127.0.0.1:{closed_port}"}}
    settings = Settings(launcher="ssh", ssh=server.settings(), processors=hosts, retries=0)
    with Scheduler(settings, database=url) as scheduler:
        diagnosis = scheduler.diagnose(Checkup.of("n[1-3]", command="true", command_b="echo up", ready="up"))
    assert diagnosis.hosts == {"n1": "healthy", "n2": "healthy", "n3": "faulty"}
    assert "cannot reach n3" in diagnosis.evidence["n3"]


def test_tests_that_never_get_a_turn_on_a_host_that_is_away_are_given_up(database_url):
    now = time.time()
    with Scheduler(Settings(), database=database_url) as scheduler, closing(Database(database_url)) as database:
        begin(database, Checkup.of("n[1-2]", command="true"))
        with database.write() as transaction:
            save_away(transaction, {"n2": Absence(now - 3600, "cannot reach n2")})
        assert PairTests().follow_up(database, Settings()) == []
        with database.write() as transaction:
            transaction.execute(update(jobs).values(added_at=now - 600))
        assert PairTests().follow_up(database, Settings()) == ["diag-1: 2 unknown (unknown: n[1-2])"]
        assert scheduler.diagnosis().evidence["n2"] == "1 test cancelled (cannot reach n2)"
        assert scheduler.jobs(states=["pending"]) == []


def test_a_variable_that_some_hosts_lack_is_refused(scheduler, tmp_path):
    (tmp_path / "hosts").write_text("n1 device=mlx5_0\nn2 device=mlx5_1\nn3\n")
    with pytest.raises(InputError, match="'device', which n3 lacks"):
        scheduler.diagnose(Checkup.of(hostfile=tmp_path / "hosts", command="test {a.device} != {b.device}"))
    (tmp_path / "hosts").write_text("n1 device=mlx5_0\nn2 device=mlx5_1\n")
    assert scheduler.diagnose(Checkup.of(hostfile=tmp_path / "hosts", command="test {a.device} != {b.device}")).is_clean


def test_a_campaign_that_halted_after_its_first_tests_resumes_too(scheduler, tmp_path):
    log, mended = tmp_path / "log", tmp_path / "mended"
    command = script(f'echo >> {log}; test -e {mended} || test "$(wc -l < {log})" -le 9')
    checkup = Checkup.of("n[1-6]", command=command)
    assert scheduler.diagnose(checkup).halted
    mended.touch()
    resumed = scheduler.diagnose(checkup)
    assert (resumed.campaign.id, resumed.is_clean) == ("diag-1", True)
