"""Plans with ports, duplex and `after`: small files against their optimum, and large ones against their bound."""

import random

from scheduler import Job


def hubs(seed, jobs, hubs, hosts, *, unbroken=0.0, after=0.0, duplex=False):
    """Hosts of one port work with hubs of 4 to 16. A tenth of the jobs join two hubs, and a twentieth stay on one."""
    chance = random.Random(seed)
    processors = {f"hub{i}": {"ports": chance.randint(4, 16), "duplex": duplex} for i in range(hubs)}
    names, made = list(processors), []
    for i in range(jobs):
        hub, draw = chance.choice(names), chance.random()
        other = hub if draw < 0.05 else chance.choice(names) if draw < 0.15 else f"host{chance.randrange(hosts)}"
        a, b = chance.sample([hub, other], 2)
        awaited = (
            chance.sample(range(max(i - 30, 0), i), min(i, chance.randint(1, 2))) if chance.random() < after else []
        )
        made.append(
            Job(
                id=str(i),
                a=a,
                b=b,
                duration=1 + int(chance.lognormvariate(3, 1)),
                preemptible=chance.random() >= unbroken,
                after=tuple(map(str, awaited)),
            )
        )
    return made, processors
