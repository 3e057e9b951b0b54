"""Job groups, and an urgent copy on a shared link, between real OpenSSH hosts. It needs what `benchmarks.race` needs.

python -m benchmarks.race_groups [groups urgent] [--seeds 1 2 3] [--scale 1]

groups: the 24 folders of the race's `pairs`, in eight groups of three. A group counts until its last file is there.
urgent: two sites of three hosts behind one shaped link. While three large copies cross it, a heavy one is added.
"""

import argparse
import os
import random
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from benchmarks.race.__main__ import arrival, write_sources
from benchmarks.race.courses import LINK, Course, Folder, pairs
from benchmarks.race.entrants import PATIENCE, PROGRAM, Heat, compile_solver, rsync
from benchmarks.race.network import Network, network
from tests.support.programs import eventually

GROUP = 3  # Folders.
FAR_SITE = (4, 5, 6)
LINK_TABLE = '[links.wan]\nbetween = ["h[1-3]", "h[4-6]"]\n'


@contextmanager
def prepared(course: Course) -> Iterator[Heat]:
    with tempfile.TemporaryDirectory(prefix="race-") as name, network(Path(name), course.rates) as net:
        sources, targets = write_sources(Path(name), course)
        yield Heat(course, net, net.introduce(), sources, targets)


def ends(heat: Heat, numbers: range) -> list[float]:
    return [arrival(heat.sources / str(number), heat.targets / str(number)) for number in numbers]


def finish(heat: Heat, *words: str) -> None:
    assert heat.start(PROGRAM, *words).wait(PATIENCE) == 0, words


def grouped(heat: Heat, header: str, row: Callable[[list[str]], str]) -> None:
    rows = [f"{row(heat.ends(n, folder))},set{n // GROUP}" for n, folder in enumerate(heat.course.folders)]
    (heat.home / "jobs.csv").write_text("\n".join([f"{header},job_group", *rows]))
    finish(heat, "run", "jobs.csv", "--quiet")


ENTRANTS: dict[str, Callable[[Heat], None]] = {
    "rsync": rsync,
    "copy": lambda heat: grouped(heat, "source,destination", ",".join),
    "rsync lines": lambda heat: grouped(heat, "command", lambda ends: " ".join(["rsync", "-a", "--fsync", *ends])),
}


def groups(seed: int, scale: float) -> str:
    course = pairs(seed)
    folders = [each._replace(sizes=[round(size * scale) for size in each.sizes]) for each in course.folders]
    course, means = replace(course, folders=folders), {}
    compile_solver(course)
    for name, entrant in ENTRANTS.items():
        with prepared(course) as heat:
            entrant(heat)
            times = ends(heat, range(len(folders)))
        means[name] = statistics.mean(max(times[n : n + GROUP]) for n in range(0, len(times), GROUP)) - heat.began
    return "; ".join(f"{name} {mean:.1f} s ({mean / means['rsync']:.2f})" for name, mean in means.items())


def urgent(seed: int, scale: float) -> str:
    chance = random.Random(seed)

    def folder(source: int, size: float) -> Folder:
        return Folder(source, source + 3, [round(size * scale / 10 * chance.uniform(0.9, 1.1)) for _ in range(10)])

    small = folder(3, 5 * LINK)
    course = Course([None] * 7, [small, small, folder(1, 15 * LINK), folder(2, 15 * LINK), folder(1, 15 * LINK)])

    def seconds(heat: Heat, number: int) -> float:
        """From the start of the command to the last file."""
        began = time.time()
        finish(heat, "copy", *heat.ends(number, small), "--weight", "100", "--run", "--quiet")
        return ends(heat, range(number, number + 1))[0] - began

    with prepared(course) as heat:
        split(heat.network)
        began = time.time()
        rsync(replace(heat, course=replace(course, folders=[small]), targets=scratch(heat)))
        plain = time.time() - began
        (heat.home / "bisched.toml").write_text(LINK_TABLE)
        service = heat.start("sh", "-c", 'exec "$0" serve --cron @hourly 2>serve.log', PROGRAM)
        try:
            eventually((heat.home / "bisched.db").exists)
            idle, before = seconds(heat, 0), heat.network.traffic(1) + heat.network.traffic(2)
            for number, each in list(enumerate(course.folders))[2:]:
                finish(heat, "copy", *heat.ends(number, each))
            eventually(lambda: heat.network.traffic(1) + heat.network.traffic(2) > before + LINK * scale)
            busy = seconds(heat, 1)
            finish(heat, "run", "--wait", "--quiet")
            ends(heat, range(len(course.folders)))
        finally:
            service.terminate()
            service.wait(PATIENCE)
    return (
        f"on a busy link {busy:.1f} s, on an idle one {idle:.1f} s, ratio {busy / idle:.2f}; rsync, idle, {plain:.1f} s"
    )


def scratch(heat: Heat) -> Path:
    (folder := heat.targets.with_name("scratch")).mkdir()
    return folder


def split(net: Network) -> None:
    """Moves the far site to a bridge of its own, which one shaped cable joins to the other."""
    net._on_switch("ip link add bridge1 up type bridge")
    net._on_switch("ip link add near up master bridge0 type veth peer name far")
    net._on_switch("ip link set far up master bridge1")
    for machine in FAR_SITE:
        net._on_switch(f"ip link set port{machine} master bridge1")
    for device in ("near", "far"):
        net._on_switch(f"tc qdisc add dev {device} root tbf rate {8 * LINK:.0f}bit burst 64kb latency 20ms")


COURSES = {each.__name__: each for each in (groups, urgent)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("courses", nargs="*", metavar="COURSE", default=list(COURSES), help=", ".join(COURSES))
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--scale", type=float, default=1, help="of every file's size")
    arguments = parser.parse_args()
    if unknown := set(arguments.courses) - set(COURSES):
        parser.error(f"there is no course {min(unknown)}")
    if os.getuid():
        parser.error("only root can make network namespaces")
    for name in arguments.courses:
        for seed in arguments.seeds:
            print(f"{name}, seed {seed}: {COURSES[name](seed, arguments.scale)}", flush=True)


if __name__ == "__main__":
    main()
