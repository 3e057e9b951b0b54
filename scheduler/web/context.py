"""What a route or a view gets with each request."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import tzinfo
from typing import Annotated, TypeVar
from urllib.parse import urlencode

from fastapi import Depends, HTTPException, Path, Query, Request

from scheduler.domain.cron import time_zone
from scheduler.domain.errors import InputError
from scheduler.web.backend import Backend
from scheduler.web.hosts import Verdicts
from scheduler.web.redaction import redacted
from scheduler.web.timeline import LiveTimeline
from scheduler.web.tokens import Role

T = TypeVar("T")


@dataclass(frozen=True)
class Visit:
    """One request, with the service's shared parts."""

    request: Request
    backend: Backend
    timeline: LiveTimeline
    verdicts: Verdicts

    @property
    def is_operator(self) -> bool:
        return self.request.scope["role"] is Role.OPERATOR

    @property
    def zone(self) -> tzinfo:
        return time_zone(self.backend.settings.timezone)

    def shown(self, records: T) -> T:
        """As far as the token may see them."""
        return records if self.is_operator else redacted(records)

    def require_operator(self) -> None:
        if not self.is_operator:
            raise HTTPException(403, "the read-only token shows no commands or output; use the full one")

    def address_with(self, cursor: str) -> str:
        """That of another page of the same list."""
        others = [pair for pair in self.request.query_params.multi_items() if pair[0] != "cursor"]
        return f"{self.request.scope['path']}?{urlencode([*others, ('cursor', cursor)])}"


async def _visit(request: Request) -> Visit:
    state = request.app.state
    return Visit(request, state.backend, state.timeline, state.verdicts)


@contextmanager
def found() -> Iterator[None]:
    """Around a look-up of what the address names."""
    try:
        yield
    except InputError as error:
        raise HTTPException(404, str(error)) from None


Site = Annotated[Visit, Depends(_visit)]
Number = Annotated[int, Path(ge=0, le=10**15)]
Cursor = Annotated[
    str, Query(pattern=r"^[0-9]{1,15}(\.[0-9]{1,9})?$", description="From the `Link` header of the page before.")
]
