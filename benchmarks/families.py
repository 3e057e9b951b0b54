"""Seeded generators of the corpus's families, so that a figure can be shown on files that nothing was tuned to.

python -m benchmarks.families FOLDER [--seed 1]
"""

import argparse
import csv
from collections.abc import Callable, Collection, Iterable, Iterator
from itertools import combinations, cycle, permutations, product
from pathlib import Path

import networkx as nx
import numpy as np
from numpy.random import Generator

from scheduler.semc.instance import Instance
from scheduler.semc.runs import Ints

Pairs = Iterable[tuple[int, int]]


def read_instance(path: Path) -> Instance:
    """A job file with the columns `a`, `b` and `duration`, in whole slots."""
    numbers: dict[str, int] = {}
    with path.open(newline="") as file:
        rows = [
            (
                numbers.setdefault(row["a"], len(numbers)),
                numbers.setdefault(row["b"], len(numbers)),
                int(row["duration"]),
            )
            for row in csv.DictReader(file)
        ]
    return Instance.of(*np.array(rows).T)


def write_instance(instance: Instance, path: Path) -> None:
    rows = zip(instance.u.tolist(), instance.v.tolist(), instance.demand.tolist(), strict=True)
    with path.open("w") as file:
        file.write("id,a,b,duration\n")
        file.writelines(f"t{job},n{a},n{b},{duration}\n" for job, (a, b, duration) in enumerate(rows, 1))


def _heavy_tailed(random: Generator, count: int, median: float, spread: float, most: int) -> Ints:
    return np.clip(np.ceil(median * random.lognormal(0, spread, count)), 1, most).astype(np.int64)


def _instance(pairs: Pairs, durations: Callable[[int], Ints]) -> Instance:
    u, v = np.array(list(pairs)).T
    return Instance.of(u, v, durations(len(u)))


def partial_ktree(random: Generator, vertices: int, k: int, keep: float = 0.7) -> Instance:
    cliques, pairs = [tuple(range(k))], list(combinations(range(k), 2))
    for vertex in range(k, vertices):
        clique = cliques[random.integers(len(cliques))]
        pairs += [(other, vertex) for other in clique]
        cliques += [(*rest, vertex) for rest in combinations(clique, k - 1)]
    kept = (pair for pair in pairs if random.random() < keep)
    return _instance(kept, lambda count: _heavy_tailed(random, count, 50, 1.5, 10**6))


def tree(random: Generator, vertices: int) -> Instance:
    return partial_ktree(random, vertices, 1, keep=1)


def _triangulation(points: np.ndarray) -> list[tuple[int, int]]:
    from scipy.spatial import Delaunay

    return sorted(
        {pair for corners in Delaunay(points).simplices for pair in combinations(sorted(corners.tolist()), 2)}
    )


def delaunay(random: Generator, vertices: int) -> Instance:
    return _instance(_triangulation(random.random((vertices, 2))), lambda count: random.integers(1, 101, count))


def backbone(random: Generator, vertices: int) -> Instance:
    """A shortest spanning tree of points in the plane, and half as many short links again."""
    points = random.random((vertices, 2))
    near = nx.Graph((a, b, {"weight": np.hypot(*(points[a] - points[b]))}) for a, b in _triangulation(points))
    spanning = nx.minimum_spanning_tree(near)
    extra = [pair for pair in near.edges if not spanning.has_edge(*pair) and random.random() < 0.25]
    return _instance([*spanning.edges, *extra], lambda count: _heavy_tailed(random, count, 7, 1.5, 200))


def backup_hubs(random: Generator, clients: int, servers: int = 3, spread: float = 0.5) -> Instance:
    pairs = ((server, servers + client) for client in range(clients) for server in range(servers))
    return _instance(pairs, lambda count: _heavy_tailed(random, count, 20, spread, 10**6))


def link_tests(random: Generator, vertices: int) -> Instance:
    graph = nx.barabasi_albert_graph(vertices, 3, seed=int(random.integers(2**31)))
    return _instance(graph.edges, lambda count: np.ones(count, np.int64))


def all_pairs(vertices: int) -> Instance:
    return _instance(combinations(range(vertices), 2), lambda count: np.ones(count, np.int64))


def open_shop(random: Generator, side: int) -> Instance:
    return _instance(product(range(side), range(side, 2 * side)), lambda count: random.integers(1, 100, count))


def traffic(random: Generator, vertices: int) -> Instance:
    """A gravity model: the flow between two sites grows with the size of each."""
    u, v = np.array(list(permutations(range(vertices), 2))).T
    size = random.lognormal(0, 1, vertices)
    flow = size[u] * size[v] * random.lognormal(0, 1, len(u))
    return Instance.of(u, v, np.ceil(flow / flow.max() * 10_000).astype(np.int64))


def shuffle(random: Generator, flows: int, racks: int = 150) -> Instance:
    """Every mapper of a shuffle sends each reducer an equal part of what that reducer gets."""
    rows: list[tuple[int, int, int]] = []
    while len(rows) < flows:
        mappers, reducers = (random.permutation(racks)[:n] for n in _heavy_tailed(random, 2, 8, 1.3, racks))
        parts = _heavy_tailed(random, len(reducers), random.lognormal(2.5, 1), 0.5, 200)
        rows += [(a, b, part) for b, part in zip(reducers, parts, strict=True) for a in mappers if a != b]
    return Instance.of(*np.array(rows[:flows]).T)


def random_pairs(random: Generator, jobs: int, vertices: int) -> Instance:
    u = random.integers(vertices, size=jobs)
    return Instance.of(u, (u + random.integers(1, vertices, jobs)) % vertices, random.integers(1, 101, jobs))


def small_graphs(seed: int, count: int = 60) -> Iterator[tuple[str, Instance]]:
    """Trees, planar graphs and partial 3-trees of 25 to 60 jobs. Half have even durations, and half a heavy tail."""
    random = np.random.default_rng(seed)
    makers = {
        "tree": lambda jobs: tree(random, jobs + 1),
        "planar": lambda jobs: delaunay(random, jobs // 3 + 5),
        "partial 3-tree": lambda jobs: partial_ktree(random, jobs // 2 + 8, 3),
    }
    for number, (name, make) in zip(range(count), cycle(makers.items())):
        jobs = int(random.integers(25, 61))
        while (graph := make(jobs)).edges < jobs:
            pass
        even = random.integers(1, 101, jobs)
        demand = even if number % 2 else _heavy_tailed(random, jobs, 20, 1.2, 2000)
        yield name, graph.take(np.arange(jobs))._replace(demand=demand)


FAMILIES: dict[str, Callable[[Generator], Instance]] = {
    "backbone-600": lambda random: backbone(random, 600),
    "backup-hubs-500": lambda random: backup_hubs(random, 500),
    "delaunay-800": lambda random: delaunay(random, 800),
    "link-tests-600": lambda random: link_tests(random, 600),
    "open-shop-15": lambda random: open_shop(random, 15),
    "partial-3-tree-1000": lambda random: partial_ktree(random, 1000, 3),
    "shuffle-10k": lambda random: shuffle(random, 10_000),
    "traffic-16": lambda random: traffic(random, 16),
    "tree-2000": lambda random: tree(random, 2000),
}


def write_families(folder: Path, seed: int, names: Collection[str] = FAMILIES) -> list[Path]:
    folder.mkdir(parents=True, exist_ok=True)
    for name in names:
        write_instance(FAMILIES[name](np.random.default_rng(seed)), folder / f"{name}.csv")
    return [folder / f"{name}.csv" for name in names]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Write one job file of each family.")
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    write_families(arguments.folder, arguments.seed)
