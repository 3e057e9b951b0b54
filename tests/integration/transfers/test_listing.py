import os
import shutil

import pytest

from scheduler.domain.errors import InputError
from scheduler.work.transfers.listing import differences, find
from tests.support.openssh import Sshd
from tests.support.transfers import contents, put


def ids(expansion):
    return sorted(job.id for job in expansion.jobs)


@pytest.mark.parametrize(
    ("destination", "expected"),
    [("", "b:file"), ("new", "b:new"), ("new/", "b:new/file"), ("there", "b:there/file"), ("./x//y", "b:x/y")],
)
def test_where_a_single_file_goes(local, destination, expected):
    put(local.source / "in/file", 1)
    (local.target / "there").mkdir()
    assert ids(local.expand("in/file", destination)) == [expected]
    assert contents(local.target) == {"there": None}


def test_a_folder_gives_a_job_for_each_file_and_empty_folder(pair):
    put(pair.source / "in/a.csv", 1)
    put(pair.source / "in/deep/b.csv", 1)
    put(pair.source / "in/.bisched-partial/half", 1)
    (pair.source / "in/empty").mkdir()
    (pair.source / "in/link").symlink_to("deep")
    os.mkfifo(pair.source / "in/pipe")
    expansion = pair.expand("in", "out")
    assert ids(expansion) == ["b:out/a.csv", "b:out/deep/b.csv", "b:out/empty/"]
    left_out = [warning.split()[2].rstrip(":") for warning in expansion.warnings]
    assert left_out == [
        "a:in/.bisched-partial",
        "a:in/link",
        "a:in/pipe",
    ]
    assert ids(pair.expand("in", "out", include=("*.csv",), exclude=("deep",), id="night")) == ["night/a.csv"]
    assert contents(pair.target) == {}


def test_only_what_differs_is_copied_again(pair):
    for name in ("same", "size", "time"):
        put(pair.source / name, b"12")
    pair.copy()
    put(pair.source / "size", b"123")
    put(pair.source / "time", b"21", seed=1)
    expansion = pair.expand()
    assert (ids(expansion), expansion.unchanged) == (["b:size", "b:time"], 1)
    assert pair.expand("same", "").unchanged == 1


def test_a_change_within_a_second_counts_where_both_ends_can_tell(local):
    for root, nanoseconds in ((local.source, 10**18 + 5_000_000), (local.target, 10**18 + 9_000_000)):
        put(root / "file", 1)
        os.utime(root / "file", ns=(nanoseconds, nanoseconds))
    assert ids(local.expand()) == ["b:file"]


def test_a_job_carries_the_request_and_an_estimate(local):
    put(local.source / "file", 1000)
    local.configure("b", max_rate=100)
    (job,) = local.expand("file", "", id="mine", weight=3, release=60, preemptible=False).jobs
    assert (job.id, job.weight, job.release, job.splittable) == ("mine", 3, 60, False)
    assert job.duration == pytest.approx(10, abs=0.1)


@pytest.mark.parametrize(
    ("source", "destination", "cause"),
    [
        ("nothing", "", "a:nothing is missing"),
        ("no/thing", "", "is missing"),
        ("", "taken", "b:taken is not a folder"),
        ("file", ".bisched-partial/x", "kept for unfinished files"),
        ("fi\0le", "", "NUL"),
    ],
)
def test_bad_requests_are_refused(local, source, destination, cause):
    put(local.source / "file", 1)
    put(local.target / "taken", 1)
    with pytest.raises(InputError, match=cause):
        local.expand(source, destination)


@pytest.mark.parametrize("options", [{}, {"archive": True, "delete": True}, {"exclude": ["*2*"], "delete": True}])
def test_find_sees_what_sftp_sees(local, tmp_path, monkeypatch, options):
    names = [" lead", "a\nb", "-rf", "1", "0d 1", "it's \\ $x", os.fsdecode(b"caf\xe9"), "Case", "case", "é"]
    for seed, name in enumerate(names):
        for path in (f"{name}/{name}", f"{name}/same", f"{name}/gone/file"):
            put(local.source / path, seed, seed)
        (local.source / name / "link").symlink_to(f"../{name} x/y")
    os.link(local.source / "1/1", local.source / "twin")
    os.mkfifo(local.source / "pipe")
    local.attempt(archive=True)
    for seed, name in enumerate(names):
        shutil.rmtree(local.source / name / "gone")
        put(local.source / name / [name, "new 2", "same"][seed % 3], seed, seed + seed % 2)
    monkeypatch.setattr(differences, "_SHARD_BYTES", 100)
    listings, real, answers = [], find.list_folders, []
    monkeypatch.setattr(find, "list_folders", lambda *given: (answers.append(real(*given)), answers[-1])[1])
    with Sshd(tmp_path / "host") as server:
        for end, root in (("a", local.source), ("b", local.target)):
            local.configure(end, **server.table(root))
        for local.route in ("relay", "auto"):
            assert not answers
            jobs, unchanged, warnings = local.expand(**options)
            listings.append((sorted(jobs, key=lambda job: job.id), unchanged, len(warnings)))
    assert answers and None not in answers  # noqa: PT018
    assert listings[0] == listings[1]
    assert listings[0][0]


def test_a_listing_that_is_cut_short_is_not_taken_for_whole(local, tmp_path, monkeypatch):
    for name in ("one", "two"):
        put(local.source / name, 10)
    local.copy()
    local.restart()
    (programs := tmp_path / "bin").mkdir()
    script = f'case $* in *"maxdepth 1"*) {shutil.which("find")} "$@" ! -name two | head -c 60; exit 137;; esac'
    (programs / "find").write_text(f'#!/bin/sh\n{script}\nexec {shutil.which("find")} "$@"\n')
    (programs / "find").chmod(0o755)
    monkeypatch.setenv("PATH", f"{programs}:{os.environ['PATH']}")
    assert local.expand(delete=True)[:2] == ([], 2)
