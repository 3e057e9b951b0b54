"""Times when a processor is unavailable, or when a rate is limited."""

from typing import Annotated, NamedTuple

from pydantic import BaseModel, ConfigDict, Field

from scheduler.domain.units import Rate, Seconds


class Window(NamedTuple):
    """A time when a processor is unavailable, from `start` until `end`, in seconds."""

    start: float
    end: float


class Maintenance(BaseModel):
    """A window that opens at each tick of a cron expression."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    cron: str
    duration: Annotated[Seconds, Field(gt=0)]
    timezone: str | None = None


class RateLimit(Maintenance):
    """A window in which another `max_rate` holds in place of the usual one."""

    max_rate: Annotated[Rate, Field(gt=0)]
