"""What is told from a command line, without running it."""

import os
import shlex
from datetime import datetime
from itertools import pairwise

import pytest

from scheduler import Copy, InputError, Job, Scheduler, Settings, solve
from scheduler.domain.ends import HERE
from scheduler.domain.lines import Line, line_job
from scheduler.domain.now import dated
from scheduler.domain.tools import understand
from scheduler.formats.jobs import read_jobs

PROCESSORS = Settings(
    processors={
        "vault": {"host": "backup@Vault.example"},
        "one": {"host": "127.0.0.1:2201"},
        "two": {"url": "sftp://me@127.0.0.1:2202/srv"},
        "cloud": {"ports": 4},
    }
).processors


def tool(line, **environment):
    return understand(shlex.split(line), environment)


@pytest.mark.parametrize(
    ("line", "a", "b"),
    [
        ("rsync -a /srv/ nas:/backup", HERE, "ssh://nas/"),
        ("/usr/bin/rsync root@nas: ./a:b -a", "ssh://nas/", HERE),
        ("rsync -a one two/ me@corp@[::1]:x", HERE, "ssh://[::1]/"),
        ("rsync nas:a :b nas:c here", "ssh://nas/", HERE),
        ("rsync -a x nas::module/path --port 8873", HERE, "rsync://nas:8873/"),
        ("rsync -a rsync://me@nas:873/module x", "rsync://nas/", HERE),
        ("rsync -ave 'ssh -p 2222' x nas:", HERE, "ssh://nas:2222/"),
        ("rsync --rsh='ssh -i key -o Port=2222' x nas:", HERE, "ssh://nas:2222/"),
        ("rsync --exclude a:b --chown u:g -f '- x:y' x y --rsync-path 'sudo rsync'", HERE, HERE),
        ("rsync -a -- -x nas:", HERE, "ssh://nas/"),
        ("rsync x root@vault.example:y", HERE, "vault"),
        ("rsync x vault.example::module", HERE, "vault"),
        ("rsync x vault:y", HERE, "vault"),
        ("rsync -e 'ssh -p2202' x 127.0.0.1:y", HERE, "two"),
        ("rsync -e 'ssh -p 2203' x 127.0.0.1:y", HERE, "ssh://127.0.0.1:2203/"),
        ("rsync -a one:x/ nas:y", "one", "ssh://nas/"),
        ("rsync -a x snap-{now:%F}", HERE, HERE),
        ("rclone sync -P /srv cloud:bucket --transfers 8", HERE, "cloud"),
        ("rclone --config my.conf copy --exclude a:b --fast-list box:a other:b", "rclone://box/", "rclone://other/"),
        ("rclone copy --some-new-switch x ':s3,secret_access_key=\"a:b\":bucket'", HERE, "rclone://s3/"),
        ("rclone copy --transfers 4 --b2-hard-delete x --buffer-size 1.5M box:", HERE, "rclone://box/"),
        ("rclone move :sftp,host=nas,port=2222:a ./b:c", "ssh://nas:2222/", HERE),
    ],
)
def test_a_line_tells_its_processors(line, a, b):
    job = line_job(shlex.split(line), PROCESSORS)
    assert (job.a, job.b) == (a, b)


def test_this_machine_is_the_processor_that_has_its_root():
    processors = Settings(processors={"data": {"url": "/data"}, "here": {"url": "/", "ports": 4}}).processors
    assert line_job(["rsync", "/data/x", "nas:"], processors).a == "here"


