"""When each job runs, what that costs, and how much better any plan could be."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

from pydantic import BaseModel, ConfigDict, Field

from scheduler.domain.processors import Processor

Algorithm = Literal["auto", "ptas", "greedy"]
Status = Literal["optimal", "certified", "feasible"]
Detail = bool | int | float | str
# Follows a search. It is given the stage's name, the best cost so far and the best bound.
Watcher = Callable[[str, float, float], None]


class Slice(NamedTuple):
    """The slots from `start` up to, but not including, `end`."""

    start: int
    end: int


class PortCapacity(NamedTuple):
    """How many jobs a processor takes at once: `ports`, or if it is duplex, that many in each direction."""

    ports: int = 1
    duplex: bool = False


def rooms_of(processors: Mapping[str, Processor]) -> dict[str, PortCapacity]:
    """The capacities of the processors that take more than one job at once."""
    return {
        name: PortCapacity(each.ports, each.duplex)
        for name, each in processors.items()
        if each.ports > 1 or each.duplex
    }


# A plan validates these when it is read. The solver's own, which may be a million, have passed the validator.
@dataclass(frozen=True, slots=True)
class PlannedJob:
    """A job's slices in a plan."""

    id: str
    a: str
    b: str
    slices: list[Slice]
    finish: int


@dataclass(frozen=True, slots=True)
class PlannedGroup:
    """A job group in a plan. It finishes with the last of its jobs."""

    id: str
    finish: int


class Overdue(NamedTuple):
    """A group, or a job that is in none, that ends after its deadline. Times are in slots."""

    name: str
    is_group: bool
    finish: int
    deadline: int


class Waits(NamedTuple):
    """Figures over what people wait for: each group once, and each job that is in none. Times are in slots."""

    mean_finish: float
    mean_release: float
    deadlines: int
    overdue: list[Overdue]


class Stage(BaseModel):
    """A step of the solver, with the cost after it."""

    model_config = ConfigDict(frozen=True)

    name: str
    cost: int | float
    seconds: float


class Plan(BaseModel):
    """A schedule of jobs, in slots of `slot_seconds`. Its cost is the sum of weight × finish; a group counts once."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    cost: int | float
    lower_bound: int | float
    status: Status
    epsilon: float
    algorithm: str = "auto"
    makespan: int = 0
    slot_seconds: int | float = 1
    first_come_cost: int | float | None = None  # The cost of first-come-first-served.
    release_cost: int | float = 0  # The cost if everything ended at its release. The gap counts from here.
    groups: list[PlannedGroup] = Field(default_factory=list, repr=False)
    late: list[str] = Field(default_factory=list)  # The jobs that end after their deadline, or their group's.
    deadlines_infeasible: bool = False  # Whether it is proved that no plan meets every deadline.
    # What the PTAS reports of itself; and `rounded`, if some time was not a whole number of slots.
    details: dict[str, Detail] = Field(default_factory=dict)
    stages: list[Stage] = Field(default_factory=list)
    jobs: list[PlannedJob] = Field(repr=False)
    # Each job's finish under first-come-first-served: for pictures, and not part of the JSON.
    first_come_finishes: list[int] = Field(default_factory=list, repr=False, exclude=True)
    # Likewise, each processor that takes more than one job at once.
    rooms: dict[str, PortCapacity] = Field(default_factory=dict, repr=False, exclude=True)
    waits: Waits | None = Field(default=None, repr=False, exclude=True)  # Likewise, for the summary.
    # A notebook asks the plan for its picture. The layer that can draw puts its function here.
    draw: ClassVar[Callable[["Plan"], str | None]] = lambda plan: None

    @property
    def mean_completion(self) -> float:
        """The mean finish time, in seconds."""
        return sum(job.finish for job in self.jobs) * self.slot_seconds / max(len(self.jobs), 1)

    @property
    def gap(self) -> float:
        """The cost is at most this fraction above the optimum, when both are counted from the releases on."""
        least = self.lower_bound - self.release_cost
        return (self.cost - self.release_cost) / least - 1 if least > 0 else 0.0

    @property
    def gain(self) -> float | None:
        """The fraction of first-come-first-served's cost that this plan saves."""
        return 1 - self.cost / self.first_come_cost if self.first_come_cost else None

    @property
    def rounded(self) -> bool:
        """Whether times were rounded to slots. The bound and the status then speak of the rounded times."""
        return bool(self.details.get("rounded"))

    def _repr_html_(self) -> str | None:
        return Plan.draw(self)
