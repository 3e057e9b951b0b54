"""Campaigns on a real database, with real commands."""

from datetime import UTC, datetime
from itertools import combinations

import pytest

from scheduler import Checkup, InputError, Job, Scheduler, Settings
from scheduler.store.database import Database
from scheduler.work.diagnostics.campaigns import follow_up, make_campaign
from tests.support.command import until
from tests.support.diagnostics import failing, script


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
        checkup = Checkup.of("n[1-6]", pairs="all", command=failing("n1", "n2", first=wait))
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
        make_campaign("every-1", checkup.spec(), datetime.now(UTC), Settings())(transaction)


def test_follow_ups_are_run_and_the_verdict_is_kept(database_url):
    checkup = Checkup.of("n[1-8]", faults=1, command=failing("n1", "n2"))
    with Scheduler(Settings(), database=database_url) as scheduler:
        scheduler.add([Job(id="other", a="n3", b="n4", duration=1, command="true")])
        diagnosis = scheduler.diagnose(checkup)
        assert (diagnosis.faulty_hosts, diagnosis.having("unknown")) == ("n[1-2]", [])
        assert len(checkup.first_pairs()) < diagnosis.tests == diagnosis.campaign.tests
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


def test_a_host_whose_tests_hang_is_convicted(scheduler):
    hanging = script('case "$1$2" in *n2*) sleep 600;; esac')
    diagnosis = scheduler.diagnose(Checkup.of("n[1-3]", command=hanging, timeout="2s"))
    assert diagnosis.hosts == {"n1": "healthy", "n2": "faulty", "n3": "healthy"}
    assert "timed out after 2 s" in diagnosis.evidence["n2"]


def test_a_tick_adds_nothing_to_an_open_campaign_and_any_dispatcher_closes_it(scheduler, url):
    database, checkup = Database(url), Checkup.of("n[1-8]", faults=1, command=failing("n3"))
    begin(database, checkup)
    begin(database, checkup)
    follow_up(database, Settings())
    assert [(campaign.state, campaign.tests) for campaign in scheduler.campaigns()] == [("open", 8)]
    assert scheduler.run().failed == []
    begin(database, checkup)
    database.close()
    assert [campaign.state for campaign in scheduler.campaigns()] == ["finished", "open"]
    assert scheduler.diagnosis("every-1").faulty_hosts == "n3"
