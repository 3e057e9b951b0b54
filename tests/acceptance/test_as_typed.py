"""What people type does what they meant, or they are told before anything runs."""

import gzip
import json
import subprocess

from scheduler import Job, Scheduler
from tests.support.command import PROGRAM


def test_commands_and_rows_run_as_typed(bisched):
    jobs = [
        {"id": "own", "command": """sh -c 'a=x; start=1; echo /srv/${a}/tmp ${start} {{id}} >> own'"""},
        {"id": "it's; $(x)", "command": """echo '{id}' | cat > piped && echo "{id}" >> piped""", "shell": True},
        {"id": "words", "command": "echo one && touch words"},
        {"id": "off", "command": "touch off", "enabled": False},
    ]
    common = {"a": "p", "b": "q", "duration": 1, "deadline": "noon"}
    ran = bisched("run", bisched.write("jobs.json", json.dumps([common | job for job in jobs])))
    assert (bisched.folder / "own").read_text() == "/srv/x/tmp 1 {id}\n"
    assert (bisched.folder / "piped").read_text() == "it's; $(x)\n" * 2
    assert not (bisched.folder / "off").exists()
    assert ran.stderr.count("Set shell to true") == ran.stderr.count("The command of 'words' holds '&&'") == 1
    assert ran.stderr.count("'deadline' ('noon' is not a duration) is ignored") == 1


def test_sizes_are_planned_from_the_configured_rates(bisched):
    bisched.write("bisched.toml", '[processors.p]\nrate = "1 GB/s"\n[processors.q]\nrate = "10 MB/s"\n')
    plan = bisched.json("solve", bisched.write("jobs.csv", "Source Host,Destination Host,Size\np,q,2 GB\n"))
    assert plan["makespan"] * plan["slot_seconds"] == 200


def test_python_is_warned_of_shell_syntax_too(tmp_path, caplog):
    Scheduler(database=tmp_path / "jobs.db").add([Job(a="p", b="q", duration=1, command="dump > out")])
    assert caplog.text.count("Set shell to true") == 1


def test_an_oversize_gzip_is_refused_within_little_memory(tmp_path):
    (tmp_path / "jobs.gz").write_bytes(gzip.compress(b"\n" * (1 << 24)) * 65)
    limited = ["sh", "-c", 'ulimit -v 1000000 && exec "$@"', "-", PROGRAM, "solve", "jobs.gz"]
    ran = subprocess.run(limited, cwd=tmp_path, capture_output=True, text=True)
    assert ran.returncode == 2
    assert ran.stderr == "Error: jobs.gz: it is larger than the limit of 1,024 MiB; split it into parts\n"
