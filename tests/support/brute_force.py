"""The rules of planning, written again slot by slot, with no code from the product. Times are whole seconds."""

import random
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import combinations

from scheduler import Job
from scheduler.domain.links import Link
from scheduler.domain.processors import Processor
from scheduler.translation.problem import Problem


@dataclass
class Case:
    jobs: list
    processors: dict  # Each name's `ports` and `duplex`.
    unavailable: dict = field(default_factory=dict)
    held: list = field(default_factory=list)
    links: dict = field(default_factory=dict)  # Each name's `between`, `ports` and `duplex`. No host has that name.

    def takes(self, a, b):
        ends = {(a, "out" if self.processors[a]["duplex"] else ""), (b, "in" if self.processors[b]["duplex"] else "")}
        return ends | {
            (name, way if link["duplex"] else "")
            for name, link in self.links.items()
            for way, (near, far) in (("there", link["between"]), ("back", link["between"][::-1]))
            if a in near and b in far
        }

    def groups(self):
        """The numbers of each group's jobs, its weight and its deadline. A job in no group is one."""
        members = {}
        for number, job in enumerate(self.jobs):
            members.setdefault(job.job_group or number, []).append(number)
        due = [float("inf") if job.deadline is None else job.deadline for job in self.jobs]
        return [(own, max(self.jobs[i].weight for i in own), min(due[i] for i in own)) for own in members.values()]

    def score(self, slots):
        """The late weight and the cost."""
        ends = [(max(slots[self.jobs[i].id][-1] + 1 for i in own), *rest) for own, *rest in self.groups()]
        return sum(weight for end, weight, due in ends if end > due), sum(end * weight for end, weight, _ in ends)

    def fits(self, jobs, slot):
        """Whether the jobs can run side by side in the slot."""
        wanted = Counter(side for job in jobs for side in self.takes(job.a, job.b))
        held = Counter(side for a, b, until in self.held if slot < until for side in self.takes(a, b))
        return all(
            count + held[name, way] <= (self.processors | self.links)[name]["ports"]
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
        return self.best_score()[1]

    def best_score(self):
        """Tries every set of jobs in every slot."""
        groups, fine = self.groups(), 10**6
        jobs, number = self.jobs, {job.id: i for i, job in enumerate(self.jobs)}
        ends = [end for windows in self.unavailable.values() for _, end in windows]
        ends += [job.deadline + 1 for job in self.jobs if job.deadline is not None]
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
            paid = sum(weight * (1 + fine * (slot == due)) for own, weight, due in groups if any(left[i] for i in own))
            return paid + min(costs, default=float("inf"))

        return divmod(rest(0, tuple(job.duration for job in jobs)), fine)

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


def mixed_case(seed, jobs=6, longest=3, hosts=3):
    """A random case in which groups, deadlines and links are each on or off too."""
    case, chance = random_case(seed, jobs, longest, hosts), random.Random(seed + 0.5)
    groups, deadlines, links = (chance.random() < 0.6 for _ in range(3))
    names, latest = [None, *(f"g{i}" for i in range(1 + jobs // 4))], jobs * longest // 2
    case.jobs = [
        replace(
            job,
            job_group=chance.choice(names) if groups else None,
            deadline=job.release + chance.randint(1, latest) if deadlines and chance.random() < 0.5 else None,
        )
        for job in case.jobs
    ]
    for number in range(chance.randint(1, 2) * links):
        order = chance.sample(list(case.processors), len(case.processors))
        between = [order[: (cut := chance.randrange(1, len(order)))], order[cut:]]
        case.links[f"link{number}"] = {
            "between": between,
            "ports": chance.choice([1, 1, 2]),
            "duplex": chance.random() < 0.4,
        }
    return case


def problem_of(case):
    processors = {name: Processor(name=name, **settings) for name, settings in case.processors.items()}
    links = {name: Link(name=name, **settings) for name, settings in case.links.items()}
    return Problem.of(case.jobs, 1, case.unavailable, processors, case.held, links)


def slots_of(plan):
    return {job.id: [slot for start, end in job.slices for slot in range(start, end)] for job in plan.jobs}
