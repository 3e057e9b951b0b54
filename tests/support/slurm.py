"""A real Slurm cluster: a controller and several nodes, in network, PID and mount namespaces of their own.

Its only interface is a loopback of its own, so it needs no authentication. Ending its first process ends all of it.
"""

import os
import subprocess
from contextlib import contextmanager

import psutil
import pytest

from tests.support.command import PATIENCE, until
from tests.support.packages import require

NODES = [f"n{number}" for number in range(1, 7)]
TOPOLOGY = "SwitchName=s0 Nodes=n[1-3]\nSwitchName=s1 Nodes=n[4-6]\nSwitchName=top Switches=s[0-1]\n"
_CONFIGURATION = """\
ClusterName=tests
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthType=auth/none
CredType=cred/none
MpiDefault=none
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_min_interval=0,sched_interval=1
TopologyPlugin=topology/tree
SlurmdParameters=config_overrides
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
StateSaveLocation={folder}/state
SlurmctldPidFile={folder}/slurmctld.pid
SlurmctldLogFile={folder}/slurmctld.log
SlurmdSpoolDir={folder}/%n
SlurmdPidFile={folder}/%n.pid
SlurmdLogFile={folder}/%n.log
NodeName=n[1-6] NodeHostname=localhost NodeAddr=127.0.0.1 Port=[7001-7006] CPUs=2
PartitionName=all Nodes=ALL Default=YES State=UP
"""
# It lasts as long as its standard input, so the cluster ends with the tests however they end.
_INIT = """
set -e
ip link set lo up
ip address add 127.0.0.2/8 dev lo  # With no second address, getaddrinfo takes IPv4 to be off.
hostname localhost
"$0" -D -i &
for node in $2; do "$1" -D -N "$node" & done
echo up
exec 3<&0
cat <&3 &
wait $!  # Unlike `read`, this also collects orphans.
"""


class SlurmCluster:
    """The running cluster, and the way to run a program inside it."""

    def __init__(self, folder, init):
        self.init = init
        self.environment = {k: v for k, v in os.environ.items() if not k.startswith(("SLURM", "BISCHED_"))}
        self.environment["SLURM_CONF"] = str(folder / "slurm.conf")

    def inside(self, folder):
        """The words that run a program inside the namespaces, in the folder."""
        return ["nsenter", f"--target={self.init}", "--net", "--pid", "--mount", "--uts", "env", f"--chdir={folder}"]

    def __call__(self, *words):
        options = {"env": self.environment, "capture_output": True, "text": True, "timeout": PATIENCE}
        ran = subprocess.run([*self.inside("/"), *words], **options)
        assert ran.returncode == 0, ran.stdout + ran.stderr
        return ran.stdout + ran.stderr

    def steps(self):
        return self("squeue", "--steps", "--noheader", "--format=%i").split()

    @contextmanager
    def allocation(self, nodes="n[1-6]"):
        """Gives the variables that a shell under `salloc` has."""
        job = self("salloc", "--no-shell", "--exclusive", f"--nodelist={nodes}").split("allocation ")[1].split()[0]
        try:
            yield self.environment | {"SLURM_JOB_ID": job, "SLURM_JOB_NODELIST": nodes}
        finally:
            self("scancel", job)


@contextmanager
def slurm_cluster(folder):
    daemons = [require("slurmctld"), require("slurmd")]
    require("srun")
    if os.geteuid():
        pytest.skip("Slurm's namespaces need root")
    (folder / "slurm.conf").write_text(_CONFIGURATION.format(folder=folder))
    (folder / "topology.conf").write_text(TOPOLOGY)
    for name in ("state", *NODES):
        (folder / name).mkdir()
    unshare = ["unshare", "--net", "--pid", "--uts", "--mount-proc", "--fork", "--kill-child"]
    words, pipe = [*unshare, "sh", "-c", _INIT, *daemons, " ".join(NODES)], subprocess.PIPE
    environment = os.environ | {"SLURM_CONF": str(folder / "slurm.conf")}
    with subprocess.Popen(words, env=environment, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL) as process:
        assert process.stdout.readline() == b"up\n", "the namespaces could not be made"
        cluster = SlurmCluster(folder, psutil.Process(process.pid).children()[0].pid)
        until(lambda: cluster("sinfo", "--noheader", "--Node", "--format=%t").split() == ["idle"] * len(NODES))
        yield cluster
