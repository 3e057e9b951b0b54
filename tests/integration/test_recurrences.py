"""Named recurrences and the record of their runs. The ticks come from a clock that the tests set."""

import json
import logging
import re
import time
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest
from typer.testing import CliRunner

from scheduler import Checkup, Copy, InputError, Job, Scheduler, Settings
from scheduler.cli.app import app
from scheduler.service.recurring import Recurrer
from scheduler.store.tables import jobs
from scheduler.work.kinds import Kinds
from scheduler.work.transfers.ends import copy_of
from tests.support.packages import require
from tests.support.postgres import free_port
from tests.support.services import serving

HOUR = 3600


def job(name, command="true", **fields):
    return Job(**{"id": name, "a": "p", "b": "q", "duration": 1, "command": command, "retries": 0} | fields)


class Ticks:
    """Moves the database's clock, and does what a service would do then."""

    def __init__(self, scheduler):
        self.scheduler, self.alerts, self._ahead = scheduler, [], -(time.time() % HOUR) + HOUR + 60
        scheduler._database.clock = lambda: time.time() + self._ahead

    def after(self, hours):
        self._ahead += hours * HOUR
        Recurrer(self.scheduler._database, self.scheduler.settings, Kinds(), lambda *news: self.alerts.append(news))()
        return [run.state for run in self.scheduler.runs()]

    def end(self, *states):
        """Ends the pending jobs as a dispatcher would, without telling anyone."""
        for each, state in zip(self.scheduler.jobs(states=["pending"]), states, strict=False):
            with self.scheduler._database.write() as transaction:
                ending = {"state": state, "finished_at": transaction.now, "error": "exit status 1"}
                transaction.execute(jobs.update().where(jobs.c.id == each.id).values(ending))
        return self.after(0)

    @property
    def told(self):
        return [sort for sort, *_ in self.alerts]


