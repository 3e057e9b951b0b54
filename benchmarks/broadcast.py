"""One source and many OpenSSH hosts on shaped links, beside a chain of pipes and rsync. It needs root.

python -m benchmarks.broadcast [folder file many slow slow-first cut again] [--rivals chain rsync] [--runs 3]

The source is a host too, so nothing needs to pass through the dispatcher. A host counts from the start of the command
until its last file has its final name, which is read afterwards from that file's ctime. Every byte is compared. The
mean and the last are of the hosts that are sound.
"""

import argparse
import filecmp
import os
import random
import shlex
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from benchmarks.race.entrants import PATIENCE, PROGRAM
from benchmarks.race.network import HERE, Network, address, network
from tests.support.transfers import configure

LINK, SIZE = 2e6, 20_000_000
SOURCE = 1  # The hosts that receive count on from it.
STALL_TIMEOUT, CUT_AFTER = 5, 7  # Seconds.


class Course(NamedTuple):
    hosts: int = 12
    files: int = 40
    slow: int | None = None  # Its link has a quarter of the rate.
    slow_is_first: bool = False  # The others answer a second later, so that it gets the source.
    cut: tuple[int, ...] = ()  # Their links go down on the way.
    again: bool = False  # The hosts have all but one file already.

    @property
    def receivers(self) -> range:
        return range(SOURCE + 1, SOURCE + 1 + self.hosts)


COURSES = {
    "folder": Course(),
    "file": Course(files=1),
    "many": Course(hosts=48),
    "slow": Course(slow=7),
    "slow-first": Course(slow=2, slow_is_first=True),
    "cut": Course(cut=(5, 9)),
    "again": Course(again=True),
}


class Heat(NamedTuple):
    course: Course
    network: Network
    home: Path

    def folder(self, host: int) -> Path:
        return self.network.hosts[host].home / "release"

    def start(self, *words: str) -> subprocess.Popen[bytes]:
        environment = {name: value for name, value in os.environ.items() if not name.startswith("BISCHED_")}
        options = {"cwd": self.home, "env": environment | {"HOME": str(self.home)}, "stdin": subprocess.DEVNULL}
        return subprocess.Popen([*self.network.inside(HERE), *words], **options)

    def on_source(self, script: str) -> subprocess.Popen[bytes]:
        return self.start("ssh", "-F", str(self.home / ".ssh/config"), f"h{SOURCE}", script)

    def sent(self, machine: int) -> int:
        counter = "/sys/class/net/link0/statistics/tx_bytes"
        return int(subprocess.check_output([*self.network.inside(machine), "cat", counter]))


def bisched(heat: Heat) -> subprocess.Popen[bytes]:
    hosts, name = heat.course.receivers, "0000.bin" * (heat.course.files == 1)
    if heat.course.cut:
        tables = {f"h{n}": {"url": f"sftp://h{n}/~/", "duplex": True, "stall_timeout": STALL_TIMEOUT} for n in hosts}
        configure(heat.home, tables, give_up_after=1)
    ends = f"h{SOURCE}:release/{name}", f"h[{hosts[0]}-{hosts[-1]}]:release/"
    return heat.start(PROGRAM, "copy", *ends, "--run", "--quiet")


def chain(heat: Heat) -> subprocess.Popen[bytes]:
    """Each host has its part in a file, as quoting would double the command at each hop."""
    rest = "cat >/dev/null"
    for host in reversed(heat.course.receivers):
        folder, script = heat.folder(host), heat.network.hosts[host].home / "chain.sh"
        script.write_text(f"mkdir {folder}; {{ tee /dev/fd/3 | tar -x -C {folder}; }} 3>&1 | {rest}; sync -f {folder}")
        rest = f"ssh {address(host)} sh {script}"
    return heat.on_source(f"tar -c -C {heat.folder(SOURCE)} . | {rest}")


def rsync(heat: Heat) -> subprocess.Popen[bytes]:
    lines = (f"rsync -a --fsync {heat.folder(SOURCE)}/ {address(n)}:{heat.folder(n)}/ &" for n in heat.course.receivers)
    return heat.on_source(shlex.join(["sh", "-c", " ".join([*lines, "wait"])]))


RIVALS = {"chain": chain, "rsync": rsync}


def run_heat(course: Course, entrant: Callable[[Heat], subprocess.Popen[bytes]]) -> str:
    rates = [None, LINK, *(LINK / 4 if host == course.slow else LINK for host in course.receivers)]
    with tempfile.TemporaryDirectory(prefix="broadcast-") as name, network(Path(name), rates) as net:
        heat = Heat(course, net, net.introduce())
        prepare(heat)
        began, sent = time.time(), heat.sent(SOURCE)
        process = entrant(heat)
        time.sleep(CUT_AFTER * bool(course.cut))
        for host in course.cut:
            subprocess.run([*net.inside(host), "ip", "link", "set", "link0", "down"], check=True)
        status, took = process.wait(PATIENCE), time.time() - began
        assert status == bool(course.cut), f"it exited with {status}"
        ends = {host: arrival(heat, host) - began for host in course.receivers if host not in course.cut}
        ends.pop(course.slow, None)
        seconds = (f"{each:.1f} s" for each in (statistics.mean(ends.values()), max(ends.values()), took))
        return " | ".join([*seconds, f"{(heat.sent(SOURCE) - sent) / SIZE:.2f}", f"{net.traffic(HERE) / SIZE:.1%}"])


def prepare(heat: Heat) -> None:
    course, source, chance = heat.course, heat.folder(SOURCE), random.Random(0)
    source.mkdir()
    for number in range(course.files):
        (source / f"{number:04}.bin").write_bytes(chance.randbytes(SIZE // course.files))
    for host in course.receivers:
        if course.again:
            subprocess.run(["cp", "-a", source, heat.folder(host)], check=True)
        if course.slow_is_first and host != course.slow:
            once = f"mkdir {heat.network.hosts[host].home}/woken 2>/dev/null && sleep 1"
            heat.network.hosts[host].program("tar", f'{once}; PATH=/usr/bin:/bin exec tar "$@"')
    if course.again:
        (source / "0007.bin").write_bytes(chance.randbytes(SIZE // course.files))
    os.sync()


def arrival(heat: Heat, host: int) -> float:
    source, target = heat.folder(SOURCE), heat.folder(host)
    names = sorted(os.listdir(source))
    assert sorted(os.listdir(target)) == names, f"{target} has the wrong names"
    assert filecmp.cmpfiles(source, target, names, shallow=False)[0] == names, f"{target} has the wrong bytes"
    return max((target / name).stat().st_ctime for name in names)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("courses", nargs="*", metavar="COURSE", default=["folder"], help=", ".join(COURSES))
    parser.add_argument("--rivals", nargs="*", default=[], choices=RIVALS)
    parser.add_argument("--runs", type=int, default=1, help="of bisched; each rival runs once")
    arguments = parser.parse_args()
    if unknown := set(arguments.courses) - set(COURSES):
        parser.error(f"there is no course {min(unknown)}")
    if os.getuid():
        parser.error("only root can make network namespaces")
    print("| Course | Entrant | Mean | Last | Exit | Sent by the source | Through the dispatcher |")
    print("| --- " * 7 + "|")
    for name in arguments.courses:
        course = COURSES[name]
        rivals = [] if course.cut or course.again else arguments.rivals  # They would never end, or start from nothing.
        for entrant in [bisched] * arguments.runs + [RIVALS[rival] for rival in rivals]:
            print(f"| {name} | {entrant.__name__} | {run_heat(course, entrant)} |", flush=True)


if __name__ == "__main__":
    main()
