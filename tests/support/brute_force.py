"""The rules of planning, written again slot by slot, with no code from the product. Times are whole seconds."""

import random
from collections import Counter
from dataclasses import dataclass, field
from functools import cache
from itertools import combinations

from scheduler import Job


@dataclass
class Case:
    jobs: list
    processors: dict  # Each name's `ports` and `duplex`.
    unavailable: dict = field(default_factory=dict)
    held: list = field(default_factory=list)

    def takes(self, a, b):
        return {(a, "out" if self.processors[a]["duplex"] else ""), (b, "in" if self.processors[b]["duplex"] else "")}

    def fits(self, jobs, slot):
        """Whether the jobs can run side by side in the slot."""
        wanted = Counter(side for job in jobs for side in self.takes(job.a, job.b))
        held = Counter(side for a, b, until in self.held if slot < until for side in self.takes(a, b))
        return all(
            count + held[name, way] <= self.processors[name]["ports"]
            and not any(start <= slot < end for start, end in self.unavailable.get(name, ()))
            for (name, way), count in wanted.items()
        )

    def allows(self, slots):
        """Whether the jobs may run in these slots, given as a sorted list for each id."""
        return all(
            len(set(own := slots[job.id])) == len(own) == job.duration
            and own[0] >= max([job.release, *(slots[other][-1] + 1 for other in job.after)])
            and (job.preemptible or own[-1] - own[0] + 1 == len(own))
            for job in self.jobs
        ) and all(
            self.fits([job for job in self.jobs if slot in slots[job.id]], slot)
            for slot in set().union(*slots.values())
        )

    def optimum(self):
        """Tries every set of jobs in every slot."""
        jobs, number = self.jobs, {job.id: i for i, job in enumerate(self.jobs)}
        ends = [end for windows in self.unavailable.values() for _, end in windows]
        calm = max([*ends, *(until for *_, until in self.held), *(job.release for job in jobs)])  # No change after.
        fits = cache(lambda chosen, slot: self.fits([jobs[i] for i in chosen], slot))

        @cache
        def rest(slot, left):
            open_ = [i for i in range(len(jobs)) if left[i]]
            if not open_:
                return 0
            ready = [i for i in open_ if jobs[i].release <= slot and not any(left[number[o]] for o in jobs[i].after)]
            must = tuple(i for i in ready if not jobs[i].preemptible and left[i] < jobs[i].duration)
            may = [i for i in ready if i not in must]
            choices = (must + more for size in range(len(may) + 1) for more in combinations(may, size))
            costs = (
                rest(min(slot + 1, calm), tuple(units - (i in chosen) for i, units in enumerate(left)))
                for chosen in choices
                if (chosen or slot < calm) and fits(chosen, slot)
            )
            return sum(jobs[i].weight for i in open_) + min(costs, default=float("inf"))

        return rest(0, tuple(job.duration for job in jobs))

    def first_come(self):
        """Each job's finish, if in each slot every job that can start and run to its end does, in the order given."""
        finish, slot = {}, 0
        while len(finish) < len(self.jobs):
            for job in self.jobs:
                running = [other for other in self.jobs if finish.get(other.id, 0) > slot]
                if (
                    job.id not in finish
                    and slot >= max([job.release, *(finish.get(other, slot + 1) for other in job.after)])
                    and self.fits([*running, job], slot)
                    and all(self.fits([job], later) for later in range(slot, slot + job.duration))
                ):
                    finish[job.id] = slot + job.duration
            slot += 1
        return [finish[job.id] for job in self.jobs]


def random_case(seed, jobs=6, longest=3, hosts=3):
    """Each feature is on in some cases and off in others."""
    chance = random.Random(seed)
    weights, releases, unbroken, after, windows, held = (chance.random() < 0.5 for _ in range(6))
    names = [f"h{i}" for i in range(chance.randint(2, hosts + 1))]
    made = [
        Job(
            id=f"j{i}",
            a=chance.choice(names),
            b=chance.choice(names),
            duration=chance.randint(1, longest),
            weight=chance.randint(1, 5) if weights else 1,
            release=chance.randint(0, longest) if releases else 0,
            preemptible=not (unbroken and chance.random() < 0.7),
            after=tuple(f"j{k}" for k in range(i) if after and chance.random() < 1.2 / jobs),
        )
        for i in range(jobs)
    ]
    chance.shuffle(made)
    used = sorted({name for job in made for name in (job.a, job.b)})
    starts = {name: chance.sample(range(2 * longest), 2) for name in used if windows and chance.random() < 0.5}
    return Case(
        made,
        {name: {"ports": chance.choice([1, 2, 2, 3]), "duplex": chance.random() < 0.3} for name in names},
        {name: [(start, start + chance.randint(1, 2)) for start in both] for name, both in starts.items()},
        [(*chance.choices(names, k=2), chance.randint(1, longest)) for _ in range(chance.randint(1, 3) * held)],
    )


def slots_of(plan):
    return {job.id: [slot for start, end in job.slices for slot in range(start, end)] for job in plan.jobs}