@pytest.mark.parametrize(
    "line",
    [
        "tar cf x y",
        "sudo rsync -a x nas:",
        "rsync --version",
        "rsync nas:",
        "rsync a::x b::y",
        "rsync -a a:/srv/* b:y",
        "rsync -a --exclude-from=skip a:x b:y",
        "rsync -a --delete x/ y --exclude",
        "rsync -a --delete a:~ b:y",
        "rsync -aR a:~/x b:y",
        "rclone ls box:",
        "rclone copy --new-switch a --new-value c b",
    ],
)
def test_a_line_that_does_not_tell_is_refused_unless_it_is_given_processors(line, tmp_path):
    with Scheduler(database=tmp_path / "db") as scheduler:
        with pytest.raises(InputError, match=r"--on.*--duration"):
            scheduler.job_for(shlex.split(line))
        job = scheduler.job_for(shlex.split(line), on=["p", "q"])
    assert (job.a, job.b, Line.of(job).tool(), job.splittable) == ("p", "q", None, False)
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize(
    ("line", "repeatable"),
    [
        ("rsync -aHAX --delete --link-dest=../1 --append --timeout=5 x nas:", True),
        ("rsync -au --rsync-path='sudo rsync' --exclude=-b x nas:", True),
        ("rsync -ab x nas:", False),
        ("rsync -a --remove-source-files x nas:", False),
        ("rsync -auP x nas:", False),
        ("rsync -a --inplace --ignore-existing x nas:", False),
        ("rsync -a --files-from - x nas:", False),
        ("rsync -a --exclude-from=/dev/fd/63 x nas:", False),
        ("rsync -a -f 'merge fifo' x nas:", False),
        ("rsync -a --rsync-path='snapshot && rsync' x nas:", False),
        ("rclone sync x box:", True),
        ("rclone move x box:", False),
        ("rclone copy -uv x box:", False),
        ("rclone sync x box: --files-from fifo", False),
    ],
)
def test_only_a_line_that_a_second_run_completes_is_repeatable(line, repeatable, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    os.mkfifo("fifo")
    assert tool(line).repeatable is repeatable
    if "fifo" in line or "&&" in line:
        assert tool(line).dry_run() is None


@pytest.mark.parametrize(
    ("line", "added"),
    [
        ("rsync -a x nas:", "--bwlimit=100"),
        ("rsync --bwlimit 1m -a x nas:", "--bwlimit=100"),
        ("rsync --bwlimit=50 -a x nas:", None),
        ("rclone copy x box:", "--bwlimit=102400B"),
        ("rclone copy x box: --bwlimit 50k", None),
        ("rclone copy x box: --bwlimit '08:00,512 19:00,off'", None),
    ],
)
def test_a_cap_never_raises_the_lines_own_limit(line, added):
    words = shlex.split(line)
    assert tool(line).words() == words
    assert set(tool(line).words(102400)) - set(words) == ({added} if added else set())


def test_no_added_word_can_become_the_value_of_an_option():
    for line in ("rclone sync x box: --exclude", "rsync -ach x --new-option value nas: --bwlimit 9m -qe ssh"):
        for words in (tool(line).dry_run(), tool(line).words(1024)):
            assert {"--exclude": None, "--new-option": "value"}.items() & set(pairwise([*words, None]))
        assert tool(line).dry_run()[1] == "--dry-run"
    assert tool(line).words(1024)[-4:] == ["9m", "--bwlimit=1", "-qe", "ssh"]
    assert tool(line).dry_run()[-2:] == ["-ne", "ssh"]


def test_rclones_variables_count_as_its_flags():
    assert not tool("rclone copy x box:", RCLONE_IGNORE_EXISTING="true").repeatable


def test_a_line_with_two_remote_ends_loses_the_host_that_runs_it():
    assert tool("rsync -a a:~/x a:/y a: b:z").words() == ["rsync", "-a", "x", "/y", ".", "b:z"]
    assert tool("rsync -a a::x b:z:1").words() == ["rsync", "-a", "a::x", "./z:1"]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("lines.csv", "command\nrsync -a --chmod=D755,F644 x/ vault:y\n"),
        ("lines.csv", 'id,command\nfirst,"rsync -a --chmod=D755,F644 x/ vault:y"\n'),
        ("lines.csv", 'a,b,duration,command\n,,,"rsync -a --chmod=D755,F644 x/ vault:y"\n'),
        ("lines.json", '[{"command": ["rsync", "-a", "--chmod=D755,F644", "x/", "vault:y"]}]'),
    ],
)
def test_a_row_needs_only_its_line(name, text, tmp_path):
    (tmp_path / name).write_text(text)
    (job,) = read_jobs(tmp_path / name, PROCESSORS)
    assert (job.a, job.b, Line.of(job).cwd) == (HERE, "vault", os.getcwd())
    assert Line.of(job).words == ["rsync", "-a", "--chmod=D755,F644", "x/", "vault:y"]
    with pytest.raises(InputError, match="length comes from its files"):
        solve(tmp_path / name)


