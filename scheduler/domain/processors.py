"""A machine, with room for one job at a time or a few."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, SecretStr

from scheduler.domain.units import Rate, Seconds
from scheduler.domain.windows import Maintenance, RateLimit


class Processor(BaseModel):
    """A processor's settings. A processor that is not in the configuration has only a name."""

    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True)

    name: str
    ports: Annotated[int, Field(ge=1, le=10_000)] = 1  # Jobs at once.
    duplex: bool = False  # Whether it has that many ports as a job's `a`, and as many again as a job's `b`.
    max_suspended: Annotated[int, Field(ge=0)] = 8  # Programs that may stand suspended on it.
    variables: dict[str, str] = Field(default_factory=dict)  # Its own values for a pair test's placeholders.
    url: SecretStr | None = None  # The root of NAME:PATH. It may hold a password.
    rate: Annotated[Rate, Field(gt=0)] | None = None
    max_rate: Annotated[Rate, Field(gt=0)] | None = None
    rate_limits: tuple[RateLimit, ...] = ()
    host: str | None = None  # Where the SSH launcher runs its commands, as [user@]host[:port]; else its name.
    known_hosts: Path | None = None
    check_host_key: bool = True
    identity_file: Path | None = None
    password: SecretStr | None = None  # For the login, or for the identity file.
    forward_agent: bool = False  # Whether it may use our SSH agent to reach the other end of a copy.
    streams: Annotated[int, Field(ge=1, le=64)] = 1  # Connections that one copy may use at once.
    read_back: bool = True  # Whether what is written to it is read again, to verify it.
    allow_growth: bool = True  # Whether a file of its that is being appended to is copied as far as it went at first.
    stall_timeout: Annotated[Seconds, Field(gt=0)] = 60  # A connection that is silent this long counts as lost.
    options: dict[str, Any] = Field(default_factory=dict, repr=False)  # For fsspec.
    maintenance: tuple[Maintenance, ...] = ()
