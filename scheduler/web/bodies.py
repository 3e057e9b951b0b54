"""The bodies of requests, and the shapes of answers that are not records."""

from dataclasses import fields
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, create_model

from scheduler.domain.copies import CopyRecord
from scheduler.domain.jobs import MAX_WEIGHT, MIN_WEIGHT

Text = Annotated[str, Field(min_length=1, max_length=4096, pattern=r"^[^\x00]*$")]
Texts = Annotated[list[Text], Field(min_length=1, max_length=1000)]
Weight = Annotated[float, Field(ge=MIN_WEIGHT, le=MAX_WEIGHT)]


class _Body(BaseModel):
    """A misspelt field is refused."""

    model_config = ConfigDict(extra="forbid", strict=True)


class Ids(_Body):
    """Some jobs."""

    ids: Texts


class Priority(Ids):
    """A new weight or deadline for some jobs. The deadline is written like `2h`, `at 06:00` or an ISO date."""

    weight: Weight | None = None
    deadline: Text | None = None


class Processors(_Body):
    """Some processors, by their names or as host lists."""

    names: Texts


class Named(_Body):
    """A recurrence."""

    name: Text


class Pause(Named):
    """A pause of a recurrence. Its end is written like `7d`, `at 06:00` or an ISO date."""

    until: Text | None = None


class NewCopy(_Body):
    """A copy, with its ends and options as `bisched copy` takes them. A local path is on the service's machine."""

    source: Text
    destination: Text
    include: list[Text] = []
    exclude: list[Text] = []
    archive: bool = False
    checksum: bool = False
    delete: bool = False
    weight: Weight = 1
    deadline: Text | None = None
    job_group: Text | None = None


class Submitted(BaseModel):
    """As `bisched add --json` prints it, with the copies' own ids in `jobs`, and with any warnings."""

    stored: list[str]
    skipped: list[str]
    unchanged: int
    jobs: list[str]
    warnings: list[str]


class Changed(BaseModel):
    """The jobs that were changed. A warning says why that may have no effect."""

    ids: list[str]
    warnings: list[str]


class Problem(BaseModel):
    """Why a request was refused."""

    detail: str


_OF_A_COPY: dict[str, Any] = {each.name: (each.type, ...) for each in fields(CopyRecord)}
ListedCopy = create_model("ListedCopy", __doc__=CopyRecord.__doc__, **_OF_A_COPY, bytes=(int, ...))

_COLUMNS = {name: {"type": "string"} for name in ("id", "a", "b", "command", "source", "destination")}
_ROW = {"type": "object", "properties": _COLUMNS | {"duration": {"type": ["string", "number"]}}}
JOB_FILE = {
    "required": True,
    "description": "A JSON job file: an object for each job, with any of the columns that a job file may have.",
    "content": {
        "application/json": {
            "schema": {"anyOf": [{"type": "array", "items": _ROW}, _ROW]},
            "example": [{"id": "dump", "a": "db", "b": "vault", "duration": "10m", "command": "echo dumping"}],
        }
    },
}