@pytest.fixture(autouse=True)
def _own_log(monkeypatch, tmp_path):
    """The command line takes the log for itself."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(logging.getLogger("scheduler"), "propagate", True)
    monkeypatch.setattr(logging.getLogger("scheduler"), "handlers", [])


@pytest.fixture
def scheduler(tmp_path, request):
    on_both = "database_url" in request.fixturenames
    database = request.getfixturevalue("database_url") if on_both else str(tmp_path / "bisched.db")
    processors = {name: {"url": str(tmp_path / name)} for name in ("from", "to")}
    with Scheduler(Settings(database=database, algorithm="greedy", timezone="UTC", processors=processors)) as opened:
        yield opened


@pytest.fixture
def ticks(scheduler):
    return Ticks(scheduler)


def command(*words, status=0):
    ran = CliRunner().invoke(app, list(words), catch_exceptions=False)
    assert ran.exit_code == status, ran.output
    return ran


def test_a_run_counts_its_jobs_files_and_bytes_and_outlives_them(scheduler, database_url, tmp_path):
    (tmp_path / "from").mkdir()
    work = [job("dump", f"sh -c 'echo 1234 >> {tmp_path}/from/dump'"), Copy("from", "", "to", "", after="dump")]
    scheduler.recur(work, "@yearly", name="nightly")
    scheduler.add([job("other")])
    first, second = scheduler.run_recurrence("nightly"), scheduler.run_recurrence("nightly")
    assert [(run.state, run.jobs, run.files, run.bytes) for run in (first, second)] == [
        ("done", 2, 1, 5),
        ("done", 2, 1, 10),
    ]
    assert first.started_at <= first.finished_at <= second.started_at
    assert scheduler.jobs("other")[0].state == "pending"
    assert scheduler.runs("nightly") == [first, second]
    assert scheduler.runs(since=second.started_at) == [second]
    assert scheduler.prune(0).jobs == 3
    scheduler.remove_recurrences("nightly")
    assert scheduler.runs("nightly") == [second]
    with pytest.raises(InputError, match="no recurrence 'nihgtly'"):
        scheduler.runs("nihgtly")


def test_the_same_name_replaces_the_work_and_keeps_the_history_and_the_durations(scheduler):
    made_up = scheduler.recur([job("dump", duration="1h")], "@yearly").id
    scheduler.run_recurrence(made_up)
    replaced = scheduler.recur([job("dump", "false", duration="1h"), job("more")], "@monthly", name=made_up)
    assert scheduler.recurrences() == [replaced]
    assert (replaced.expression, replaced.next_tick.day, replaced.summary) == ("@monthly", 1, "dump, more")
    run = scheduler.run_recurrence(made_up)
    assert [each.state for each in scheduler.runs(made_up)] == ["done", "failed"]
    assert re.fullmatch(r"dump@\w+ failed: exit status 1", run.error)
    assert scheduler.jobs_of_run(run.id, states=["failed"])[0].duration < 600


@pytest.mark.parametrize("name", ["", " ", "a\nb", "diag-7", "last", "(copies)", "x" * 201])
def test_a_name_that_cannot_work_is_refused(scheduler, name):
    with pytest.raises(InputError, match="such as nightly"):
        scheduler.recur([job("dump")], "@daily", name=name)


def test_a_new_schedule_makes_up_for_no_tick_but_the_same_one_loses_none(scheduler, ticks):
    scheduler.recur([job("dump")], "@yearly", name="n")
    ticks.after(5)
    scheduler.recur([job("dump")], "@hourly", name="n")
    assert ticks.after(0.5) == []
    ticks._ahead += HOUR
    scheduler.recur([job("load")], "@hourly", name="n")
    assert ticks.after(0) == ["running"]
    assert scheduler.jobs()[0].id.startswith("load@")


def test_a_pause_leaves_out_its_ticks_and_makes_nothing_stale(scheduler, database_url, ticks):
    scheduler.recur([job("dump")], "@hourly", name="n")
    assert scheduler.pause_recurrence("n").next_tick is None
    assert scheduler.recur([job("dump")], "@hourly", name="n").paused
    assert ticks.after(100) == []
    assert not scheduler.resume_recurrence("n").paused
    assert ticks.after(0.5) == []
    paused = scheduler.pause_recurrence("n", "5h")
    assert paused.paused_until < paused.next_tick < paused.paused_until + timedelta(hours=1)
    assert ticks.after(4.9) == ticks.after(0.2) == []
    assert (ticks.after(0.5), ticks.told) == (["running"], [])
    for bad in ("soon", "-1h", "2001-01-01", "9999-12-31", "1e30"):
        with pytest.raises(InputError, match=r"not a time|cannot end"):
            scheduler.pause_recurrence("n", bad)


def test_skipped_ticks_are_runs_and_staleness_and_recovery_are_told_once(scheduler, database_url, ticks):
    scheduler.recur([job("dump")], "*/20 * * * *", name="n")
    assert ticks.after(1 / 3) == ["running"]
    assert (ticks.after(0.32), ticks.told) == (["running", "skipped"], ["skipped"])
    assert scheduler.runs()[1].error == f"skips its ticks for work that has not ended: {scheduler.jobs()[0].id}"
    assert not scheduler.status().stale
    assert (ticks.after(1 / 3), ticks.told) == (["running", "skipped", "skipped"], ["skipped", "stale"])
    assert list(scheduler.status().stale) == ["n"]
    assert (ticks.end("done")[0], ticks.told[2:]) == ("done", ["recovered"])
    ticks.after(1 / 3)
    assert (ticks.end("done")[-1], ticks.told[3:], scheduler.status().stale) == ("done", [], {})


def correct(scheduler, name):
    scheduler.recur([job("dump")], "@yearly", name=name)


@pytest.mark.parametrize("stop", [Scheduler.pause_recurrence, Scheduler.remove_recurrences, correct])
def test_to_stop_or_change_a_recurrence_names_the_work_that_will_still_run(scheduler, caplog, stop):
    scheduler.recur([Copy("from", "", "to", "", id="the mirror", after="dump"), job("dump")], "@yearly", name="n")
    scheduler.run_recurrence("n", wait=False)
    stop(scheduler, "n")
    assert re.search(r"will still run. To stop it: bisched cancel dump@\w+ 'the mirror'$", caplog.messages[-1])


def test_a_tick_with_a_job_left_out_is_not_done(scheduler, ticks):
    scheduler.recur([job("quick"), job("slow")], "@hourly", name="n")
    ticks.after(1)
    ticks.end("done")
    ticks.after(1)
    assert ticks.end("done", "done") == ["done", "skipped"]
    assert (scheduler.runs()[1].jobs, ticks.told.count("skipped")) == (1, 1)


def test_a_failed_run_ends_though_a_follower_waits_and_a_retry_mends_it(scheduler, database_url, ticks):
    scheduler.recur([job("dump"), job("load", after="dump")], "@hourly", name="n")
    ticks.after(1)
    assert ticks.end("failed") == ["failed"]
    assert scheduler.runs()[0].error.endswith("failed: exit status 1 (and 1 more not done)")
    scheduler.retry(scheduler.jobs()[0].id)
    assert ticks.after(0) == ["running"]
    assert (ticks.end("done", "done"), scheduler.runs()[0].error, ticks.told) == (["done"], None, ["recovered"])


def test_a_run_is_not_mended_by_the_copy_of_a_later_one(scheduler, database_url, tmp_path):
    (tmp_path / "from").mkdir()
    scheduler.recur([job("dump", "cp db from"), Copy("from", "", "to", "", after="dump")], "@yearly", name="n")
    first = scheduler.run_recurrence("n")
    (tmp_path / "db").touch()
    assert scheduler.run_recurrence("n").files == 1
    scheduler.retry(scheduler.jobs_of_run(first.id, states=["failed"])[0].id)
    scheduler.run()
    first = scheduler.runs()[0]
    assert (first.state, first.files, first.error) == ("failed", 0, "to:/ was cancelled")


def test_a_run_is_not_mended_by_a_later_one_that_carries_its_copy_on(scheduler, ticks, tmp_path):
    (tmp_path / "from").mkdir()
    scheduler.recur([copy := Copy("from", "", "to", "")], "@hourly", name="n")
    ticks.after(1)
    scheduler.add([copy])
    ticks.after(1)
    scheduler.run()
    assert [(run.state, run.error) for run in scheduler.runs()] == [
        ("failed", "to:/ belongs to a later run by now"),
        ("done", None),
    ]


def night(destination="", **fields):
    """A dump to a file of the tick's own, a copy of it, and its removal."""
    ship = copy_of("from:", f"to:{destination}", id="ship", after="dump", retries=0, **fields)
    return [job("dump", "cp db from/{now:%s}"), ship, job("clean", "rm from/{now:%s}", after="ship")]


