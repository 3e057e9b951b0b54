"""A machine that does one job at a time."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, SecretStr

from scheduler.domain.units import Rate
from scheduler.domain.windows import Maintenance


class Processor(BaseModel):
    """A processor as the configuration describes it. One that it does not name has only a name."""

    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True)

    name: str
    url: SecretStr | None = None  # The root of NAME:PATH. It may hold a password.
    rate: Annotated[Rate, Field(gt=0)] | None = None
    max_rate: Annotated[Rate, Field(gt=0)] | None = None
    host: str | None = None  # Where the SSH launcher runs its commands, as [user@]host[:port]; else its name.
    known_hosts: Path | None = None
    identity_file: Path | None = None
    password: SecretStr | None = None
    options: dict[str, Any] = Field(default_factory=dict, repr=False)  # For fsspec.
    maintenance: tuple[Maintenance, ...] = ()