@pytest.mark.parametrize("command", ["rsync -a x/ nas:y && rm -r x", "rsync -a ~/x nas:", "rsync *.txt nas:", "gzip x"])
def test_a_row_whose_line_does_not_tell_is_named(command, tmp_path):
    (tmp_path / "lines.csv").write_text(f"id,command\ngood,rsync x nas:\nbad,{command}\n")
    with pytest.raises(InputError, match=r"line 3.*a, b and duration"):
        read_jobs(tmp_path / "lines.csv")


def test_a_column_env_that_holds_no_variables_is_still_ignored(tmp_path, caplog):
    (tmp_path / "jobs.csv").write_text("a,b,duration,command,env\np,q,1,true,production\n")
    assert read_jobs(tmp_path / "jobs.csv")[0].env == ()
    assert "'env'" in caplog.text


def test_now_is_filled_in_everywhere_alike():
    now = datetime(2030, 1, 2, 3)
    job = Job(id="d{now:%d}", a="p", b="q", duration=1, command="dump ${now:-x} {now:%F} {a}", env={"T": "{now:%H}"})
    copy = Copy("p", "{now:%F}", "q", "{{now:%F}}", after="d{now:%d}")
    job, copy = dated(job, now), dated(copy, now)
    assert (job.id, job.command, job.env) == ("d02", "dump ${now:-x} 2030-01-02 {a}", ("T=03",))
    assert (copy.source, copy.destination, copy.after) == ("2030-01-02", "{now:%F}", ("d02",))
    with pytest.raises(InputError, match="not valid text"):
        dated(Copy("p", "x", "q", "{now:%Y\ud800}"), now)
    with pytest.raises(InputError, match="spaces"):
        dated(Job(a="p", b="q", duration=1, command="rm -r old/{now:%e}"), datetime(2030, 1, 22))


@pytest.mark.parametrize(
    ("command", "warns"),
    [("tar c . | ssh {b} tar x", True), ("a || b", False), ("grep 'a|b' x", False), ("set -o pipefail; a | b", False)],
)
def test_a_shell_pipeline_that_would_hide_a_failure_gets_a_warning(command, warns, caplog):
    solve([Job(a="p", b="q", duration=1, command=command, shell=True)], algorithm="greedy")
    assert ("set pipe to true" in caplog.text) is warns


@pytest.mark.parametrize("line", ["rsync -a --delete --exclude-from=- x/ y", "rclone copy --files-from /dev/fd/63 x y"])
def test_a_line_that_reads_a_list_from_its_input_is_not_stored(line, tmp_path):
    with Scheduler(database=tmp_path / "db") as scheduler:
        job = scheduler.job_for(shlex.split(line))
        for store in (scheduler.detach, lambda job: scheduler.recur([job], "@daily")):
            with pytest.raises(InputError, match="a stored line has no input"):
                store(job)
        assert (scheduler.jobs(), scheduler.recurrences()) == ([], [])


def test_a_line_that_reads_a_named_pipe_is_stored(tmp_path):
    os.mkfifo(tmp_path / "fifo")
    with Scheduler(database=tmp_path / "db") as scheduler:
        name = scheduler.detach(scheduler.job_for(["rsync", "-a", f"--files-from={tmp_path}/fifo", "x/", "y"]))
        assert [job.id for job in scheduler.jobs()] == [name]
