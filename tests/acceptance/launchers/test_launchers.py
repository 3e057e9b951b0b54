"""The installed command with each launcher."""

import json
import shlex

from tests.support.command import PATIENCE, until
from tests.support.launchers import NAMES, over_ssh


def configure(bisched, settings):
    lines = [f'launcher = "{settings.launcher}"', "retries = 0"]
    tables = {"ssh": settings.ssh, "dask": settings.dask}
    tables = {name: table.model_dump(mode="json", exclude_none=True) for name, table in tables.items()}
    for name in NAMES:
        (bisched.folder / name).mkdir()
        host = settings.processor(name).model_dump(include={"host"}, exclude_none=True)
        tables[f"processors.{name}"] = {"url": str(bisched.folder / name), **host}
    for name, table in tables.items():
        lines += [f"[{name}]", *(f"{key} = {json.dumps(value)}" for key, value in table.items())]
    bisched.write("bisched.toml", "\n".join(lines))


def job_file(bisched, **jobs):
    rows = [{"id": name, "a": "alpha", "b": "beta", "duration": 1, **job} for name, job in jobs.items()]
    return bisched.write("jobs.json", json.dumps(rows))


def test_commands_a_copy_a_failure_and_a_time_out(bisched, settings):
    configure(bisched, settings)
    (bisched.folder / "alpha/file").write_text("content")
    jobs = job_file(
        bisched,
        good={"command": "echo '{a}; to {b}'"},
        bad={"command": "sh -c 'echo why >&2; exit 3'"},
        absent={"command": "no-such-program"},
        slow={"command": "sleep 300", "timeout": 0.5},
        copy={"source": "alpha:file", "destination": "beta:file"},
    )
    ran = bisched("run", jobs, status=1)
    found = {job["id"]: job for job in bisched.json("jobs")}
    assert found["good"]["result"] == {"stdout": "alpha; to beta\n"}
    assert "exit status 3: why" in found["bad"]["error"]
    assert "cannot start 'no-such-program'" in found["absent"]["error"]
    assert "time" in found["slow"]["error"]
    assert (bisched.folder / "beta/file").read_text() == "content"
    assert "Warning:" not in ran.stderr


def test_after_a_kill_the_next_run_does_not_start_beside_a_survivor(bisched, settings, tmp_path):
    configure(bisched, settings)
    # The first attempt holds the lock and ignores TERM. The second fails if the lock is still held.
    script = f"trap '' TERM; [ -e {tmp_path}/begun ] || {{ touch {tmp_path}/begun; sleep 300; }}"
    first = bisched.start("run", job_file(bisched, long={"command": f'flock -n {tmp_path}/lock sh -c "{script}"'}))
    until((tmp_path / "begun").exists)
    first.kill()
    first.wait()
    bisched("run")
    assert [piece["outcome"] for piece in bisched.json("slices")] == ["lost", "ok"]


def test_a_cancellation_ends_the_remote_tree(bisched, server, family):
    configure(bisched, over_ssh(server))
    running = bisched.start("run", job_file(bisched, long={"command": shlex.join(family.words())}))
    until(family.file.exists)
    family.await_birth()
    bisched("cancel", "long")
    running.wait(PATIENCE)
    assert not family.living()
