"""The how-to pages that need Slurm, as they are written."""

import shutil
import subprocess

from tests.support.command import PATIENCE
from tests.support.how_to import ROOT, commands, path_with, shown

# The first task prints the result. A step that has the node in the file `slow` gets 60% of the speed.
ALL_REDUCE = """
rate=200; scontrol show hostnames "$SLURM_STEP_NODELIST" | grep -qxf slow && rate=120
[ "$SLURM_PROCID" != 0 ] || echo "# Avg bus bandwidth    : $rate"
"""


def test_a_slow_node_is_drained_with_its_reason_and_returns_once_it_is_repaired(slurm, tmp_path):
    environment = slurm.environment | {"PATH": path_with(tmp_path, "all_reduce_perf", ALL_REDUCE), "USER": "root"}

    def run(block):
        options = {"env": environment, "capture_output": True, "text": True, "timeout": PATIENCE}
        return subprocess.run([*slurm.inside(tmp_path), "bash", "-ec", block], stdin=subprocess.DEVNULL, **options)

    shutil.copytree(ROOT / "config", tmp_path / "config")
    (tmp_path / "slow").write_text("n3\n")
    configure, submit, read = commands("check-a-slurm-allocation.md")
    assert run(configure + submit).returncode == 1
    said = run(read).stdout
    assert shown("check-a-slurm-allocation.md")[0] in said.splitlines(), (tmp_path / "diagnose.log").read_text()
    assert "Healthy hosts: n[1-2,4-6]" in said
    assert "s0 and s1" in (tmp_path / "diagnosis.html").read_text(), "the topology is Slurm's"

    (tmp_path / "slow").write_text("none\n")
    ran = run("".join(commands("return-a-repaired-node.md")))
    assert (ran.returncode, slurm("sinfo", "--list-reasons", "--noheader")) == (0, ""), ran.stdout + ran.stderr
    assert "1 healthy\nTests: 10 passed" in ran.stdout
    assert "(recovered: n3)" in ran.stderr
