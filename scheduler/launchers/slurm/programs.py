"""Runs each program as a step of the allocation, under the same supervisor.sh as over SSH."""

import os
import re
import shlex
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NoReturn

from scheduler.domain.processors import Processor
from scheduler.launchers.launcher import LaunchError, RefusedError, StoppedError, UnreachableError
from scheduler.launchers.permit import Halt, Permit
from scheduler.launchers.slurm.allocation import require_allocation
from scheduler.launchers.slurm.messages import launch_failure
from scheduler.launchers.ssh.programs import SupervisedPrograms
from scheduler.launchers.ssh.session import Session

_SILENCE = 30.0  # Seconds without word from the dispatcher, after which a node ends its program.
_STEP_WAIT = 120.0  # Seconds for a step to be created and to start.
# srun reads these as options. Those of the whole job do not fit a step on one node, and nor the other way round.
_SHAPE = (
    *("SLURM_NNODES", "SLURM_NPROCS", "SLURM_NTASKS", "SLURM_NTASKS_PER_NODE", "SLURM_NTASKS_PER_GPU"),
    *("SLURM_TASKS_PER_NODE", "SLURM_JOB_NUM_NODES", "SLURM_DISTRIBUTION", "SLURM_CPUS_PER_TASK", "SLURM_GPUS"),
    *("SLURM_GPUS_PER_TASK", "SLURM_TRES_PER_TASK", "SLURM_CPU_BIND", "SLURM_CPU_BIND_LIST", "SLURM_CPU_BIND_TYPE"),
    *("SLURM_CPU_BIND_VERBOSE", "SLURM_MPI_TYPE", "SLURM_LABELIO", "SLURM_DEBUG"),
)
_OPTIONS = ("--nodes=1", "--ntasks=1", "--overlap", "--whole", "--mpi=none", "--export=ALL", "--unbuffered", "--quiet")


class Step:
    """The way to one node of the allocation."""

    def __init__(self, name: str, node: str) -> None:
        self.name, self.node = name, node

    def words(self, command: str) -> list[str]:
        """The program sees the job's variables, so an srun or mpirun in it can span nodes as in a batch script."""
        job = [f"{name}={os.environ[name]}" for name in _SHAPE if name in os.environ]
        # A nested srun must get TERM before KILL, or it would leave its own step running.
        exports = shlex.join([*job, "SLURM_OVERLAP=1", "bisched_late_rounds=8"])
        # --unbuffered makes standard output a terminal, and `cat` hides that.
        script = f"trap : HUP INT TERM; unset {' '.join(_SHAPE)}; export {exports}; "
        script += f"({command}) | (trap '' HUP INT TERM; exec cat)"
        srun = ["srun", f"--nodelist={self.node}", "--job-name=bisched", *_OPTIONS]
        return ["env", *(f"-u{name}" for name in _SHAPE), *srun, "sh", "-c", script]

    def lost(self) -> UnreachableError | None:
        """Only Slurm can tell whether a node has gone, and it does so by failing the next step."""
        return None


class SlurmPrograms(SupervisedPrograms[Step]):
    """Runs programs on the nodes of the current allocation. A processor's node is its `host`, else its name."""

    def __init__(self, permit: Permit) -> None:
        require_allocation()
        super().__init__(permit, _SILENCE)

    def shell(self, processor: Processor, script: str, stop: threading.Event) -> NoReturn:
        raise RefusedError("a Slurm step's terminal would alter the stream of a pipe; use the SSH launcher for it")

    @contextmanager
    def _connect(
        self, processor: Processor, session: Session, unless: Callable[[], bool], *, shared: bool = False
    ) -> Iterator[Step]:
        if unless():
            raise StoppedError
        node = re.sub(r":\d+$", "", (processor.host or processor.name).rpartition("@")[2])
        # srun would take a name with a slash for a file of hosts, and one with a comma for several.
        if not re.fullmatch(r"\w[\w.-]*", node):
            raise LaunchError(f"{node!r} is not the name of a Slurm node; give the processor {processor.name!r} a host")
        yield Step(processor.name, node)

    def _prepare(self, connection: Step, session: Session, halt: Halt, stdin: bytes) -> None:
        if self._await_ready(session, halt, stdin, _STEP_WAIT):
            return
        noise = session.stderr.noise.text()
        said = launch_failure(noise) or noise.strip().rpartition("\n")[2][-200:] or "no answer in time"
        raise LaunchError(
            f"cannot start a step on {connection.node} ({said}); check that the node is up and in the allocation"
        )