@pytest.mark.parametrize("fields", [{}, {"to": ["to:b"]}], ids=["one host", "two hosts"])
@pytest.mark.parametrize("destination", ["a", "a/{now:%s}"])
@pytest.mark.parametrize("failing", ["dump", "ship"])
def test_a_good_night_neither_waits_for_a_failed_one_nor_releases_its_clean_up(
    scheduler, tmp_path, failing, destination, fields
):
    for folder in ("from", "to"):
        (tmp_path / folder).mkdir()
    scheduler.recur(night(destination, **fields), "@yearly", name="n")
    for name in ("db", "to/a") if failing == "ship" else ():
        (tmp_path / name).touch()
    assert scheduler.run_recurrence("n").state == "failed"
    unshipped = list((tmp_path / "from").iterdir())
    (tmp_path / "to/a").unlink(missing_ok=True)
    (tmp_path / "db").touch()
    assert scheduler.run_recurrence("n").state == "done"
    scheduler.run()
    assert (list((tmp_path / "from").iterdir()), len(unshipped)) == (unshipped, failing == "ship")
    assert [each.state for each in scheduler.jobs() if each.id.startswith("clean@")] == ["cancelled", "done"]


@pytest.mark.parametrize("then", ["tick", "another name", "by hand"])
def test_whoever_adds_a_failed_nights_copy_again_cancels_all_that_waits_for_it(scheduler, tmp_path, then):
    work = [*night(), job("tell", after="clean")]
    scheduler.recur(work, "@yearly", name="n")
    scheduler.run_recurrence("n")
    old = [each.id for each in scheduler.jobs() if each.id.startswith(("clean@", "tell@"))]
    (tmp_path / "from").mkdir()
    (tmp_path / "db").touch()
    if then == "another name":
        scheduler.remove_recurrences("n")
        scheduler.recur([job("other"), replace(work[1], after="other")], "@yearly", name="m")
    scheduler.run(work) if then == "by hand" else scheduler.run_recurrence("n" if then == "tick" else "m")
    assert (scheduler.run().stranded, [each.state for each in scheduler.jobs(*old)]) == ({}, ["cancelled"] * 2)


