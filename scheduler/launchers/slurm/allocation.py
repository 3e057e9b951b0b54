"""The Slurm allocation that this process runs in: its usable nodes, and their topology."""

import os
import subprocess

from scheduler.domain.errors import InputError
from scheduler.formats.host_tables import is_out_of_service
from scheduler.formats.hostlists import parse_hosts, warn_of_left_out
from scheduler.formats.topology import Topology, parse_topology

_TIMEOUT = 60  # Seconds for the controller to answer.


def in_allocation() -> bool:
    return bool(os.environ.get("SLURM_JOB_ID"))


def require_allocation() -> None:
    if not in_allocation():
        raise InputError('launcher = "slurm" works only inside an allocation; run bisched under salloc or sbatch')


def allocated_hosts() -> list[str]:
    """The allocation's nodes, less those that are down or drained."""
    require_allocation()
    nodes = os.environ.get("SLURM_JOB_NODELIST") or _ask("squeue", "-h", "-o%N", "-j", os.environ["SLURM_JOB_ID"])
    hosts = parse_hosts(nodes, "the allocation")
    rows = map(str.split, _ask("sinfo", "--all", "--Node", "--noheader", "--format=%N %T").splitlines())
    unusable = {row[0] for row in rows if len(row) == 2 and is_out_of_service(row[1])}.intersection(hosts)
    warn_of_left_out("The allocation", unusable)
    return [host for host in hosts if host not in unusable]


def slurm_topology() -> Topology | None:
    """None if Slurm is configured with no topology."""
    text = _ask("scontrol", "show", "topology")
    return parse_topology(text, "scontrol show topology") if "Name=" in text else None


def _ask(*words: str) -> str:
    # A user's defaults, such as SINFO_PARTITION, would hide nodes.
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("SINFO_", "SQUEUE_"))}
    try:
        ran = subprocess.run(words, capture_output=True, text=True, env=environment, timeout=_TIMEOUT)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise InputError(f"cannot ask Slurm for the allocation ({error}); check that {words[0]} works") from None
    if ran.returncode:
        said = ran.stderr.strip().rpartition("\n")[2]
        raise InputError(f"{words[0]} failed ({said}); check that Slurm's controller answers")
    return ran.stdout
