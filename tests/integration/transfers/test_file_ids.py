"""Programs see each file of a copy under its own id."""

import pytest
from xxhash import xxh3_128_hexdigest

from scheduler import Copy, InputError, Job
from scheduler.work.transfers import parts
from tests.support.transfers import contents, put


@pytest.fixture
def files(local):
    put(local.target / "extra", 1)
    return {f"b:{name}": put(local.source / name, 10 * seed, seed) for seed, name in enumerate(["in/x", "y", "z"], 1)}


def states(scheduler):
    return {job.id: job.state for job in scheduler.jobs()}


@pytest.mark.parametrize("each_file", [False, True])
def test_each_file_has_its_state_and_checksum_also_after_an_unchanged_night(local, opened, files, each_file):
    scheduler, sums = opened(), {name: {"xxh128": xxh3_128_hexdigest(data)} for name, data in files.items()}
    assert sorted(scheduler.copy("a:", "b:", each_file=each_file).stored) == list(files)
    assert states(scheduler).items() >= dict.fromkeys(files, "pending").items()
    assert sorted(job.id for job in scheduler.plan().jobs) == (list(files) if each_file else ["b:/"])
    for done in (3, 0):
        assert scheduler.run().done == done
        assert {job.id: job.result for job in scheduler.jobs()} == sums
        again = scheduler.copy("a:", "b:", each_file=each_file)
        assert (again.stored, again.skipped, again.unchanged) == ([], [], 3)
    assert [(job.progress, job.total, job.kind) for job in scheduler.jobs("b:y")] == [(20, 20, "transfer")]
    assert [each.outcome for each in scheduler.attempts("b:y")][:1] == ["ok"]


def test_a_single_file_is_its_copy(local, opened, files):
    scheduler = opened()
    assert scheduler.copy("a:y", "b:").stored == ["b:y"]
    assert scheduler.cancel("b:y") == scheduler.retry("b:y") == ["b:y"]
    scheduler.run()
    assert [(job.id, job.result) for job in scheduler.jobs()] == [("b:y", {"xxh128": xxh3_128_hexdigest(files["b:y"])})]


@pytest.mark.parametrize("each_file", [False, True])
def test_a_cancelled_file_holds_the_deletions_back_until_it_is_retried(local, opened, files, each_file):
    scheduler = opened()
    scheduler.copy("a:", "b:", delete=True, each_file=each_file)
    assert scheduler.cancel("b:y") == ["b:y"]
    assert scheduler.run().failed == []
    assert sorted(contents(local.target)) == ["extra", "in", "in/x", "z"]
    assert states(scheduler).items() >= {"b:y": "cancelled", "b:z": "done"}.items()
    assert scheduler.retry("b:y") == ["b:y"]
    scheduler.run()
    assert (contents(local.target), set(states(scheduler).values())) == (contents(local.source), {"done"})


@pytest.mark.parametrize("options", [{"archive": True}, {"archive": True, "each_file": True}])
def test_a_copys_id_cancels_all_of_it_and_later_copies_go_well(local, opened, files, options):
    scheduler = opened()
    scheduler.copy("a:", "b:", **options)
    assert set(scheduler.cancel(scheduler.status().copies[0].id)) >= set(files)
    assert set(states(scheduler).values()) == {"cancelled"}
    assert scheduler.run([Copy("a", "", "b", "", archive=True)]).unfinished == {}
    assert set(states(scheduler).values()) == {"done"}


def test_one_file_of_a_cancelled_copy_can_be_retried(local, opened, files):
    scheduler = opened()
    scheduler.copy("a:", "b:", delete=True)
    scheduler.cancel("b:/")
    assert scheduler.retry("b:y") == ["b:y"]
    scheduler.run()
    assert sorted(contents(local.target)) == ["extra", "y"]


def test_a_file_that_is_done_stays_done_and_an_unknown_one_is_an_error(opened, files):
    scheduler = opened()
    scheduler.run([Copy("a", "", "b", "")])
    assert scheduler.cancel("b:y") == scheduler.retry("b:y") == []
    with pytest.raises(InputError, match="there is no job 'b:nothing'"):
        scheduler.cancel("b:nothing")


@pytest.mark.parametrize("when", ["with it", "while it waits", "after it"])
def test_a_job_waits_for_one_file_though_another_fails(local, opened, files, tmp_path, when):
    (local.target / "z").mkdir()
    scheduler, copy = opened(), Copy("a", "", "b", "")
    reader = Job(id="read", a="x", b="y", duration=1, command=f"cp {local.target}/y {tmp_path}/seen", after="b:y")
    if when != "with it":
        (scheduler.run if when == "after it" else scheduler.add)([copy])
    scheduler.run([reader, copy] if when == "with it" else [reader])
    assert (tmp_path / "seen").read_bytes() == files["b:y"]
    assert states(scheduler)["b:z"] == "failed"


def test_the_jobs_of_expand_can_be_stored_and_run(local, opened, files):
    scheduler = opened()
    jobs = scheduler.expand([Copy("a", "", "b", "", delete=True)])
    assert sorted(job.id for job in jobs) == [*files, "delete b:extra"]
    assert (scheduler.jobs(), scheduler.run(jobs).done) == ([], 4)
    assert contents(local.target) == contents(local.source)


def test_with_too_many_for_a_job_each_the_smallest_files_go_first(local, opened, monkeypatch):
    monkeypatch.setattr(parts, "MOST_PARTS", 2)
    for name, size in {"a": 30, "b": 10, "c": 20}.items():
        put(local.source / name, size)
    scheduler = opened()
    assert scheduler.copy("a:", "b:", each_file=True).stored == ["b:b", "b:c", "b:a"]
    assert [job.id for job in scheduler.plan().jobs] == ["b:/"]


@pytest.mark.parametrize("ran", [False, True])
def test_a_job_that_takes_the_id_of_an_ended_copy_is_no_copy(local, opened, files, ran):
    scheduler = opened()
    scheduler.copy("a:y", "b:")
    if ran:
        scheduler.run()
        scheduler.copy("a:", "b:", each_file=True)
        put(local.source / "y", 25, 9)
        scheduler.copy("a:", "b:", each_file=True)
    else:
        scheduler.cancel("b:y")
        scheduler.add([Job(a="a", b="b", id="b:y", duration=0.01, command="true")])
    scheduler.run()
    assert states(scheduler)["b:y"] == "done"
    assert [copy.state for copy in scheduler.copies("1h") if copy.id == "b:y"] == ["done" if ran else "cancelled"]
    put(local.source / "y", 30, 10)
    scheduler.copy("a:y", "b:")
    scheduler.run()
    assert contents(local.target)["y"] == contents(local.source)["y"]
