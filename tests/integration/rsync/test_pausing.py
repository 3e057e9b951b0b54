"""Pauses, cancellations, changes of engine, lapsed leases and caps."""

import os
import re
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import psutil
import pytest

from scheduler.work.transfers.engines.tasks import BatchControl
from tests.support.command import until
from tests.support.packages import require
from tests.support.transfers import contents, put

SLOW = {"max_rate": 300_000}
LARGE = 10_000_000


def routed(jobs, route):
    return [replace(job, transfer=replace(job.transfer, route=route)) for job in jobs]


def rsyncs(ends):
    """The command lines of those that work on these ends."""
    found = psutil.process_iter(["name", "cwd", "cmdline"])
    folder = str(ends.source.parent)
    return [
        " ".join(p.info["cmdline"] or ())
        for p in found
        if p.info["name"] == "rsync" and folder in (p.info["cwd"] or "")
    ]


@pytest.mark.parametrize("way", ["push", "pull", "upload"])
def test_a_pause_keeps_the_old_file_and_what_was_sent(rig, way):
    ends = rig(way, a=SLOW)
    data = put(ends.source / "sub/file", LARGE)
    put(ends.target / "sub/file", b"old")
    jobs = ends.jobs()
    progress = ends.pause(jobs)
    (partial,) = ends.partials()
    assert partial.read_bytes()[: progress.done] == data[: progress.done] != b""
    assert (ends.target / "sub/file").read_bytes() == b"old"
    until(lambda: not rsyncs(ends))
    with partial.open("r+b", buffering=0) as file:
        file.write(b"damaged")
        ends.restart(max_rate=None)
        ends.carry(jobs)
        assert os.fstat(file.fileno()).st_ino == (ends.target / "sub/file").stat().st_ino
    assert contents(ends.target) == contents(ends.source)


@pytest.mark.parametrize(("first", "second"), [("direct", "relay"), ("relay", "direct"), ("direct", None)])
def test_another_engine_or_a_cancellation_leaves_nothing_stray(rig, first, second):
    ends = rig("push", a=SLOW)
    put(ends.source / "sub/file", LARGE)
    (ends.target / "sub").mkdir(parents=True)
    jobs = ends.jobs()
    ends.pause(routed(jobs, first))
    assert ends.partials()
    ends.restart(max_rate=None)
    if second:
        ends.carry(routed(jobs, second))
    else:
        ends.kind.discard(jobs[0], ends.context)
    assert contents(ends.target) == (contents(ends.source) if second else {"sub": None})


@pytest.mark.parametrize("way", ["push", "download"])
@pytest.mark.parametrize("end", ["lapse", "clear"])
def test_a_deposed_dispatchers_rsync_stops(rig, way, end):
    ends = rig(way, a={"max_rate": 100_000})
    put(ends.source / "file", LARGE)
    jobs, control, deposed = ends.jobs(), BatchControl(), ends.context
    with ThreadPoolExecutor(1) as thread:
        thread.submit(ends.perform, jobs, control, token := f"deposed{id(ends)}")
        try:
            until(lambda: ends.partials() and rsyncs(ends))
            if end == "lapse":
                deposed.launcher.renew(0)
            else:
                ends.restart()
                ends.kind.clear(jobs[0], token, ends.context)
            until(lambda: not rsyncs(ends))
        finally:
            control.stop.set()
    assert not (ends.target / "file").exists()


def test_streams_share_the_cap_and_follow_its_changes(rig):
    ends = rig("push", a={"streams": 2})
    for name in ("1", "2"):
        put(ends.source / name, LARGE)
    control, rates = BatchControl(), [200 * 1024]

    def limits():
        senders = (line for line in rsyncs(ends) if line and "--server" not in line)  # One that exits has no line.
        return re.findall("--bwlimit=([0-9]+)", " ".join(senders))

    with ThreadPoolExecutor(1) as thread:
        try:
            carrying = thread.submit(ends.perform, ends.jobs(), control, rate=lambda: rates[-1])
            until(lambda: limits() == ["100", "100"])
            rates.append(20 * 1024)
            until(lambda: limits() == ["10", "10"])
            rates.append(None)
            assert [outcome.status for outcome in carrying.result(60)] == ["ok", "ok"]
        finally:
            control.stop.set()


def test_a_cap_that_is_set_while_rsync_runs_holds(rig):
    ends = rig("upload")
    put(ends.source / "file", 1000)
    capped = ends.source.with_name("capped")
    stall = f'[ "$1" = --version ] || [ -e {capped} ] || {{ touch {capped}; exec cat >/dev/null; }}'
    ends.hosts["b"].program("rsync", f'{stall}\necho "$@" >{capped}; exec {require("rsync")} "$@"')
    (outcome,) = ends.perform(ends.jobs(), rate=lambda: 50 * 1024 if capped.exists() else None)
    assert outcome.status == "ok"


def test_many_brief_slices_keep_to_the_cap(rig):
    ends = rig("upload", route="direct", a={"max_rate": 500_000})
    for seed in range(5):
        put(ends.source / str(seed), 150_000, seed)
    first, *others = ends.jobs()
    ends.carry([first])
    began = time.monotonic()
    for job in others:
        ends.carry([job])
    assert time.monotonic() - began >= 4 * 150_000 / 500_000


def test_a_killed_rsync_is_a_failure_that_another_attempt_mends(rig):
    ends = rig("push")
    put(ends.source / "file", 1000)
    ends.hosts["b"].program("rsync", f'[ "$1" = --version ] && exec {require("rsync")} "$@"; kill -9 $$')
    (outcome,) = ends.perform(jobs := ends.jobs())
    assert (outcome.status, outcome.retry, outcome.away) == ("failed", True, None)
    assert contents(ends.target) == {}
    (ends.hosts["b"].programs / "rsync").unlink()
    ends.carry(jobs)
    assert contents(ends.target) == contents(ends.source)
