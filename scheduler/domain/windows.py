"""Times when a processor is unavailable, or when a rate is limited."""

from typing import Annotated, NamedTuple, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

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

    @model_validator(mode="after")
    def _check_cron(self) -> Self:
        from scheduler.domain.cron import Cron  # Slow to import, and most configurations never need it.

        Cron(self.cron, self.timezone or "UTC")
        return self
