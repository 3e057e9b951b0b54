"""Host lists and several destinations, from how they are written to the jobs that are stored."""

import json
from functools import partial

import pytest

from scheduler import InputError, Job, Scheduler, Settings
from scheduler.work.transfers.broadcast.destinations import for_each_host, name_of
from scheduler.work.transfers.ends import checked, copy_of

SETTINGS = Settings(processors={name: {"url": f"/{name}"} for name in ("n1", "n2", "n3", "odd,name")})


def destinations(destination, **options):
    copy = checked(copy_of("/source", destination, **options), SETTINGS)
    return [(each.b, each.destination) for each in for_each_host(copy)]


@pytest.mark.parametrize(
    ("written", "ends"),
    [
        ("n[1-3]!n2:app", [("n1", "app"), ("n3", "app")]),
        ("n2,n1:a:b", [("n2", "a:b"), ("n1", "a:b")]),
        ("n[1]:app", [("n1", "app")]),
        ("root@10.0.0.[9-10]:app", [("ssh://root@10.0.0.9/", "~/app"), ("ssh://root@10.0.0.10/", "~/app")]),
        ("ssh://w[01-02]:2222/srv", [("ssh://w01:2222/", "/srv"), ("ssh://w02:2222/", "/srv")]),
        ("odd,name:app", [("odd,name", "app")]),
        ("me@[::1]:/srv", [("ssh://me@[::1]/", "/srv")]),
        ("/srv/n[1-3]", [("file:///", "/srv/n[1-3]")]),
    ],
)
def test_a_host_list_is_written_out(written, ends):
    assert destinations(written) == ends


def test_a_destination_that_is_given_twice_counts_once():
    assert destinations("n[1-2]:app", to=["n2:app/", "n2:other"]) == [("n1", "app"), ("n2", "app/"), ("n2", "other")]


@pytest.mark.parametrize(
    ("source", "destination", "cause"),
    [
        ("/source", "me@n[1-1001]:app", "at most 1,000 destinations"),
        ("/source", "me@n[1-99999999999]:app", "at most 1,000 destinations"),
        ("/source", "n[3-1]:app", "does not count upwards"),
        ("/source", "n[1-3:app", "do not pair up"),
        ("/source", "n1!n1:app", "leaves no host"),
        ("/source", "me@n1,you@n2:app", "several accounts"),
        ("/source", "n[1-2]:../app", "outside the processor's root"),
        ("n[1-2]:app", "/target", "a copy has one source"),
    ],
)
def test_a_bad_list_is_refused(source, destination, cause):
    with pytest.raises(InputError, match=cause):
        checked(copy_of(source, destination), SETTINGS)


@pytest.mark.parametrize("outer", ["n1:app/", "n1:", "n1:/app"])
def test_one_mirror_within_another_is_refused(outer):
    assert len(destinations("n[1-2]:app/sub", to=outer)) == 3
    with pytest.raises(InputError, match="n1:app/sub lies within n1:"):
        destinations("n[1-2]:app/sub", to=outer, delete=True)


def test_a_job_file_takes_host_lists_and_one_id_stands_for_all_hosts(tmp_path):
    rows = ["id,source,destination", "push,/source,n[1-2]:app; n3:other", "plain,/source,n1:a;b"]
    (tmp_path / "jobs.csv").write_text("\n".join(rows))
    with Scheduler(SETTINGS, database=tmp_path / "db") as scheduler:
        scheduler.add(tmp_path / "jobs.csv")
        scheduler.add([Job(id="restart", a="n1", b="n1", duration=1, command="true", after="push")])
        whole, plain = scheduler.status().copies
        assert (whole.id, whole.progress_line, plain.destination) == ("push", "0 of 3 hosts done, 3 waiting", "n1:a;b")
        assert scheduler.cancel("push") == ["push (n1:app)", "push (n2:app)", "push (n3:other)"]
        assert scheduler.status().stranded == {"restart": "push"}


def test_without_an_id_the_host_list_is_the_name():
    assert name_of(checked(copy_of("/source", "me@w[08-10]:/srv", to="n1:x"), SETTINGS)) == "me@w[08-10]:/srv; n1:x"


def test_a_host_that_still_waits_does_not_block_the_next_push(tmp_path):
    (file := tmp_path / "file").write_text("one")
    with Scheduler(Settings(), database=tmp_path / "db") as scheduler:
        push = partial(scheduler.copy, file, f"{tmp_path}/a/", to=f"{tmp_path}/b/")
        push()
        scheduler.run()
        push()
        file.write_text("three")
        push()
        assert scheduler.run().unfinished == {}
    assert [(tmp_path / name / "file").read_text() for name in "ab"] == ["three"] * 2


@pytest.mark.parametrize("cell", [{"include": {}}, {"exclude": [[]]}, {"destination": {}}])
def test_a_cell_that_holds_no_text_is_refused(tmp_path, cell):
    (tmp_path / "jobs.json").write_text(json.dumps([{"source": "n1:", "destination": "n2:"} | cell]))
    with pytest.raises(InputError, match=next(iter(cell))):
        Scheduler(SETTINGS).expand(tmp_path / "jobs.json")