@pytest.mark.parametrize("fails", [False, True])
def test_a_copy_that_has_waited_since_last_night_takes_only_a_good_dump(scheduler, ticks, tmp_path, fails):
    (tmp_path / "from").mkdir()
    dump = job("dump", "sh -c 'cp db from/dump; test ! -e fails'")
    scheduler.recur([dump, Copy("from", "", "to", "", after="dump")], "@hourly", name="n")
    scheduler.drain("to")
    for content in ("first", "second"):
        (tmp_path / "db").write_text(content)
        ticks.after(1)
        scheduler.run()
        if fails:
            (tmp_path / "fails").touch()
    scheduler.restore("to")
    scheduler.run()
    assert [each.read_text() for each in tmp_path.glob("to/dump")] == ([] if fails else ["second"])
    assert scheduler.runs()[0].state == ("failed" if fails else "done")


def test_a_follower_is_left_out_with_one_host_of_its_copy(scheduler, tmp_path):
    (tmp_path / "from").mkdir()
    ship = copy_of("from:", "to:a", to=[f"{tmp_path}/b"], id="ship")
    scheduler.recur([ship, job("clean", after="ship")], "@yearly", name="n")
    scheduler.drain("to")
    scheduler.run_recurrence("n")
    second = scheduler.run_recurrence("n")
    assert (second.state, second.jobs) == ("skipped", 1)
    scheduler.restore("to")
    scheduler.run()
    assert [each.state for each in scheduler.jobs() if each.id.startswith("clean@")] == ["done"]


def test_two_recurrences_may_give_their_copies_one_id(scheduler, ticks, tmp_path):
    (tmp_path / "from").mkdir()
    (tmp_path / "from/file").touch()
    for name in "ab":
        check = job(f"check-{name}", f"test -e to/{name}/file", after="ship")
        scheduler.recur([Copy("from", "", "to", name, id="ship"), check], "@hourly", name=name)
    for _ in range(2):
        ticks.after(1)
        scheduler.run()
    assert ticks.after(0) == ["done"] * 4
    assert [each.id for each in scheduler.jobs(files=False) if "ship" in each.id] == ["ship", "ship (b)"]


def test_a_tick_that_leaves_out_one_host_of_a_copy_is_not_done(scheduler, tmp_path):
    (tmp_path / "from").mkdir()
    scheduler.recur([copy_of("from:", "to:one", to=[f"{tmp_path}/two"])], "@yearly", name="n")
    scheduler.drain("to")
    assert scheduler.run_recurrence("n").note == "waits for to, which is drained"
    second = scheduler.run_recurrence("n")
    assert (second.state, second.jobs) == ("skipped", 1)


def test_a_run_by_hand_first_finishes_what_an_earlier_one_left(scheduler, tmp_path):
    (tmp_path / "from").mkdir()
    work = [job("dump", "sh -c 'echo ran >> from/dump'"), copy_of("from:", "to:a", to=["to:b"], after="dump")]
    scheduler.recur(work, "@yearly", name="n")
    scheduler.recur(Checkup.of("n[1-4]", command="true {a} {b}"), "@yearly", name="fabric")
    for name in ("n", "fabric"):
        scheduler.run_recurrence(name, wait=False)
        assert scheduler.run_recurrence(name).state == "done"
    assert [run.state for run in scheduler.runs()] == ["done"] * 4
    assert (tmp_path / "to/b/dump").read_text() == "ran\nran\n"


def test_a_run_by_hand_tries_a_host_that_is_still_away_only_once(tmp_path):
    require("rsync")
    (tmp_path / "bisched.toml").write_text('algorithm = "greedy"\ngive_up_after = "1000h"')
    with Scheduler("bisched.toml") as scheduler:
        scheduler.recur(
            [scheduler.job_for(["rsync", "file", f"rsync://127.0.0.1:{free_port()}/data"])], "@yearly", name="n"
        )
        scheduler.run_recurrence("n", wait=False)
    assert re.search(
        "Not done: n waits for rsync://.*, which is away", command("recurring", "--run", "n", status=1).stderr
    )


def test_a_cancelled_job_fails_its_run_even_if_it_is_pruned(scheduler):
    scheduler.recur([job("dump")], "@yearly", name="n")
    scheduler.run_recurrence("n", wait=False)
    scheduler.cancel(name := scheduler.jobs()[0].id)
    scheduler.prune(0)
    assert [(run.state, run.error) for run in scheduler.runs()] == [("failed", f"{name} was cancelled")]


