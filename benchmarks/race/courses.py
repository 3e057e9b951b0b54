"""What is copied, between which machines, and when."""

import itertools
import random
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from benchmarks.race.network import HERE

LINK = 4e6  # Bytes a second.
MEAN_FOLDER = 571e6 / 24
FILES = 20


class Folder(NamedTuple):
    source: int
    destination: int
    sizes: list[int]
    arrival: float = 0


@dataclass(frozen=True)
class Course:
    rates: list[float | None]  # Of each machine's link.
    folders: list[Folder]
    settings: dict[int, dict[str, object]] = field(default_factory=dict)  # For the hosts that bisched.toml describes.
    round_trip: float = 0  # Added to the link of host 1.
    entrants: tuple[str, ...] = ("copy", "rsync lines")  # Beside rsync.


def pairs(seed: int) -> Course:
    """24 folders between random pairs of six hosts."""
    chance = random.Random(seed)
    return Course([LINK] * 7, [Folder(*chance.sample(range(1, 7), 2), sizes) for sizes in _folders(24, chance)])


def server(seed: int) -> Course:
    """16 clients with a folder each, into one server with four times their link."""
    folders = [Folder(client, 1, sizes) for client, sizes in enumerate(_folders(16, random.Random(seed)), 2)]
    return Course([LINK, 4 * LINK, *[LINK] * 16], folders, {1: {"ports": 4, "duplex": True}})


def arrivals(seed: int) -> Course:
    """The folders of `pairs`, asked for at random times within 40 s."""
    course, chance = pairs(seed), random.Random(-seed)
    times = sorted(chance.uniform(0, 40) for _ in course.folders)
    folders = [folder._replace(arrival=time - times[0]) for folder, time in zip(course.folders, times, strict=True)]
    return replace(course, folders=folders)


def distant(seed: int) -> Course:
    """1,000 files of 300 KiB from here to a host at a round trip of 50 ms."""
    entrants = "copy", "copy over SFTP", "rclone"
    return Course([None, None], [Folder(HERE, 1, [300 << 10] * 1000)], round_trip=0.05, entrants=entrants)


COURSES: dict[str, Callable[[int], Course]] = {each.__name__: each for each in (pairs, server, arrivals, distant)}


def _folders(count: int, chance: random.Random) -> list[list[int]]:
    return [list(map(round, _shares(total, FILES, chance))) for total in _shares(count * MEAN_FOLDER, count, chance)]


def _shares(total: float, count: int, chance: random.Random) -> list[float]:
    """Log-normal with a sigma of 1."""
    weights = list(itertools.starmap(chance.lognormvariate, [(0, 1)] * count))
    return [total * weight / sum(weights) for weight in weights]
