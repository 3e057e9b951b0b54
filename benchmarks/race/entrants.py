"""The ways to get a course's folders copied. Each returns when all are there."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from benchmarks.race.courses import LINK, Course, Folder
from benchmarks.race.network import HERE, Network, address
from tests.support.transfers import configure

PROGRAM = str(Path(sys.executable).with_name("bisched"))
PATIENCE = 600


@dataclass
class Heat:
    """One entrant on one course."""

    course: Course
    network: Network
    home: Path
    sources: Path
    targets: Path
    began: float = field(default_factory=time.time)

    def start(self, *words: str) -> subprocess.Popen[bytes]:
        environment = {name: value for name, value in os.environ.items() if not name.startswith("BISCHED_")}
        options = {"cwd": self.home, "env": environment | {"HOME": str(self.home)}, "stdin": subprocess.DEVNULL}
        return subprocess.Popen([*self.network.inside(HERE), *words], stdout=subprocess.DEVNULL, **options)

    def each(self, command: Callable[[int, Folder], list[str]]) -> None:
        """Runs a command for each folder when it arrives, and waits for all."""
        processes = []
        for number, folder in enumerate(self.course.folders):
            time.sleep(max(self.began + folder.arrival - time.time(), 0))
            processes.append(self.start(*command(number, folder)))
        for process in processes:
            _await(process)

    def configure(self) -> None:
        configure(self.home, {f"h{n}": {"url": f"sftp://h{n}/", **table} for n, table in self.course.settings.items()})

    def ends(self, number: int, folder: Folder) -> list[str]:
        source = f"h{folder.source}:" * (folder.source != HERE)
        return [f"{source}{self.sources}/{number}/", f"h{folder.destination}:{self.targets}/{number}/"]


def rsync(heat: Heat) -> None:
    """Each is started on its source as soon as it is asked for."""
    ssh = ["ssh", "-F", str(heat.home / ".ssh/config")]

    def command(number: int, folder: Folder) -> list[str]:
        if folder.source == HERE:
            return ["rsync", "-a", "--fsync", "-e", " ".join(ssh), *heat.ends(number, folder)]
        ends = f"{heat.sources}/{number}/ {address(folder.destination)}:{heat.targets}/{number}/"
        return [*ssh, f"h{folder.source}", f"rsync -a --fsync {ends}"]

    heat.each(command)


def bisched(heat: Heat, *options: str) -> None:
    """It is told no rates. Hosts with no settings are known only to ~/.ssh/config."""
    folders = heat.course.folders
    heat.configure()
    if any(folder.arrival for folder in folders):
        with _serving(heat):
            heat.each(lambda number, folder: [PROGRAM, "copy", *heat.ends(number, folder)])
            _await(heat.start(PROGRAM, "run", "--wait", "--quiet"))
    elif len(folders) == 1:
        _await(heat.start(PROGRAM, "copy", *heat.ends(0, folders[0]), *options, "--run", "--quiet"))
    else:
        rows = [",".join(heat.ends(number, folder)) for number, folder in enumerate(folders)]
        (heat.home / "copies.csv").write_text("\n".join(["source,destination", *rows]))
        _await(heat.start(PROGRAM, "run", "copies.csv", "--quiet"))


def rsync_lines(heat: Heat) -> None:
    """The rival's own lines: in a job file, or if they arrive over time, each behind `exec` with no service."""
    heat.configure()

    def line(number: int, folder: Folder) -> list[str]:
        return ["rsync", "-a", "--fsync", *heat.ends(number, folder)]

    if any(folder.arrival for folder in heat.course.folders):
        heat.each(lambda number, folder: [PROGRAM, "exec", *line(number, folder)])
    else:
        rows = [" ".join(line(number, folder)) for number, folder in enumerate(heat.course.folders)]
        (heat.home / "lines.csv").write_text("\n".join(["command", *rows]))
        _await(heat.start(PROGRAM, "run", "lines.csv", "--quiet"))


def rclone(heat: Heat) -> None:
    """Over SFTP, from here, with its default settings."""

    def command(number: int, folder: Folder) -> list[str]:
        host = heat.network.hosts[folder.destination]
        login = f"host={host.address},user={host.user},key_file={host.identity_file}"
        target = f":sftp,{login}:{heat.targets}/{number}"
        return ["rclone", "copy", "--quiet", "--config=", f"{heat.sources}/{number}", target]

    heat.each(command)


ENTRANTS: dict[str, Callable[[Heat], None]] = {
    "rsync": rsync,
    "rsync lines": rsync_lines,
    "copy": bisched,
    "copy over SFTP": lambda heat: bisched(heat, "--route", "relay"),
    "rclone": rclone,
}


def compile_solver(course: Course) -> None:
    """That is done once after an install, and so is no part of a start."""
    rows = (f"h{each.source},h{each.destination},{sum(each.sizes) / LINK:.3f}" for each in course.folders)
    with tempfile.TemporaryDirectory(prefix="race-") as name:
        hosts = range(len(course.rates))
        configure(Path(name), {f"h{n}": {"duplex": True, **course.settings.get(n, {})} for n in hosts})
        Path(name, "jobs.csv").write_text("\n".join(["a,b,duration", *rows]))
        subprocess.run([PROGRAM, "solve", "jobs.csv"], cwd=name, capture_output=True, check=True)


@contextmanager
def _serving(heat: Heat) -> Iterator[None]:
    service = heat.start("sh", "-c", 'exec "$0" serve --cron @hourly 2>serve.log', PROGRAM)
    try:
        yield
    finally:
        service.terminate()
        service.wait(PATIENCE)


def _await(process: subprocess.Popen[bytes]) -> None:
    if process.wait(PATIENCE):
        raise subprocess.CalledProcessError(process.returncode, process.args)