def test_a_tick_that_cannot_be_added_is_one_failed_run_until_it_can(scheduler, ticks):
    tick = scheduler.recur([job("dump")], "@hourly", name="n").next_tick
    scheduler.add([job(taken := f"dump@{tick:%Y%m%dT%H%M%SZ}", "echo another")])
    assert ticks.after(1) == ticks.after(0.1) == ["failed"]
    assert re.search("could not be added: .* is already stored", scheduler.runs()[0].error)
    assert ticks.told == ["skipped"]
    scheduler.cancel(taken)
    assert ticks.after(0.1) == ["running"]


def test_a_skipped_tick_runs_on_failure(tmp_path):
    with Scheduler(Settings(database="db", on_failure="echo {id}: {error} > told")) as scheduler:
        scheduler.recur([job("dump")], "@yearly", name="n")
        scheduler.run_recurrence("n", wait=False)
        scheduler.drain("p")
        assert scheduler.run_recurrence("n").state == "skipped"
        assert scheduler.runs()[0].note == "waits for p, which is drained"
        scheduler.run()
    assert (tmp_path / "told").read_text().startswith("n: n skips its ticks for work that has not ended: dump@")


def test_a_campaign_is_a_run_and_a_service_may_carry_it_out(scheduler):
    scheduler.recur(Checkup.of("n[1-4]", command="true {a} {b}"), "@yearly", name="fabric")
    with serving(scheduler), Scheduler(scheduler.settings) as other:
        run = other.run_recurrence("fabric")
    assert (run.state, run.note, run.jobs) == ("done", "4 healthy", scheduler.campaigns()[0].tests)


@pytest.mark.parametrize(("faulty", "status"), [("none", 0), ("n3", 1)])
def test_a_diagnosis_that_is_run_now_exits_with_0_only_for_a_sound_cluster(faulty, status):
    probe = f"test {{a}} != {faulty} -a {{b}} != {faulty}"
    command("diagnose", "--hosts", "n[1-6]", "--command", probe, "--every", "@yearly", "--name", "fabric")
    assert " done " in command("recurring", "--run", "fabric", status=status).stdout


def test_the_commands(tmp_path):
    (tmp_path / "bisched.toml").write_text('algorithm = "greedy"\nretries = 0')
    (tmp_path / "nightly.csv").write_text("id,a,b,duration,command\ndump,p,q,1,cat flag\n")
    assert "Stored nightly." in command("add", "nightly.csv", "--every", "@yearly", "--name", "nightly").stdout
    assert "  | cat: flag: No such file" in command("recurring", "--run", "nightly", status=1).stderr
    (tmp_path / "flag").touch()
    assert "paused until" in command("recurring", "--pause", "nightly", "--until", "7d").stdout
    command("recurring", "--run", "nightly")
    runs = json.loads(command("runs", "--json").stdout)
    fields = {"id", "name", "tick", "state", "started_at", "finished_at", "jobs", "files", "bytes", "error"}
    assert ([run["state"] for run in runs], runs[0].keys() >= fields) == (["failed", "done"], True)
    assert datetime.fromisoformat(runs[1]["finished_at"]) <= datetime.now(UTC)
    assert "\n1 failed, 1 done\nnightly is paused until" in command("runs", "--since", "24h").stdout
    assert "active" in command("recurring", "--resume", "nightly").stdout
    command("run", "nightly.csv")
    assert "`bisched recurring --run nightly` runs them again" in command("run", "-q", "nightly.csv").stderr
    for words in ("add nightly.csv --name n", "recurring --until 1d", "recurring --run nightly --resume nightly"):
        with pytest.raises(InputError):
            command(*words.split())


def test_the_morning_report_of_a_frequent_recurrence_fits_one_screen(scheduler, ticks):
    scheduler.recur([job("beat")], "* * * * *", name="beat")
    for _ in range(22):
        ticks.after(1 / 60)
    lines = command("runs").stdout.splitlines()
    assert [line.split()[2:5] for line in lines[1:3]] == [["beat", "running", "1"], ["beat", "21", "skipped"]]
    assert len(command("runs", "beat").stdout.splitlines()) > 22


def test_the_report_covers_the_whole_night(scheduler, tmp_path):
    scheduler.recur([job("one"), job("two")], "@yearly", name="nightly")
    for _ in range(3):
        scheduler.run_recurrence("nightly")
    scheduler.report(page := tmp_path / "night.html")
    assert (">6 of 6<" in page.read_text(), page.read_text().count('"state done"')) == (True, 3)
    scheduler.report(page, since=0)
    assert ">2 of 2<" in page.read_text()
