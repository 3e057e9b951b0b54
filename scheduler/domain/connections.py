"""How the launchers reach other machines. docs/reference/launchers.md explains each setting."""

import re
from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from scheduler.domain.errors import InputError
from scheduler.domain.processors import Processor
from scheduler.domain.units import Seconds

# After this much silence each end gives the other up, and the far end ends its work.
Silence = Annotated[Seconds, Field(ge=1, le=86400)]


def _address(text: str) -> str:
    found = re.fullmatch(r"(?:tcp://|tls://)?(?:[\w.-]+|\[[\w:.%]+\]):([0-9]{1,5})", text)
    if not found or int(found[1]) > 65535:
        raise InputError(f"{text!r} is not the address of a Dask scheduler; write it like tls://HOST:8786")
    return text


class SshSettings(BaseModel):
    """The `[ssh]` table. Its files serve every processor that names none of its own."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    known_hosts: Path | None = None
    identity_file: Path | None = None
    timeout: Silence = 30

    def fill(self, processor: Processor) -> Processor:
        """The processor as a launcher logs in to it."""
        files = {name: getattr(processor, name) or getattr(self, name) for name in ("known_hosts", "identity_file")}
        return processor.model_copy(update={**files, "stall_timeout": self.timeout})


class DaskSettings(BaseModel):
    """The `[dask]` table."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    address: Annotated[str, AfterValidator(_address)] | None = None  # Of Dask's scheduler.
    ca_file: Path | None = None
    certificate: Path | None = None
    key: Path | None = None  # Unless the certificate's file holds it.
    timeout: Silence = 15

    @model_validator(mode="after")
    def _check_tls(self) -> Self:
        if any((self.ca_file, self.certificate, self.key)):
            if not (self.ca_file and self.certificate):
                raise InputError("TLS needs both ca_file and certificate; give the one that is missing")
            if not (self.address or "").startswith("tls://"):
                raise InputError("there are TLS files but the address would not use them; begin it with tls://")
        return self
