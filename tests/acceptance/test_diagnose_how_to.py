"""The how-to pages that need no Slurm, as they are written."""

import re
import subprocess

from scheduler import Scheduler
from tests.support.command import PATIENCE
from tests.support.how_to import ROOT, commands, path_with, shown

# Open MPI running osu_bw. The file `slow` holds a pattern for the command lines that get half the speed.
MPIRUN = """
rate=24000; case "$*" in $(cat slow)) rate=12000;; esac
printf '# OSU MPI Bandwidth Test v7.3\\n# Size      Bandwidth (MB/s)\\n4194304 %s.00\\n' $rate
"""


def run(bisched, block, status=0):
    environment = bisched.environment | {"PATH": path_with(bisched.folder, "mpirun", MPIRUN)}
    options = {"cwd": bisched.folder, "env": environment, "capture_output": True, "text": True, "timeout": PATIENCE}
    ran = subprocess.run(["bash", "-ec", block], **options)
    assert ran.returncode == status, ran.stdout + ran.stderr
    return ran


def test_the_python_examples_of_the_reference(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = re.findall(r"^```python\n(.*?)^```", (ROOT / "docs/reference/diagnostics.md").read_text(), re.S | re.M)
    for code in examples:  # They assert their own results.
        exec(code, {})
    assert len(examples) == 2


def test_every_rail(bisched):
    bisched.write("slow", "*gpu029*mlx5_5*")
    test, listing = commands("test-every-rail.md")
    ran = run(bisched, test, status=1)
    assert ran.stdout.splitlines()[:2] == shown("test-every-rail.md")
    assert "Healthy hosts: gpu[025-028,030]\nSlow hosts: gpu029\nBad adapters: gpu029 mlx5_5\n" in ran.stdout
    assert "optimal" not in ran.stderr
    assert run(bisched, listing).stdout.startswith("gpu029 slow adapter mlx5_5: slow in 5 of 5 tests")


def test_watch_a_cluster_nightly(bisched):
    bisched.write("slow", "none")
    by_hand, nightly, look, accept = commands("watch-a-cluster-nightly.md")
    run(bisched, by_hand + nightly)
    bisched.write("slow", "*")
    ran = run(bisched, by_hand, status=1)
    assert "slowing cluster  slower than its own past: 12,000 MB/s, against 24,000 MB/s" in ran.stdout
    assert "(slowing: the cluster)" in ran.stderr
    run(bisched, look)
    assert "<polyline" in (bisched.folder / "nightly.html").read_text()
    run(bisched, accept)
    with Scheduler(database=bisched.folder / "bisched.db") as scheduler:
        assert [recurrence.expression for recurrence in scheduler.recurrences()] == ["0 3 * * *"]
