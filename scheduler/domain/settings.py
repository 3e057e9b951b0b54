"""The configuration."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, SecretStr, field_validator

from scheduler.domain.commands import check_quotes
from scheduler.domain.connections import DaskSettings, SshSettings
from scheduler.domain.ends import unconfigured
from scheduler.domain.links import Link
from scheduler.domain.plans import Algorithm
from scheduler.domain.processors import Processor
from scheduler.domain.units import Seconds, parse_size
from scheduler.domain.work import Route

Positive = Annotated[Seconds, Field(gt=0)]
Bytes = Annotated[int, BeforeValidator(lambda value: round(parse_size(str(value))))]


class Settings(BaseModel):
    """What `bisched.toml` may hold. docs/reference/configuration.md explains each setting."""

    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True, allow_inf_nan=False)

    database: SecretStr = SecretStr("sqlite:///bisched.db")
    slot: Annotated[Seconds, Field(ge=1e-6)] = 1
    algorithm: Algorithm = "auto"
    epsilon: Annotated[float, Field(ge=0)] = 0.05
    retries: Annotated[int, Field(ge=0)] = 2
    backoff: Annotated[Seconds, Field(ge=0)] = 1  # Before the first retry; it doubles with each.
    timeout: Positive | None = None  # For each slice of a job that has none of its own.
    concurrency: Annotated[int, Field(ge=1)] = 1000  # Slices at once.
    patience: Positive = 3600  # A job's weight doubles each time that it has waited this long.
    lease: Annotated[Seconds, Field(ge=1, le=86400)] = 30
    keep: Positive | None = None  # The service prunes history older than this.
    give_up_after: Annotated[Seconds, Field(ge=0)] = 600  # How long `run` waits for a processor or the database.
    max_output: Annotated[Bytes, Field(ge=0)] = 10**7  # Kept of each attempt: half from its head, half from its tail.
    on_failure: str = ""  # A command, run once for each job that has failed for good.
    notify: tuple[SecretStr, ...] = ()  # Apprise URLs.
    route: Route = "auto"
    timezone: str | None = None
    launcher: Literal["local", "ssh", "dask", "slurm"] = "local"
    ssh: SshSettings = SshSettings()
    dask: DaskSettings = DaskSettings()
    processors: dict[str, Processor] = Field(default_factory=dict)
    links: dict[str, Link] = Field(default_factory=dict)

    @field_validator("processors", "links", mode="before")
    @classmethod
    def _name_tables(cls, tables: Any) -> Any:
        if not isinstance(tables, dict):
            return tables
        return {name: {**table, "name": name} if isinstance(table, dict) else table for name, table in tables.items()}

    @field_validator("on_failure")
    @classmethod
    def _check_command(cls, command: str) -> str:
        check_quotes(command)
        return command.strip()

    @field_validator("notify", mode="before")
    @classmethod
    def _one_may_stand_alone(cls, urls: Any) -> Any:
        return [urls] if isinstance(urls, str) else urls

    def processor(self, name: str) -> Processor:
        return self.processors.get(name) or unconfigured(name)
