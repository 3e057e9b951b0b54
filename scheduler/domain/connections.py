"""How the launchers reach other machines."""

from pydantic import BaseModel, ConfigDict


class SshSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class DaskSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")
