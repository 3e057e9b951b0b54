"""Small seeded instances for the tests of the PTAS, and answers to them that share no code with it."""

from fractions import Fraction
from itertools import combinations

import networkx as nx
import numpy as np

from scheduler.semc.bounds.guide import Guide
from scheduler.semc.bounds.split import split_bound
from scheduler.semc.construct.first_fit import first_fit
from scheduler.semc.instance import Instance
from scheduler.semc.model import Model
from scheduler.semc.ptas.bounded_degree import AttemptContext
from scheduler.semc.ptas.parameters import Parameters
from scheduler.semc.runs import Runs
from scheduler.semc.validator import first_fault

EPSILONS = [Fraction(1, n) for n in (2, 4, 7, 16, 50)]


def instance_of(pairs, random, longest=9, shortest=1):
    u, v = np.array(list(pairs)).T
    return Instance.of(u, v, random.integers(shortest, longest + 1, len(u)))


def partial_ktree(random, vertices, k, keep=0.8):
    cliques, pairs = [tuple(range(k))], list(combinations(range(k), 2))
    for vertex in range(k, vertices):
        clique = cliques[random.integers(len(cliques))]
        pairs += [(other, vertex) for other in clique]
        cliques += [(*rest, vertex) for rest in combinations(clique, k - 1)]
    return [pairs[0]] + [pair for pair in pairs[1:] if random.random() < keep]


def triangulated_grid(side):
    grid = nx.grid_2d_graph(side, side)
    grid.add_edges_from(((x, y), (x + 1, y + 1)) for x in range(side - 1) for y in range(side - 1))
    return list(nx.convert_node_labels_to_integers(grid).edges)


def tiny(random, edges=5, longest=3):
    """A multigraph on up to five vertices."""
    return instance_of((random.choice(5, 2, replace=False) for _ in range(edges)), random, longest)


def with_real_rules(instance, random, scale=1):
    """Adds weights, releases, unbroken edges and blocked colours."""
    edges = instance.edges
    starts = random.integers(0, 4 * scale, instance.vertices).tolist()
    return instance._replace(
        weight=random.integers(1, 4, edges),
        release=random.integers(0, 3 * scale, edges) * (random.random(edges) < 0.3),
        unbroken=random.random(edges) < 0.3,
        blocked=Runs.of([(start, start + scale)] if random.random() < 0.3 else [] for start in starts),
    )


def random_colouring(instance, random):
    return first_fit(instance, random.permutation(instance.edges))


def guide_of(instance):
    return Guide.of(instance, split_bound(Model.of(instance), 30))


def setting_of(seed=0, **constants):
    return AttemptContext(Parameters(**constants), np.random.default_rng(seed))


def colours(sets):
    return [{colour for start, end in runs for colour in range(start, end)} for runs in sets.sets()]


def assert_valid(instance, colouring):
    assert first_fault(instance, colouring) is None


def optimum(instance):
    """A shortest path over the colours, trying every matching at each."""
    edges, closed = range(instance.edges), colours(instance.blocked)
    ends = [{int(instance.u[edge]), int(instance.v[edge])} for edge in edges]
    demand, weight = tuple(instance.demand.tolist()), instance.weight.tolist()
    matchings = [
        chosen
        for size in range(instance.vertices // 2 + 1)
        for chosen in combinations(edges, size)
        if len(set().union(*(ends[edge] for edge in chosen))) == 2 * size
    ]
    best, states, colour = float("inf"), {demand: 0}, 0
    while states:
        following = {}
        for left, cost in states.items():
            cost += sum(weight[edge] for edge in edges if left[edge])
            running = {edge for edge in edges if instance.unbroken[edge] and 0 < left[edge] < demand[edge]}
            ready = {e for e in edges if left[e] and instance.release[e] <= colour}
            ready -= {edge for edge in ready if any(colour in closed[end] for end in ends[edge])}
            for chosen in matchings:
                if running <= set(chosen) <= ready:
                    after = tuple(left[edge] - (edge in chosen) for edge in edges)
                    following[after] = min(cost, following.get(after, cost))
        best = min(best, following.pop((0,) * len(demand), best))
        states, colour = {left: cost for left, cost in following.items() if cost < best}, colour + 1
    return best
